"""The neuron of Rubin, Monasson and Sompolinsky (2010), eqs. 13 to 19, as plain numbers.

Potentials are in mV, times in ms, conductances in mS/cm² and currents in µA/cm². The membrane's
capacitance is 1 µF/cm², so a current is also a slope in mV/ms.
"""

from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.data import Spikes

G_LEAK, G_NA, G_K = 0.05, 100.0, 40.0
E_LEAK, E_NA, E_K = -65.0, 55.0, -80.0
E_EXCITATORY, E_INHIBITORY = 0.0, -80.0
PHI, TAU_A = 0.1, 20.0

SPIKE_LEVEL = 0.0
VARIABLES = {
    "potential": "mV",
    "h": "dimensionless",
    "n": "dimensionless",
    "b": "dimensionless",
    "g_excitatory": "mS/cm**2",
    "g_inhibitory": "mS/cm**2",
}


class Cell(NamedTuple):
    """The adjustable parameters of the neuron."""

    g_a: float
    tau_synapse: float
    dt: float
    start: tuple[float, float, float, float]
    """v, h, n and b at the start of a trial."""


class Batch(NamedTuple):
    """Independent runs: run k gives `pattern[k]` and `current[k]` to `scale * weights[neuron[k]]`.

    The patterns are laid out as in `Spikes`.
    """

    offsets: Ints
    inputs: Ints
    times: Floats
    t_start: float
    t_stop: float
    weights: Floats
    scale: float
    pattern: Ints
    neuron: Ints
    current: Floats

    @classmethod
    def of(cls, spikes: Spikes, weights: Array) -> Self:
        """Run each pattern once. Several rows of weights share the patterns in equal blocks."""
        rows = np.array(weights, np.float64, order="C", ndmin=2)
        patterns = np.arange(len(spikes))
        return cls(
            np.require(spikes.offsets, np.int64, ["C", "W"]),
            np.require(spikes.inputs, np.uint32, ["C", "W"]),
            np.require(spikes.times, np.float64, ["C", "W"]),
            float(spikes.t_start),
            float(spikes.t_stop),
            rows,
            1.0,
            patterns,
            patterns * len(rows) // len(spikes),
            np.zeros(len(spikes)),
        )

    @classmethod
    def injecting(cls, currents: Floats, duration: float) -> Self:
        """Run each constant current once, with no input spikes."""
        first = np.zeros(len(currents), np.int64)
        no_spikes = np.zeros(2, np.int64), np.empty(0, np.uint32), np.empty(0)
        return cls(*no_spikes, 0.0, float(duration), np.zeros((1, 1)), 1.0, first, first, currents)

    def only(self, runs: Ints) -> Self:
        """Keep some of the runs."""
        return self._replace(
            pattern=self.pattern[runs], neuron=self.neuron[runs], current=self.current[runs]
        )


class BatchResult(NamedTuple):
    """The peaks, spikes and sampled states of a batch."""

    peak: Floats
    """The top of the first spike, or the highest potential of a silent run."""
    peak_time: Floats
    spike_run: Ints
    spike_time: Floats
    states: Floats
    """[run, sample, variable], with the variables in the order of VARIABLES."""

    @property
    def fired(self) -> Bools:
        """Which runs spiked."""
        return self.peak >= SPIKE_LEVEL

    def spikes_of(self, run: int) -> Floats:
        """Return the times at which one run rose through the spike level."""
        return np.extract(self.spike_run == run, self.spike_time)
