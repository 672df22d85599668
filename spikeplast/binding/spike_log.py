"""Record the spikes that a group sends, and work out when they reach each synapse."""

from typing import Any

import brian2
import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.brian import array_of
from spikeplast.data.base import offsets_from
from spikeplast.errors import InputError
from .wiring import PlasticSynapses


class SpikeLog(brian2.NetworkOperation):  # type: ignore[misc]
    """Runs on the source's clock, at the moment when the Synapses take its spikes."""

    def __init__(self, wiring: PlasticSynapses, name: str) -> None:
        source, pathway = wiring.synapses.source, wiring.pathway
        self._space = "_spikespace" if pathway is None else pathway.eventspace_name
        if self._space not in source.variables:
            raise InputError(f"{source.name} does not spike; give it a threshold")
        when, order = ("synapses", -1) if pathway is None else (pathway.when, pathway.order)
        super().__init__(self.run, clock=source.clock, when=when, order=order - 1, name=name)
        self._wiring = wiring
        self._by_source = np.argsort(wiring.pre, kind="stable")
        self._offsets = offsets_from(np.bincount(wiring.pre, minlength=len(source)))
        self.times: list[float] = []
        self.sources: list[bytes] = []

    def before_run(self, run_namespace: Any) -> None:
        self._spikes = array_of(self._wiring.synapses.source, self._space)
        self._now = self.clock.variables["t"].get_value()

    def run(self) -> None:
        # A subgroup shares this array with its parent; the last entry counts the spikes.
        if count := self._spikes.item(-1):
            self.times.append(self._now.item())
            self.sources.append(self._spikes[:count].tobytes())

    def arrivals(self) -> tuple[Ints, Floats]:
        """Return the synapse and the time, in seconds, of every delivery, made or still due."""
        source, kind = self._wiring.synapses.source, np.dtype(np.int32)
        sources = np.frombuffer(b"".join(self.sources), kind) - source.start
        times = np.repeat(self.times, [len(each) // kind.itemsize for each in self.sources])
        is_ours = (sources >= 0) & (sources < len(source))
        sources, times = sources[is_ours], times[is_ours]
        counts = np.diff(self._offsets)[sources]
        firsts = self._offsets[sources] - offsets_from(counts)[:-1]
        synapses = self._by_source[np.arange(counts.sum()) + np.repeat(firsts, counts)]
        return synapses, np.repeat(times, counts) + self._wiring.delays(self.clock.dt_)[synapses]

    def forget_before(self, time: float) -> None:
        """Drop the spikes that had reached all their synapses by this time."""
        sent = time - self._wiring.delays(self.clock.dt_).max() - self.clock.dt_ / 2
        first = int(np.searchsorted(self.times, sent))
        del self.times[:first], self.sources[:first]
