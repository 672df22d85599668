"""A tempotron binding that computes its traces from the spikes that reach each synapse.

The binding applies a rule to a user's Brian2 `Synapses` after each pattern. The rule needs the
highest potential (the *peak*) and each synapse's *trace* at that moment: the sum of its
postsynaptic potentials (PSPs) at weight 1. During the run, the binding only records spikes and
potentials. It computes everything at the end of the pattern, so a step costs almost nothing.

Potentials are arrays [step, neuron]. Steps count from the start of the pattern, and `dt` is in ms.
A *height* is a potential above rest, as a multiple of the peak of one PSP of weight 1.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import brian2
import numpy as np

from spikeplast.arrays import Bools, Floats, Ints
from spikeplast.errors import InputError
from .base import Peaks, TempotronBinding
from .linear_neuron import LinearNeuron
from .observation import Observation
from .self_check import NO_CHANGE, STILL_LEARNS, compare_onsets, compare_potential

_TAUS_REMEMBERED = 10
"""A spike is forgotten this many membrane time constants after it has arrived."""
_STEPS_COMPARED = 5
"""These first steps of a pattern show whether earlier spikes still act."""


class Arrivals(NamedTuple):
    """Spike k reaches `synapses[k]` in `steps[k]`. Steps before the pattern are negative."""

    synapses: Ints
    steps: Ints

    def only(self, kept: Bools) -> "Arrivals":
        """Return those for which `kept` is true."""
        return Arrivals(synapses=self.synapses[kept], steps=self.steps[kept])


class _AddedPotential(NamedTuple):
    """What one binding's synapses added to the pattern that began at `start`, in SI units."""

    start: float
    potential: Floats


class _OtherInputs(NamedTuple):
    """What else drives the same neurons."""

    bindings: list["TempotronSpikeBinding"]
    unbound: list[brian2.BrianObject]
    """Synapses without a binding, PoissonInputs, and the neurons if they have noise or use `t`."""


class TempotronSpikeBinding(TempotronBinding):
    """Computes peaks and traces from the logged spikes, at the end of each pattern.

    The base class has `log` for the input spikes, `_recorder` for the potentials, `_membrane` for
    the assumed linear neuron, and `_assigned` for the values that the user has given to `peak`.
    """

    _last_added: _AddedPotential | None = None
    """Another binding onto the same neurons needs this after our weights have changed."""

    def _step_function(self) -> Callable[[], None]:
        return self._recorder.record

    def restart(self) -> None:
        super().restart()
        self.log.forget_before(self._next_step() - _TAUS_REMEMBERED * self._membrane.tau_m / 1e3)

    def rewind(self, state: dict[str, Any]) -> None:
        super().rewind(state)
        self._last_added = None

    def _logged_arrivals(self, seen: Observation) -> Arrivals:
        """Return the arrivals up to the pattern's end. Each acts from the end of its step."""
        synapses, times = self.log.arrivals()
        # 1e-4 keeps a spike at the very start of a step from being rounded into the step before.
        steps = np.floor((times - seen.start) / (seen.dt / 1e3) + 1e-4).astype(np.int64)
        return Arrivals(synapses=synapses, steps=steps).only(steps < seen.n_steps)

    def _sum_of_psps(
        self, arrivals: Arrivals, weights: Floats, membrane: LinearNeuron, n_steps: int, dt: float
    ) -> Floats:
        """Return sum(weight * trace) for the first `n_steps` of the pattern."""
        n_before = -int(arrivals.steps.min(initial=0))
        summed = membrane.integrate(
            steps=arrivals.steps + n_before,
            neurons=self._neuron_of_synapse[arrivals.synapses],
            weights=weights[arrivals.synapses],
            shape=(n_before + n_steps, self.n_neurons),
            dt=dt,
        )
        return summed[n_before:]

    def _potential_from(self, arrivals: Arrivals, n_steps: int, dt: float) -> Floats:
        """Return what these arrivals add to the potential, in SI units."""
        membrane = self._membrane
        weights = self.wiring.weights()
        return membrane.unit * self._sum_of_psps(arrivals, weights, membrane, n_steps, dt)

    def _effective_arrivals(self, seen: Observation) -> Arrivals:
        """Return the arrivals that shape the pattern's potential.

        Spikes from before the pattern count, unless the user has reset the neurons since. The
        first few steps show which is the case.
        """
        arrivals = self._logged_arrivals(seen)
        if not (arrivals.steps < 0).any():
            return arrivals
        rest = self._membrane.rest
        n_steps = min(_STEPS_COMPARED, seen.n_steps)

        def misfit(some: Arrivals) -> float:
            added = self._potential_from(some.only(some.steps < n_steps), n_steps, seen.dt)
            return float(np.abs(rest + added - seen.potential[:n_steps]).sum())

        within_pattern = arrivals.only(arrivals.steps >= 0)
        misfit_of_all = misfit(arrivals)
        # At rest means within a tenth of the misfit per step.
        starts_at_rest = np.abs(seen.potential[0] - rest).max() < 0.1 * misfit_of_all / n_steps
        if misfit_of_all < misfit(within_pattern) and not starts_at_rest:
            return arrivals
        return within_pattern

    def added(self, seen: Observation) -> Floats:
        """Return what these synapses added to an observed potential, in SI units."""
        last = self._last_added
        if last and last.start == seen.start and last.potential.shape == seen.potential.shape:
            return last.potential
        return self._potential_from(self._effective_arrivals(seen), seen.n_steps, seen.dt)

    def _running(self, cls: type[brian2.BrianObject]) -> list[brian2.BrianObject]:
        """Return the active objects of a class that are in the same network as this binding."""
        found = []
        for reference in cls.__instances__():
            instance = reference()
            if instance is not None and instance.active and instance._network == self._network:
                found.append(instance)
        return found

    def _overlaps_target(self, group: brian2.Group) -> bool:
        """Return whether a group or subgroup has any of the neurons that our Synapses end on."""
        target = self.wiring.synapses.target
        name = self._options.potential
        if group.variables.get(name) is not target.variables[name]:
            return False
        return bool(group.start < target.stop and target.start < group.stop)

    def _trains_same_neurons(self, other: "TempotronSpikeBinding") -> bool:
        ours = self.wiring.synapses.target
        theirs = other.wiring.synapses.target
        if not self._overlaps_target(theirs):
            return False
        return np.array_equal(other._targets + theirs.start, self._targets + ours.start)

    def _other_inputs(self, seen: Observation) -> _OtherInputs:
        synapses = self.wiring.synapses
        bindings = []
        for other in self._running(TempotronSpikeBinding):
            if other.wiring.synapses.id == synapses.id:
                continue
            if other._recorder.has_run_since(seen.start) and self._trains_same_neurons(other):
                bindings.append(other)
        bindings.sort(key=lambda binding: binding.name)

        bound_ids = {binding.wiring.synapses.id for binding in (self, *bindings)}
        unbound = []
        for other in self._running(brian2.Synapses):
            if other.id not in bound_ids and self._overlaps_target(other.target):
                unbound.append(other)
        for other in self._running(brian2.PoissonInput):
            if self._overlaps_target(other._group):
                unbound.append(other)
        equations = synapses.target.equations
        if equations.is_stochastic or any("t" in each.identifiers for each in equations.values()):
            unbound.append(synapses.target)
        return _OtherInputs(bindings=bindings, unbound=unbound)

    def _check(self, seen: Observation) -> bool:
        arrivals = self._logged_arrivals(seen)
        arrivals = arrivals.only(arrivals.steps >= 0)
        weights = self.wiring.weights()

        def predict(membrane: LinearNeuron) -> Floats:
            return self._sum_of_psps(arrivals, weights, membrane, seen.n_steps, seen.dt)

        others = self._other_inputs(seen)
        from_others = np.zeros_like(seen.potential)
        for binding in others.bindings:
            from_others += binding.added(seen)
        whole = compare_potential(seen, self._membrane, predict, from_others)
        if whole.misfit is None:
            return whole.has_signal
        if whole.has_no_effect and self.wiring.has_random_release():
            return False
        if not others.unbound and (whole.cannot_learn or whole.has_no_effect):
            raise InputError(f"{whole.misfit}. {NO_CHANGE}")

        own_part = dataclasses.replace(seen, potential=seen.potential - from_others)
        onsets = compare_onsets(own_part, self._membrane, predict(self._membrane))
        # Inputs that arrive together with ours cannot be told apart from them.
        can_compare_onsets = not self._shares_source(others.unbound)
        if can_compare_onsets and onsets.cannot_learn:
            raise InputError(f"{onsets.misfit}. {NO_CHANGE}")
        if not others.unbound:
            misfit = whole.misfit
            if self.wiring.has_random_release():
                # Options that were fitted to one random pattern would be bad advice.
                misfit = "the synapses release at random, but the traces count every spike"
            self._note_misfit(f"{misfit}. {STILL_LEARNS}")
            return True
        message = (
            f"{others.unbound[0].name} drives the neuron too, so rest, tau_m and tau_s cannot be "
            "checked; make sure that they are right, and set check=False"
        )
        if can_compare_onsets and onsets.misfit is not None:
            message += f". Also, {onsets.misfit}"
        self.note_once(message)
        return onsets.has_signal or not can_compare_onsets

    def _shares_source(self, inputs: list[brian2.BrianObject]) -> bool:
        """Return whether any of these inputs gets its spikes from the same group as we do."""
        our_spikes = self.wiring.synapses.source.variables["_spikespace"]
        for each in inputs:
            source = getattr(each, "source", each)
            if source.variables.get("_spikespace") is our_spikes:
                return True
        return False

    def _potential_without_resets(self, seen: Observation, arrivals: Arrivals) -> Floats:
        """Return the observed potential up to each neuron's first spike, and then the predicted.

        If it cannot be predicted, it is minus infinity after the first spike.
        """
        others = self._other_inputs(seen)
        was_reset = self._recorder.has_reset and seen.spiked.any()
        if not was_reset and not others.bindings:
            return seen.potential
        added = self._potential_from(arrivals, seen.n_steps, seen.dt)
        self._last_added = None
        if others.bindings:
            self._last_added = _AddedPotential(start=seen.start, potential=added)
        if not was_reset:
            return seen.potential
        is_after_spike = np.cumsum(seen.spiked, axis=0) - seen.spiked > 0
        if not self._is_linear or others.unbound:
            return np.where(is_after_spike, -np.inf, seen.potential)
        from_others = sum(binding.added(seen) for binding in others.bindings)
        return np.where(is_after_spike, self._membrane.rest + added + from_others, seen.potential)

    def _peak_steps(self, potential: Floats) -> tuple[Ints, Floats]:
        """Return the step of each neuron's peak, and the value of `peak` at the pattern's end.

        An assignment of `peak` keeps the step. Only a higher potential afterwards moves it.
        """
        steps = np.zeros(self.n_neurons, np.int64)
        starts = [0, *(each.step for each in self._assigned)]
        stops = [*starts[1:], len(potential)]
        floors = [np.full(self.n_neurons, -np.inf), *(each.heights for each in self._assigned)]
        for start, stop, floor in zip(starts, stops, floors, strict=True):
            heights = floor
            if start < stop:
                part = potential[start:stop]
                heights = np.maximum(floor, self._membrane.height_of(part.max(axis=0)))
                steps = np.where(heights > floor, start + part.argmax(axis=0), steps)
        return steps, heights

    def _peaks(self, seen: Observation) -> Peaks:
        membrane = self._membrane
        arrivals = self._effective_arrivals(seen)
        peak_steps, heights = self._peak_steps(self._potential_without_resets(seen, arrivals))

        def traces() -> Floats:
            n_synapses = len(self.wiring.pre)
            steps = peak_steps
            # A potential that never rose above rest has no peak. Use the step with the most input.
            has_no_peak = heights <= 1e-9
            if has_no_peak.any():
                ones = np.ones(n_synapses)
                total_input = self._sum_of_psps(arrivals, ones, membrane, seen.n_steps, seen.dt)
                steps = np.where(has_no_peak, total_input.argmax(axis=0), peak_steps)
            neurons = self._neuron_of_synapse[arrivals.synapses]
            lags = (steps[neurons] - arrivals.steps) * seen.dt
            psps = membrane.trace(lags)
            return np.bincount(arrivals.synapses, psps, minlength=n_synapses).astype(float)

        return Peaks(heights=heights, traces=traces)
