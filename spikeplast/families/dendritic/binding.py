"""Attach a dendritic rule to the `Synapses` of a Brian2 network."""

from typing import Annotated, Any

import brian2
import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Ints, Rng, State
from spikeplast.backends.brian import array_of
from spikeplast.backends.rule_compiler import Update, constants_of, require_finite
from spikeplast.errors import InputError
from spikeplast.parameters import Count, Level, Parameters, Positive
from ..online import epoch_of, sign_of
from .rule import DendriticRule, Neuron, Presentation, example_event, starting_state
from .transfer import GAMMA, X_MIN, Knee, Steepness, TransferChoice, make_transfer


class BindOptions(Parameters):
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
    weight: str = "w"
    """The dimensionless variable of the Synapses that the rule changes."""
    branch_input: str = "x"
    """The dimensionless variable of the target group that holds each branch's input."""
    n_patterns: Count | None = None
    """The patterns in an epoch, if the rate is to be annealed."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the rule's own random numbers."""


class DendriticBinding(brian2.NetworkOperation):  # type: ignore[misc]
    """Notes which inputs spike; add it to the network and call `learn` after each pattern."""

    def __init__(
        self,
        rule: DendriticRule,
        synapses: Any,
        options: BindOptions,
        neuron: Neuron,
        state: State,
        rng: Rng,
    ) -> None:
        clock, name = synapses.source.clock, f"{synapses.name}_rule"
        super().__init__(self._observe, clock=clock, when="after_thresholds", name=name)
        self.rule, self.rng = rule, rng
        self.n_presented = 0
        self._synapses, self._options, self._neuron, self._rows = synapses, options, neuron, state
        self._sources = array_of(synapses, "_synaptic_pre")
        self._places = _places(synapses, neuron)
        self._constants = constants_of(rule, rule.constants(neuron))
        self._update = Update(rule, self._constants, example_event(), rng, *state.values())
        self._was_run = False
        self._pattern = np.zeros(neuron.shape, np.uint8)
        self.push()

    @property
    def state(self) -> State:
        """A copy of the weights and the rule's arrays, in the order of the Synapses."""
        own = {key: rows[self._places] for key, rows in self._rows.items()}
        return own | {key: values.copy() for key, values in self._declared().items()}

    def push(self) -> None:
        """Write the rule's arrays to the variables that the Synapses declare for them."""
        for key, values in self._declared().items():
            values[:] = self._rows[key][self._places]

    def restart(self) -> None:
        """Forget the pattern just presented, without learning from it."""
        self._pattern[:] = 0
        self._was_run = False

    def learn(self, label: Any, soma: Any, epoch: int | None = None) -> bool:
        """Apply the rule to the pattern just presented; return whether the answer was wrong.

        `soma` is the somatic input less its threshold: the neuron fired if it is positive.
        """
        sign, somatic = sign_of(label, self._was_run), _one_number(soma)
        if epoch is None:
            epoch = epoch_of(self.n_presented, self._options.n_patterns)
        wrong = (somatic > 0) != (sign > 0)
        if wrong or sign * somatic < self.rule.reach():
            self._apply(sign, somatic, float(self.rule.annealing(np.array([epoch]))[0]))
        self.n_presented += 1
        self.restart()
        return wrong

    def _apply(self, sign: int, soma: float, annealing: float) -> None:
        target, neuron = self._synapses.target, self._neuron
        inputs = array_of(target, self._options.branch_input)[target.start : target.stop]
        inputs = inputs.astype(np.float64)
        slopes = neuron.transfer.slope(inputs)
        for key, values in self._declared().items():
            self._rows[key][self._places] = values
        event = Presentation(sign, soma, annealing, inputs, slopes, neuron.gains, self._pattern)
        self._update(self._constants, event, self.rng, *self._rows.values())
        require_finite(self._rows, self.rule.name)
        self.push()

    def _declared(self) -> State:
        synapses = self._synapses
        names = {key: key for key in self._rows if key in synapses.equations.names}
        names["weights"] = self._options.weight
        return {key: array_of(synapses, name) for key, name in names.items()}

    def _observe(self) -> None:
        self._was_run = True
        # A subgroup shares this array with its parent; the last entry counts the spikes.
        spikes = array_of(self._synapses.source, "_spikespace")
        if spikes[-1]:
            self._pattern[self._places] |= np.isin(self._sources, spikes[: spikes[-1]])


def bind(rule: DendriticRule, synapses: Any, **given: Any) -> DendriticBinding:
    """Check a user's network, and give its Synapses the rule's initial weights if all are 0."""
    options = BindOptions.parse(given, "bind")
    _check(synapses, options)
    sizes = np.bincount(_branches(synapses), minlength=len(synapses.target))
    if not sizes.all():
        raise InputError(
            f"branch {sizes.argmin()} of {synapses.target.name} has no synapse; connect every "
            "branch before bind"
        )
    transfer = make_transfer(options.transfer, options.x_min, options.gamma)
    neuron = Neuron(sizes, transfer, options.theta_d, options.input_level)
    rule, rng = rule.resolve(neuron), np.random.default_rng(options.seed)
    state = starting_state(rule, neuron, rng)
    weights = array_of(synapses, options.weight)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"weights {options.weight!r} must be finite and not negative; set them so")
    if weights.any():
        state["weights"][_places(synapses, neuron)] = weights
    return DendriticBinding(rule, synapses, options, neuron, state, rng)


def _check(synapses: Any, options: BindOptions) -> None:
    if "_spikespace" not in synapses.source.variables:
        raise InputError(f"{synapses.source.name} does not spike; give it a threshold")
    for group, name in ((synapses, options.weight), (synapses.target, options.branch_input)):
        array_of(group, name)
        if not group.variables[name].dim.is_dimensionless:
            raise InputError(f"{name!r} of {group.name} has a unit; declare it as `{name} : 1`")


def _branches(synapses: Any) -> Array:
    return np.asarray(array_of(synapses, "_synaptic_post") - synapses.target.start)


def _places(synapses: Any, neuron: Neuron) -> tuple[Ints, Ints]:
    """Return the row and column of each synapse in the arrays that a rule sees."""
    rank = np.argsort(np.argsort(_branches(synapses), kind="stable"))
    rows, columns = np.nonzero(neuron.present)
    return rows[rank], columns[rank]


def _one_number(soma: Any) -> float:
    try:
        values = np.asarray(soma, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.size != 1 or not np.isfinite(values[0]):
        raise InputError(f"soma = {soma!r}: give the somatic input as one finite number")
    return float(values[0])
