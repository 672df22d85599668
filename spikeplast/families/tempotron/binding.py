"""Attach a tempotron rule to the `Synapses` of a Brian2 network."""

import math
from typing import Annotated, Any

import brian2
import numpy as np
from pydantic import Field

from spikeplast.arrays import Floats, Rng, State
from spikeplast.backends.brian import array_of, require_stable
from spikeplast.backends.rule_compiler import constants_of, require_finite
from spikeplast.errors import InputError
from spikeplast.parameters import Count, Parameters, Positive
from spikeplast.units import Duration, Time
from ..online import epoch_of, sign_of
from .psp import PSP
from .rule import Neuron, Presentation, Scale, SynapseKind, TempotronRule
from .training import compile_update, starting_state


class BindOptions(Parameters):
    """The options of `spikeplast.bind` for a tempotron rule."""

    threshold: Any = 1.0
    """The potential above which the neuron counts as firing, in the potential's unit."""
    rest: Any = None
    """The resting potential, if it is not 0."""
    unit: Any = None
    """The peak of one PSP of weight 1; needed if the potential has a unit."""
    weight: str = "w"
    """The dimensionless variable of the Synapses that the rule changes."""
    potential: str = "v"
    """The variable of the target neuron whose peak counts."""
    trace: str | None = None
    """The presynaptic variable that holds each input's PSP; else it comes from the spikes."""
    tau_m: Duration = Time(10)
    """The PSP's membrane time constant, for traces that come from spikes."""
    tau_s: Duration = Time(2.5)
    """The PSP's synaptic time constant."""
    duration: Duration = Time(500)
    """The length of a pattern, from which the rule's defaults follow."""
    trace_norm: Positive | None = None
    """The typical length of the vector of traces; by default, as for one spike per input."""
    synapse_kind: SynapseKind | None = None
    """The kind of weights; by default the rule's first."""
    n_patterns: Count | None = None
    """The patterns in an epoch, if the rule's schedule is to advance."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the rule's own random numbers."""


class TempotronBinding(brian2.NetworkOperation):  # type: ignore[misc]
    """Watches the neuron's potential; add it to the network and call `learn` after each pattern."""

    def __init__(
        self,
        rule: TempotronRule,
        synapses: Any,
        options: BindOptions,
        threshold: float,
        constants: np.void,
        state: State,
        rng: Rng,
    ) -> None:
        super().__init__(
            self._observe, clock=synapses.target.clock, when="end", name=f"{synapses.name}_rule"
        )
        self.rule, self.rng, self.threshold = rule, rng, threshold
        self.n_presented = 0
        self._synapses, self._options, self._constants = synapses, options, constants
        self._rest, self._unit = _potential_scale(synapses, options)
        self._sources = array_of(synapses, "_synaptic_pre") - synapses.source.start
        self._target = int(array_of(synapses, "_synaptic_post")[0])
        self._own = {key: values for key, values in state.items() if key != "weights"}
        for key, values in self.state.items():
            values[:] = state[key]
        self._update = compile_update(rule, constants, tuple(self.state.values()))
        self.restart()

    @property
    def state(self) -> State:
        """The weights and the rule's arrays: those of the Synapses, where it declares them."""
        declared = self._synapses.equations.names
        return {"weights": array_of(self._synapses, self._options.weight)} | {
            key: array_of(self._synapses, key) if key in declared else values
            for key, values in self._own.items()
        }

    def restart(self) -> None:
        """Forget the pattern just presented, without learning from it."""
        self.peak = -math.inf
        self._peak_time = 0.0
        self._peak_traces = self._largest_traces = np.zeros(len(self._sources))
        self._spikes: list[tuple[float, Any]] = []

    def learn(self, label: Any, epoch: int | None = None) -> bool:
        """Apply the rule to the pattern just presented; return whether the answer was wrong."""
        sign = sign_of(label, self.peak > -math.inf)
        if epoch is None:
            epoch = epoch_of(self.n_presented, self._options.n_patterns)
        demanded = float(self.rule.robustness(np.array([epoch]))[0]) * abs(self.threshold)
        peak, margin = self.peak, sign * (self.peak - self.threshold) - demanded
        if margin <= self.rule.reach():
            traces = self._traces()
            inputs = np.flatnonzero(traces).astype(np.uint32)
            event = Presentation(sign, peak, self.threshold, margin, epoch, inputs, traces[inputs])
            self._update(self._constants, event, self.rng, *self.state.values())
            require_finite(self.state, self.rule.name)
        self.n_presented += 1
        self.restart()
        return (peak > self.threshold + sign * demanded) != (sign > 0)

    def _observe(self) -> None:
        source, options = self._synapses.source, self._options
        now, dt = 1000 * float(self.clock.t_[:]), 1000 * float(self.clock.dt_)
        potential = array_of(self._synapses.target, options.potential)[self._target]
        require_stable(potential, dt)
        potential = float((potential - self._rest) / self._unit)
        if options.trace is None:
            fired = source.spikes if source.start == 0 else source.source.spikes
            if len(fired):
                self._spikes.append((now, fired - source.start))
        else:
            traces = array_of(source, options.trace)[self._sources + source.start]
            if potential > self.peak:
                self._peak_traces = traces
            if traces.sum() > self._largest_traces.sum():
                self._largest_traces = traces
        if potential > self.peak:
            self.peak, self._peak_time = potential, now

    def _traces(self) -> Floats:
        """Return the traces at the peak or, if the potential never left rest, at their maximum."""
        if self._options.trace is not None:
            return self._peak_traces if self._peak_traces.any() else self._largest_traces
        psp = PSP.of(self._options.tau_m, self._options.tau_s)
        times = np.array([time for time, fired in self._spikes for _ in fired])
        inputs = np.array([index for _, fired in self._spikes for index in fired], dtype=np.int64)
        moment = self._peak_time
        if self.peak <= 0 and len(times):
            moments = np.unique(times) + self._options.tau_s
            moment = max(moments, key=lambda time: psp(time - times).sum())
        n_sources = len(self._synapses.source)
        mine = inputs >= 0
        traces = np.bincount(inputs[mine], psp(moment - times[mine]), n_sources)
        return np.asarray(traces[self._sources], dtype=np.float64)


def bind(rule: TempotronRule, synapses: Any, **given: Any) -> TempotronBinding:
    """Check a user's network, and give its Synapses the rule's initial state."""
    options = BindOptions.parse(given, "bind")
    _check(rule, synapses, options)
    n_bins = options.duration / math.sqrt(options.tau_m * options.tau_s)
    neuron = Neuron(len(synapses), n_bins, rule.choose_synapses(options.synapse_kind), True)
    rule = rule.resolve(neuron)
    rest, unit = _potential_scale(synapses, options)
    threshold = (_in_si(options.threshold, "threshold", synapses, options) - rest) / unit
    psp = PSP.of(options.tau_m, options.tau_s)
    rates = np.full(neuron.n_inputs, 1 / options.duration)
    scale = Scale(threshold, options.trace_norm or psp.trace_norm(rates))
    rng = np.random.default_rng(options.seed)
    weights = array_of(synapses, options.weight)
    state = starting_state(rule, neuron, scale, rng, weights.copy() if weights.any() else None)
    constants = constants_of(rule, rule.constants(neuron, scale))
    return TempotronBinding(rule, synapses, options, threshold, constants, state, rng)


def _check(rule: TempotronRule, synapses: Any, options: BindOptions) -> None:
    if rule.shunts() or rule.time_bins():
        raise InputError(
            "shunting and n_bins change how the neuron is simulated, which is up to your "
            "network; bind the rule without them"
        )
    if not len(array_of(synapses, "_synaptic_post")):
        raise InputError(f"{synapses.name} has no synapses yet; call connect() before bind")
    if len(np.unique(array_of(synapses, "_synaptic_post"))) > 1:
        raise InputError(f"{synapses.name} has several targets; bind one Synapses per neuron")
    array_of(synapses, options.weight)
    if not synapses.variables[options.weight].dim.is_dimensionless:
        raise InputError(
            f"weight {options.weight!r} has a unit; declare it as `{options.weight} : 1` and "
            "multiply by the unit in on_pre"
        )
    if options.trace is not None:
        array_of(synapses.source, options.trace)


def _potential_scale(synapses: Any, options: BindOptions) -> tuple[float, float]:
    """Return rest, and the peak of a unit PSP, in SI units."""
    array_of(synapses.target, options.potential)
    rest = 0.0 if options.rest is None else _in_si(options.rest, "rest", synapses, options)
    unit = _in_si(1.0 if options.unit is None else options.unit, "unit", synapses, options)
    if unit <= 0:
        raise InputError(f"bind.unit = {options.unit}: the peak of one PSP must be above 0")
    return rest, unit


def _in_si(value: Any, key: str, synapses: Any, options: BindOptions) -> float:
    dimensions = synapses.target.variables[options.potential].dim
    is_number = isinstance(value, int | float | brian2.Quantity) and np.ndim(value) == 0
    if not is_number or brian2.get_dimensions(value) != dimensions or not np.isfinite(value):
        raise InputError(
            f"bind.{key} = {value!r}: give one finite value in the unit of {options.potential!r}, "
            f"which is {brian2.get_unit(dimensions)!r}. {BindOptions.model_fields[key].description}"
        )
    return float(np.asarray(value))
