"""`spikeplast.bind` for a dendritic rule: attach it to the `Synapses` of a Brian2 network.

A dendritic neuron has several branches. Each branch sums its active synapses, and passes that
*branch input* through a nonlinear *transfer* function to the soma. In the user's network, each
element of the target group is one branch. The user computes the soma, and gives it to `learn`.

Brian2 keeps one flat array for all synapses. The rule sees one neuron at a time, with arrays of
shape [branch, input]; these are called *matrices* here. The binding copies between the two.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import brian2
import numpy as np

from spikeplast.arrays import Bools, Floats, Ints, Rng, State
from spikeplast.backends.rule_compiler import Update, constants_of, require_finite
from spikeplast.errors import InputError
from spikeplast.families.dendritic.rule import (
    DendriticNeuron,
    DendriticPresentation,
    DendriticRule,
    example_event,
    starting_state,
)
from spikeplast.families.dendritic.transfer import (
    GAMMA,
    X_MIN,
    Knee,
    Steepness,
    TransferChoice,
    make_transfer,
)
from spikeplast.parameters import Count, Level, Positive
from ..base import TrialBinding, TrialOptions
from ..stored_state import stored_with_synapses
from ..wiring import PlasticSynapses, in_si, own_array

__all__ = ["DendriticBinding"]

_MOST_MISFIT = 0.1
"""The share by which the branch inputs may differ from the expected ones without a note."""


class DendriticOptions(TrialOptions):
    """The options of `spikeplast.bind` for a dendritic rule."""

    theta_d: Positive
    """The dendritic threshold, by which the initial weights and the rate are scaled."""
    transfer: TransferChoice = "polsky"
    """The transfer of your branches, which gives the rule their slopes and midpoint."""
    x_min: Knee = X_MIN
    gamma: Steepness = GAMMA
    """The shape of the Polsky transfer."""
    input_level: Level = 0.5
    """The fraction of inputs that spike in a pattern."""
    branch_input: str = "x"
    """The variable of the target group that holds each branch's input."""
    unit: Any = None
    """The quantity that a branch input of 1 stands for; needed if it has a unit."""
    n_neurons: Count = 1
    """The target's branches belong to this many neurons: the first few to the first, and so on."""
    soma: Callable[[], object] | None = None
    """Returns the somatic input less its threshold, where `learn` is not given it."""


@dataclass(frozen=True)
class BoundDendriticNeuron:
    """One neuron: its branches, its synapses, and their places in the rule's matrices."""

    neuron: DendriticNeuron
    rule: DendriticRule
    branches: slice
    """Its elements of the target group."""
    synapses: Ints
    """Its indices in the Synapses."""
    places: tuple[Ints, Ints]
    """The row (branch) and the column (input) of each of these synapses in a matrix."""

    @classmethod
    def of(
        cls, wiring: PlasticSynapses, neuron: DendriticNeuron, rule: DendriticRule, first: int = 0
    ) -> Self:
        """Find the synapses of the neuron whose first branch is element `first` of the target."""
        branches = slice(first, first + len(neuron.sizes))
        synapses = np.flatnonzero((wiring.post >= first) & (wiring.post < branches.stop))
        synapses = synapses[np.argsort(wiring.post[synapses], kind="stable")]
        rows, columns = np.nonzero(neuron.present)
        return cls(
            neuron=neuron, rule=rule, branches=branches, synapses=synapses, places=(rows, columns)
        )


class DendriticBinding(TrialBinding):
    """Logs which inputs spike; add it to the network and call `learn` after each pattern."""

    remembered = (*TrialBinding.remembered, "_rows", "_start", "_first_inputs")

    def __init__(
        self,
        wiring: PlasticSynapses,
        options: DendriticOptions,
        neurons: Sequence[BoundDendriticNeuron],
        states: Sequence[State],
        rng: Rng,
    ) -> None:
        self._options = options
        self._neurons = neurons
        self._rows = list(states)
        """For each neuron, the matrices of the weights and of the rule's other arrays."""
        clock = wiring.synapses.source.clock
        super().__init__(wiring, clock, options, n_neurons=len(neurons), rng=rng)
        self.rule = neurons[0].rule
        self._unit = in_si(
            options, "unit", wiring.synapses.target, options.branch_input, default=1.0
        )
        if self._unit <= 0:
            raise InputError("bind.unit must lie above 0; the synapses of a branch excite it")
        self._constants = [
            constants_of(bound.rule, bound.rule.constants(bound.neuron)) for bound in neurons
        ]
        self._update = Update(
            self.rule, self._constants[0], example_event(), rng, *states[0].values()
        )
        self._start: float | None = None
        """The time of the pattern's first step in seconds, once that has begun."""
        self._first_inputs: Floats = np.empty(0)
        """The branch inputs before the pattern's first spike."""
        self.also_run(self._before_delivery, when=self.log.when, order=self.log.order)
        self.push()

    @property
    def state(self) -> State:
        """A copy of the weights and the rule's arrays, in the order of the Synapses."""
        state = self._flat_state()
        state["weights"] = self.wiring.weights()
        for key in state:
            declared = self.wiring.declared(key)
            if declared is not None:
                state[key] = declared.copy()
        return state

    def _flat_state(self) -> State:
        """Return the values of all matrices, in the order of the Synapses."""
        n_synapses = len(self.wiring.pre)
        state = {key: np.zeros(n_synapses, matrix.dtype) for key, matrix in self._rows[0].items()}
        for bound, matrices in zip(self._neurons, self._rows, strict=True):
            for key, matrix in matrices.items():
                state[key][bound.synapses] = matrix[bound.places]
        return state

    def _pull(self) -> None:
        """Copy the Synapses' values to the matrices, since the user may have changed them."""
        state = self.state
        for bound, matrices in zip(self._neurons, self._rows, strict=True):
            for key, matrix in matrices.items():
                matrix[bound.places] = state[key][bound.synapses]

    def push(self) -> None:
        """Write the rule's arrays to the variables that the Synapses declare for them."""
        state = self._flat_state()
        self.wiring.set_weights(state["weights"])
        for key, values in state.items():
            declared = self.wiring.declared(key)
            if declared is not None:
                declared[:] = values

    def restart(self) -> None:
        """Forget the pattern just presented, without learning from it."""
        self._start = None
        self.log.forget_before(self._next_step())

    def learn(self, label: object, soma: object = None, epoch: int | None = None) -> Any:
        """Apply the rule to the pattern just presented; return whether the answer was wrong.

        `soma` is the somatic input less its threshold: the neuron fired if it is positive. For a
        population it has a value for each neuron, and `label` too, or the index of the one to fire.
        """
        signs = self.signs_of(label)
        epoch = self.begin_learning(was_seen=self._start is not None, epoch=epoch)
        somas = self._somas(soma)
        counts = self._spike_counts()
        inputs = self._branch_inputs()
        if self._options.check:
            self._check(counts, rise=inputs - self._first_inputs)
        wrong = (somas > 0) != (signs > 0)
        # A right answer is learned too if its margin is below the rule's `reach`.
        to_update = np.flatnonzero(wrong | (signs * somas < self.rule.reach())).tolist()
        if to_update:
            self._pull()
            for k in to_update:
                bound = self._neurons[k]
                pattern = np.zeros(bound.neuron.shape, np.uint8)
                pattern[bound.places] = counts[bound.synapses] > 0
                event = DendriticPresentation(
                    sign=int(signs[k]),
                    soma=float(somas[k]),
                    annealing=float(bound.rule.annealing(np.array([epoch]))[0]),
                    branch_inputs=inputs[bound.branches],
                    slopes=bound.neuron.transfer.slope(inputs[bound.branches]),
                    gains=bound.neuron.gains,
                    pattern=pattern,
                )
                self._update(self._constants[k], event, self.rng, *self._rows[k].values())
                require_finite(self._rows[k], self.rule.name)
            self.push()
        self.n_presented += 1
        self.restart()
        return self.for_each_neuron(wrong)

    def _end_trial(self, label: object) -> bool | Bools | None:
        if label is None:
            self.restart()
            return None
        wrong: bool | Bools = self.learn(label)
        return wrong

    def _before_delivery(self) -> None:
        if self._start is None:
            self._start = self._now.item()
            self._first_inputs = self._branch_inputs()

    def _branch_inputs(self) -> Floats:
        inputs = own_array(self.wiring.synapses.target, self._options.branch_input)
        return inputs.astype(np.float64) / self._unit

    def _spike_counts(self) -> Ints:
        """Return how many spikes have reached each synapse during the pattern."""
        synapses, times = self.log.arrivals()
        # Comparing the middles of the steps makes rounding errors harmless.
        middles = times + self.clock.dt_ / 2
        is_within = (middles > self._start) & (middles < self._next_step())
        return np.bincount(synapses[is_within], minlength=len(self.wiring.pre))

    def _somas(self, soma: object) -> Floats:
        if soma is None and self._options.soma is not None:
            soma = self._options.soma()
        try:
            values = np.asarray(soma, dtype=float).ravel()  # None becomes NaN.
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.size != self.n_neurons or not np.isfinite(values).all():
            raise InputError(
                f"soma = {soma!r}: give the somatic input as one finite number for each neuron"
            )
        return values

    def _check(self, counts: Ints, rise: Floats) -> None:
        """Compare the rise of each branch's input with sum(active weights) / sqrt(synapses)."""
        wiring = self.wiring
        name = self._options.branch_input
        active_weights = np.bincount(wiring.post, weights=counts * wiring.weights())
        expected = active_weights / np.sqrt(np.bincount(wiring.post))
        if wiring.pathway is None or not expected.any():
            return
        if not rise.any() and wiring.has_random_release():
            return
        # The least-squares fit of rise = factor * expected.
        factor = float(rise @ expected / (expected @ expected))
        if factor <= 0 and _rises_beside_a_bias(rise, expected):
            self.note_once(
                f"{name!r} fell during the pattern, but less where more weights were active. The "
                "rule takes that for a bias, and goes on; check=False hides this note"
            )
        elif factor <= 0:
            what = "fell" if factor < 0 else "did not change"
            raise InputError(
                f"{name!r} {what} when spikes arrived, so no "
                "weight was changed. Name the variable that the weights add to as branch_input, "
                "give weight_unit their sign, and call learn before resetting it; or set "
                "check=False"
            )
        elif np.linalg.norm(rise - expected) > _MOST_MISFIT * np.linalg.norm(expected):
            self.note_once(
                f"{name!r} rose by about {factor:.2g} times the sum of the active weights over the "
                "root of their branch's size, for which the rule's steps are scaled; scale unit by "
                "that, or set check=False"
            )
        elif counts.max() > 1:
            self.note_once(
                "an input spiked more than once in a pattern, and the rule counts it once"
            )


def _rises_beside_a_bias(rise: Floats, expected: Floats) -> bool:
    """Return whether the rise grows with the expected one, once a common shift is removed."""
    deviations = expected - expected.mean()
    return bool((rise - rise.mean()) @ deviations > _MOST_MISFIT * (deviations @ deviations))


def bind(rule: DendriticRule, synapses: brian2.Synapses, **given: object) -> DendriticBinding:
    """Check a user's network, and give its Synapses the rule's initial weights if all are 0."""
    options = DendriticOptions.parse(given, "bind")
    wiring = PlasticSynapses(synapses, options, usual_unit=options.unit)
    target = synapses.target
    own_array(target, options.branch_input)  # Refuses a variable that is missing or shared.
    sizes = np.bincount(wiring.post, minlength=len(target))
    weights = wiring.weights()
    if not sizes.all():
        raise InputError(
            f"branch {sizes.argmin()} of {target.name} has no synapse; connect every branch before "
            "bind"
        )
    if len(sizes) % options.n_neurons:
        raise InputError(
            f"the {len(sizes)} branches do not divide among n_neurons = {options.n_neurons}"
        )
    if (weights < 0).any():
        raise InputError(f"weights {options.weight!r} must be finite and not negative; change them")
    if options.labels is not None and options.soma is None:
        raise InputError("labels need soma, a function that returns the somatic input; give it too")
    transfer = make_transfer(options.transfer, options.x_min, options.gamma)
    rng = np.random.default_rng(options.seed)
    neurons = []
    states = []
    for index, own_sizes in enumerate(np.split(sizes, options.n_neurons)):
        neuron = DendriticNeuron(
            sizes=own_sizes,
            transfer=transfer,
            theta_d=options.theta_d,
            input_level=options.input_level,
        )
        first_branch = index * len(own_sizes)
        bound = BoundDendriticNeuron.of(wiring, neuron, rule.resolve(neuron), first_branch)
        state = starting_state(bound.rule, neuron, rng)
        if weights.any():
            state["weights"][bound.places] = weights[bound.synapses]
        neurons.append(bound)
        states.append(state)
    binding = DendriticBinding(wiring, options, neurons, states, rng)
    return stored_with_synapses(binding, rule, options)
