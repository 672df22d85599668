"""A tempotron binding that reads its traces from a variable of the user's Brian2 network.

The binding applies a rule to the user's `Synapses` after each pattern. The rule needs the highest
potential (the *peak*) and each synapse's *trace* at that moment: what the synapse adds to the
potential per unit of weight. So the binding copies the traces whenever a neuron's potential is
higher than before. A *height* is a potential above rest, as a multiple of the option `unit`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Array, Floats, Ints, Rng
from spikeplast.errors import InputError
from ..wiring import PlasticSynapses, own_array
from .base import Peaks, TempotronBinding
from .bound_neurons import BoundNeurons
from .linear_neuron import LinearNeuron
from .observation import Observation
from .options import TempotronOptions
from .self_check import NO_CHANGE, STILL_LEARNS, fit_slope

_MOST_MISFIT = 0.1
"""The share by which weights times traces may miss the potential without a note."""


def trace_variable(wiring: PlasticSynapses, name: str) -> tuple[Array, Ints | slice]:
    """Return a variable of the Synapses or of their source, and each synapse's index in it."""
    if name in wiring.synapses.equations.names:
        return own_array(wiring.synapses, name), slice(None)
    return own_array(wiring.synapses.source, name), wiring.pre


class _AlignedSteps(NamedTuple):
    """sum(weight * trace) and the potential that it should explain, as [step, neuron]."""

    sums: Floats
    potential: Floats
    is_before_spike: Array


class TempotronTraceBinding(TempotronBinding):
    """Copies the traces whenever a neuron's potential is higher than before.

    The base class has `_targets` for the trained neurons, `_membrane` for the assumed linear
    neuron, and `_assigned` for the values that the user has given to `peak`.
    """

    remembered = (*TempotronBinding.remembered, "_highest", "_largest", "_kept", "_sums")

    def __init__(
        self,
        wiring: PlasticSynapses,
        options: TempotronOptions,
        membrane: LinearNeuron,
        threshold: float,
        bound: BoundNeurons,
        rng: Rng,
    ) -> None:
        super().__init__(wiring, options, membrane, threshold, bound, rng)
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._highest = np.full(self.n_neurons, -np.inf)
        """Each neuron's highest potential, in SI units."""
        self._largest = np.zeros(self.n_neurons)
        """Each neuron's largest sum of traces."""
        self._kept = np.zeros((2, len(self.wiring.pre)))
        """Two rows: each synapse's trace at the moment of `_highest`, and at that of `_largest`."""
        self._sums: list[Array] = []
        """sum(weight * trace) of each step, while the binding checks itself."""

    def before_run(self, run_namespace: dict[str, object]) -> None:
        super().before_run(run_namespace)
        self._traces, self._trace_indices = trace_variable(self.wiring, str(self._options.trace))
        self._potential = own_array(self.wiring.synapses.target, self._options.potential)

    def _step_function(self) -> Callable[[], None]:
        return self._observe

    def _observe(self) -> None:
        self._recorder.record()
        traces = self._traces[self._trace_indices]
        at_highest, at_largest = self._kept
        self._keep_if_higher(self._potential[self._targets], self._highest, traces, at_highest)
        self._keep_if_higher(self._sum_by_neuron(traces), self._largest, traces, at_largest)
        if self.is_checking:
            self._sums.append(self._sum_by_neuron(traces * self.wiring.weights()))

    def _sum_by_neuron(self, values: Array) -> Array:
        return np.bincount(self._neuron_of_synapse, weights=values, minlength=self.n_neurons)

    def _keep_if_higher(self, values: Array, maxima: Floats, traces: Array, kept: Floats) -> None:
        """Where a neuron's value exceeds its maximum so far, update `maxima` and `kept`."""
        is_higher = values > maxima
        if is_higher.any():
            np.copyto(kept, traces, where=is_higher[self._neuron_of_synapse])
            np.maximum(maxima, values, out=maxima)

    def _potential_at(self, heights: Floats) -> Floats:
        return self._membrane.rest + heights * abs(self._membrane.unit)

    def _assign_peak(self, heights: Floats) -> None:
        super()._assign_peak(heights)
        self._highest = self._potential_at(heights)

    def _highest_so_far(self) -> Floats:
        heights = self._membrane.height_of(self._highest)
        if not self._assigned:
            return heights
        # Converting an assigned height to a potential and back would round it.
        assigned = self._last_assigned().heights
        return np.where(self._highest > self._potential_at(assigned), heights, assigned)

    def _peaks(self, seen: Observation) -> Peaks:
        def traces() -> Floats:
            at_highest, at_largest = self._kept
            # A potential that never rose above rest has no traces at its peak.
            has_traces = self._sum_by_neuron(at_highest != 0) > 0
            return np.where(has_traces[self._neuron_of_synapse], at_highest, at_largest)

        return Peaks(heights=self._highest_so_far(), traces=traces)

    def _check(self, seen: Observation) -> bool:
        is_before_spike = np.cumsum(seen.spiked, axis=0) == 0
        sums = np.array(self._sums)
        # A second difference needs three steps.
        if len(sums) < 3 or not sums[is_before_spike].any():
            return False
        # Brian2 may update a summed variable one step after its traces.
        alignments = [
            _AlignedSteps(sums, seen.potential, is_before_spike),
            _AlignedSteps(sums[:-1], seen.potential[1:], is_before_spike[1:]),
        ]
        membrane = self._membrane
        misfit = min(_misfit(each, membrane.rest, membrane.unit) for each in alignments)
        if misfit <= _MOST_MISFIT:
            return True

        message = (
            f"weights times {self._options.trace!r} miss the observed potential by {misfit:.0%}. "
        )
        if not np.ptp(seen.potential, axis=0).any() and np.ptp(sums, axis=0).any():
            message += "It does not change, so check that the Synapses deliver the weights"
            if self.wiring.has_random_release():
                return False
            raise InputError(f"{message}. {NO_CHANGE}")
        fit = _fit_rest_and_unit(alignments)
        if fit is not None:
            rest, unit = fit
            cannot_learn = unit * membrane.unit < 0
            message += (
                f"It behaves as with rest={membrane.as_text(rest, 10 * unit)}, "
                f"unit={membrane.as_text(unit, unit)}; give bind that"
            )
        else:
            cannot_learn = _bends_the_other_way(alignments, membrane.unit)
            if cannot_learn:
                message += "It moves against them, so give unit the opposite sign"
            else:
                message += (
                    "No rest or unit explains it. The cause may be another input, a delay, "
                    "adaptation, or random release"
                )
        if cannot_learn:
            raise InputError(f"{message}. {NO_CHANGE}")
        self._note_misfit(f"{message}. {STILL_LEARNS}")
        return True


def _misfit(steps: _AlignedSteps, rest: float, unit: float) -> float:
    """Return what `rest + unit * sums` does not explain, relative to `unit * sums`."""
    expected = unit * steps.sums[steps.is_before_spike]
    found = steps.potential[steps.is_before_spike] - rest
    return float(np.linalg.norm(found - expected)) / max(float(np.linalg.norm(expected)), 1e-300)


def _fit_rest_and_unit(alignments: list[_AlignedSteps]) -> tuple[float, float] | None:
    """Return the rest and the unit that explain the potential, if there are any."""
    for steps in alignments:
        sums = steps.sums[steps.is_before_spike]
        terms = np.column_stack([sums, np.ones(len(sums))])
        unit, rest = np.linalg.lstsq(terms, steps.potential[steps.is_before_spike])[0]
        if unit and _misfit(steps, rest, unit) < _MOST_MISFIT:
            return float(rest), float(unit)
    return None


def _bends_the_other_way(alignments: list[_AlignedSteps], unit: float) -> bool:
    """Compare the second differences, which a slow current hardly changes."""
    slopes = []
    for steps in alignments:
        is_used = steps.is_before_spike[2:]
        expected = np.diff(unit * steps.sums, n=2, axis=0)[is_used]
        found = np.diff(steps.potential, n=2, axis=0)[is_used]
        slope = fit_slope(expected, found)
        if slope is not None:
            slopes.append(slope)
    if not slopes:
        return False
    return max(slopes, key=lambda slope: abs(slope.value)).is_negative
