"""Record the spikes that the source of a Brian2 `Synapses` sends, and compute their arrivals.

An *arrival* is one spike at one synapse, after that synapse's delay. In a step, the log only copies
the indices of the neurons that fired. It computes the arrivals later, when a rule needs them.
All times are in seconds.
"""

import brian2
import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.brian import array_of
from spikeplast.data.base import offsets_from
from .wiring import PlasticSynapses, require_spikes

_INDEX_TYPE = np.dtype(np.int32)


class SpikeLog(brian2.NetworkOperation):  # type: ignore[misc]
    """Runs on the source's clock, just before the Synapses take its spikes."""

    def __init__(self, wiring: PlasticSynapses, name: str) -> None:
        source = wiring.synapses.source
        require_spikes(source, wiring.spike_variable)
        when, order = wiring.delivery_slot()
        super().__init__(self.run, clock=source.clock, when=when, order=order - 1, name=name)
        self._wiring = wiring
        # Source n has the synapses `_by_source[_offsets[n] : _offsets[n + 1]]`.
        self._by_source = np.argsort(wiring.pre, kind="stable")
        self._offsets = offsets_from(np.bincount(wiring.pre, minlength=len(source)))
        self.times: list[float] = []
        """The time of each step that had a spike."""
        self.sources: list[bytes] = []
        """For each of those steps, the neurons that fired. Bytes are the fastest way to copy."""

    def before_run(self, run_namespace: dict[str, object]) -> None:
        self._spikes = array_of(self._wiring.synapses.source, self._wiring.spike_variable)
        self._now = self.clock.variables["t"].get_value()

    def run(self) -> None:
        # Brian2 lists the neurons that fired at the start of the array, and their number last.
        count = self._spikes.item(-1)
        if count:
            self.times.append(self._now.item())
            self.sources.append(self._spikes[:count].tobytes())

    def arrivals(self) -> tuple[Ints, Floats]:
        """Return the synapse and the time of every arrival, also of those in the future."""
        group = self._wiring.synapses.source
        n_in_step = [len(step) // _INDEX_TYPE.itemsize for step in self.sources]
        times = np.repeat(self.times, n_in_step)
        # A subgroup shares its array of spikes with the whole group.
        sources = np.frombuffer(b"".join(self.sources), _INDEX_TYPE) - group.start
        is_ours = (sources >= 0) & (sources < len(group))
        sources = sources[is_ours]
        times = times[is_ours]

        # Replace each spike by the list of its source's synapses.
        n_synapses = np.diff(self._offsets)[sources]
        shifts = self._offsets[sources] - offsets_from(n_synapses)[:-1]
        synapses = self._by_source[np.arange(n_synapses.sum()) + np.repeat(shifts, n_synapses)]
        delays = self._wiring.delays(self.clock.dt_)
        return synapses, np.repeat(times, n_synapses) + delays[synapses]

    def forget_before(self, time: float) -> None:
        """Drop the spikes that were sent more than the longest delay before this time."""
        longest_delay = self._wiring.delays(self.clock.dt_).max()
        first_kept = int(np.searchsorted(self.times, time - longest_delay - self.clock.dt_ / 2))
        del self.times[:first_kept]
        del self.sources[:first_kept]
