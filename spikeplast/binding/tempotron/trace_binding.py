"""A tempotron binding whose traces are a variable of the user's network."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.errors import InputError
from ..wiring import PlasticSynapses, own_array
from .base import Peaks, TempotronBinding
from .observation import Observation
from .self_check import SWITCH_OFF

_MOST_MISFIT = 0.1


def trace_variable(wiring: PlasticSynapses, name: str) -> tuple[Array, Any]:
    """Return the variable, of the Synapses or else of their source, and each synapse's place."""
    if name in wiring.synapses.equations.names:
        return own_array(wiring.synapses, name), slice(None)
    return own_array(wiring.synapses.source, name), wiring.pre


class TempotronTraceBinding(TempotronBinding):
    """Copies the traces whenever a neuron's potential is higher than before."""

    remembered = (*TempotronBinding.remembered, "_highest", "_largest", "_kept", "_sums")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._highest, self._largest = np.full(self.n_neurons, -np.inf), np.zeros(self.n_neurons)
        self._kept = np.zeros((2, len(self._columns)))
        """Each synapse's trace at its neuron's peak, and where its neuron's traces were largest."""
        self._sums: list[Array] = []

    def before_run(self, run_namespace: Any) -> None:
        super().before_run(run_namespace)
        self._traces, self._places = trace_variable(self.wiring, str(self._options.trace))
        self._potential = own_array(self.wiring.synapses.target, self._options.potential)

    def _observer(self) -> Callable[[], None]:
        return self._observe

    def _observe(self) -> None:
        self._recorder.record()
        traces, columns = self._traces[self._places], self._columns
        potential, totals = (
            self._potential[self._targets],
            np.bincount(columns, traces, self.n_neurons),
        )
        for kept, best, now in zip(
            self._kept, (self._highest, self._largest), (potential, totals), strict=True
        ):
            if (is_higher := now > best).any():
                np.copyto(kept, traces, where=is_higher[columns])
                np.maximum(best, now, out=best)
        if self.is_checking:
            self._sums.append(np.bincount(columns, traces * self.wiring.weights(), self.n_neurons))

    def _highest_so_far(self) -> Floats:
        return self._height(self._highest)

    def raise_peaks_to(self, height: float) -> None:
        """Count a height, such as the rest before the pattern, among the peaks."""
        floor = self._membrane.rest + height * abs(self._membrane.unit)
        np.maximum(self._highest, floor, out=self._highest)

    def _peaks(self, seen: Observation) -> Peaks:
        # Where the potential never left rest, the inputs are taken at their strongest.
        has_traces = np.bincount(self._columns, self._kept[0] != 0, self.n_neurons) > 0
        return Peaks(
            self._highest_so_far(),
            lambda: np.where(has_traces[self._columns], self._kept[0], self._kept[1]),
        )

    def _check(self, seen: Observation) -> bool:
        membrane, is_before = self._membrane, np.cumsum(seen.spiked, axis=0) == 0
        sums = np.array(self._sums)
        if len(sums) < 3 or not sums[is_before].any():
            return False
        # A summed variable may lag its traces by a step.
        pairs = (
            (sums[is_before], seen.potential[is_before]),
            (sums[:-1][is_before[1:]], seen.potential[1:][is_before[1:]]),
        )
        misfit = min(
            np.linalg.norm(v - membrane.rest - membrane.unit * x)
            / max(float(np.linalg.norm(membrane.unit * x)), 1e-300)
            for x, v in pairs
        )
        if misfit <= _MOST_MISFIT:
            return True
        remedy = "No rest or unit explains it, so look for another input, or for a delay"
        for x, v in pairs[::-1]:
            (unit, rest), *_ = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), v)
            if np.linalg.norm(v - rest - unit * x) < _MOST_MISFIT * np.linalg.norm(unit * x):
                remedy = (
                    f"It behaves as with rest={membrane.spelled(rest, 10 * unit)}, "
                    f"unit={membrane.spelled(unit, unit)}; give bind that"
                )
        raise InputError(
            f"weights times {self._options.trace!r} miss the observed potential by {misfit:.0%}, "
            f"so no weight was changed. {remedy}. {SWITCH_OFF}"
        )
