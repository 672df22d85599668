"""Attach a dendritic rule to the `Synapses` of a Brian2 network."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spikeplast.arrays import Floats, Ints, Rng, State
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
    soma: Callable[[], Any] | None = None
    """Returns the somatic input less its threshold, where `learn` is not given it."""


@dataclass(frozen=True)
class BoundDendriticNeuron:
    """One neuron: its branches, its synapses, and their places in the arrays that a rule sees."""

    neuron: DendriticNeuron
    rule: DendriticRule
    branches: slice
    synapses: Ints
    places: tuple[Ints, Ints]

    @classmethod
    def of(
        cls, wiring: PlasticSynapses, neuron: DendriticNeuron, rule: DendriticRule, first: int = 0
    ) -> "BoundDendriticNeuron":
        """Find the synapses of the branches from `first` on."""
        branches = slice(first, first + len(neuron.sizes))
        synapses = np.flatnonzero((wiring.post >= first) & (wiring.post < branches.stop))
        synapses = synapses[np.argsort(wiring.post[synapses], kind="stable")]
        rows, columns = np.nonzero(neuron.present)
        return cls(neuron, rule, branches, synapses, (rows, columns))


class DendriticBinding(TrialBinding):
    """Notes which inputs spike; add it to the network and call `learn` after each pattern."""

    remembered = (*TrialBinding.remembered, "_rows", "_start", "_first_inputs")

    def __init__(
        self,
        wiring: PlasticSynapses,
        options: DendriticOptions,
        neurons: Sequence[BoundDendriticNeuron],
        states: Sequence[State],
        rng: Rng,
    ) -> None:
        self._options, self._neurons, self._rows = options, neurons, list(states)
        super().__init__(wiring, wiring.synapses.source.clock, options, len(neurons), rng)
        self.rule = neurons[0].rule
        self._unit = in_si(options, "unit", wiring.synapses.target, options.branch_input, 1.0)
        if self._unit <= 0:
            raise InputError("bind.unit must lie above 0; the synapses of a branch excite it")
        self._constants = [constants_of(n.rule, n.rule.constants(n.neuron)) for n in neurons]
        self._update = Update(
            self.rule, self._constants[0], example_event(), rng, *states[0].values()
        )
        self._start: float | None = None
        """The time of the pattern's first step, once that has begun."""
        self._first_inputs: Floats = np.empty(0)
        self.also_run(self._begin_step, self.log.when, self.log.order)
        self.push()

    @property
    def state(self) -> State:
        """A copy of the weights and the rule's arrays, in the order of the Synapses."""
        declared = {key: self.wiring.declared(key) for key in self._rows[0]}
        own = {key: values.copy() for key, values in declared.items() if values is not None}
        return self._gathered() | own | {"weights": self.wiring.weights()}

    def _gathered(self) -> State:
        state = {k: np.zeros(len(self.wiring.pre), v.dtype) for k, v in self._rows[0].items()}
        for neuron, rows in zip(self._neurons, self._rows, strict=True):
            for key, values in rows.items():
                state[key][neuron.synapses] = values[neuron.places]
        return state

    def _pull(self) -> None:
        """Take over what the user may have changed in the Synapses."""
        state = self.state
        for neuron, rows in zip(self._neurons, self._rows, strict=True):
            for key, values in rows.items():
                values[neuron.places] = state[key][neuron.synapses]

    def push(self) -> None:
        """Write the rule's arrays to the variables that the Synapses declare for them."""
        state = self._gathered()
        self.wiring.set_weights(state["weights"])
        for key, values in state.items():
            if (declared := self.wiring.declared(key)) is not None:
                declared[:] = values

    def restart(self) -> None:
        """Forget the pattern just presented, without learning from it."""
        self._start = None
        self.log.forget_before(self._next_step())

    def learn(self, label: Any, soma: Any = None, epoch: int | None = None) -> Any:
        """Apply the rule to the pattern just presented; return whether the answer was wrong.

        `soma` is the somatic input less its threshold: the neuron fired if it is positive. For a
        population it has a value for each neuron, and `label` too, or the index of the one to fire.
        """
        signs = self.signs_of(label)
        epoch = self.begin_learning(self._start is not None, epoch)
        somas, counts, inputs = self._somas(soma), self._counts(), self._branch_inputs()
        if self._options.check:
            self._check(counts, inputs - self._first_inputs)
        wrong = (somas > 0) != (signs > 0)
        due = np.flatnonzero(wrong | (signs * somas < self.rule.reach())).tolist()
        if due:
            self._pull()
        for k in due:
            neuron, rows = self._neurons[k], self._rows[k]
            pattern = np.zeros(neuron.neuron.shape, np.uint8)
            pattern[neuron.places] = counts[neuron.synapses] > 0
            own, annealing = inputs[neuron.branches], neuron.rule.annealing(np.array([epoch]))[0]
            facts = own, neuron.neuron.transfer.slope(own), neuron.neuron.gains, pattern
            event = DendriticPresentation(int(signs[k]), float(somas[k]), float(annealing), *facts)
            self._update(self._constants[k], event, self.rng, *rows.values())
            require_finite(rows, self.rule.name)
        if due:
            self.push()
        self.n_presented += 1
        self.restart()
        return self.for_each_neuron(wrong)

    def _end_trial(self, label: Any) -> Any:
        if label is None:
            self.restart()
            return None
        return self.learn(label)

    def _begin_step(self) -> None:
        if self._start is None:
            self._start, self._first_inputs = self._now.item(), self._branch_inputs()

    def _branch_inputs(self) -> Floats:
        return (
            own_array(self.wiring.synapses.target, self._options.branch_input).astype(np.float64)
            / self._unit
        )

    def _counts(self) -> Ints:
        """Return how many spikes have reached each synapse during the pattern."""
        synapses, times = self.log.arrivals()
        times = times + self.clock.dt_ / 2
        is_within = (times > self._start) & (times < self._next_step())
        return np.bincount(synapses[is_within], minlength=len(self.wiring.pre))

    def _somas(self, soma: Any) -> Floats:
        if soma is None and self._options.soma is not None:
            soma = self._options.soma()
        try:
            values = np.asarray(np.nan if soma is None else soma, dtype=float).ravel()
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.size != self.n_neurons or not np.isfinite(values).all():
            raise InputError(
                f"soma = {soma!r}: give the somatic input as one finite number for each neuron"
            )
        return values

    def _check(self, counts: Ints, rise: Floats) -> None:
        """Each branch's input must have risen by its active weights, over the root of its size."""
        post, name = self.wiring.post, self._options.branch_input
        sizes = np.bincount(post)
        expected = np.bincount(post, counts * self.wiring.weights()) / np.sqrt(sizes)
        if self.wiring.pathway is None or not expected.any():
            return
        factor = float(rise @ expected / (expected @ expected))
        if factor <= 0:
            raise InputError(
                f"{name!r} {'fell' if factor else 'did not change'} when spikes arrived, so no "
                "weight was changed. Name the variable that the weights add to as branch_input, "
                "give weight_unit their sign, and call learn before resetting it; or set "
                "check=False"
            )
        if np.linalg.norm(rise - expected) > _MOST_MISFIT * np.linalg.norm(expected):
            self.note_once(
                f"{name!r} rose by about {factor:.2g} times the sum of the active weights over the "
                "root of their branch's size, for which the rule's steps are scaled; scale unit by "
                "that, or set check=False"
            )
        elif counts.max() > 1:
            self.note_once(
                "an input spiked more than once in a pattern, and the rule counts it once"
            )


def bind(rule: DendriticRule, synapses: Any, **given: Any) -> DendriticBinding:
    """Check a user's network, and give its Synapses the rule's initial weights if all are 0."""
    options = DendriticOptions.parse(given, "bind")
    wiring, target = PlasticSynapses(synapses, options, options.unit), synapses.target
    own_array(target, options.branch_input)
    sizes, weights = np.bincount(wiring.post, minlength=len(target)), wiring.weights()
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
        raise InputError(f"weights {options.weight!r} must be finite and not negative; set them so")
    if options.labels is not None and options.soma is None:
        raise InputError("labels need soma, a function that returns the somatic input; give it too")
    transfer = make_transfer(options.transfer, options.x_min, options.gamma)
    rng, neurons, states = np.random.default_rng(options.seed), [], []
    for index, own in enumerate(np.split(sizes, options.n_neurons)):
        neuron = DendriticNeuron(own, transfer, options.theta_d, options.input_level)
        neurons.append(
            BoundDendriticNeuron.of(wiring, neuron, rule.resolve(neuron), index * len(own))
        )
        states.append(starting_state(neurons[-1].rule, neuron, rng))
        if weights.any():
            states[-1]["weights"][neurons[-1].places] = weights[neurons[-1].synapses]
    binding = DendriticBinding(wiring, options, neurons, states, rng)
    return stored_with_synapses(binding, rule, options)
