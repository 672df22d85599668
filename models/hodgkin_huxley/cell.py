"""The constants of the Hodgkin-Huxley neuron, and the input and the output of a simulation.

The neuron is that of Rubin, Monasson and Sompolinsky (2010), supplement, eqs. 13 to 19. It has a
potential v, and three gates between 0 and 1: h inactivates the sodium current, n activates the
potassium current, and b inactivates the A-current (a slow potassium current).

Potentials are in mV, times in ms, conductances in mS/cm² and currents in µA/cm². The membrane's
capacitance is 1 µF/cm², so a current is also a slope in mV/ms.
"""

from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.data import Spikes

# The conductances when all channels are open.
G_LEAK = 0.05
G_NA = 100.0
G_K = 40.0

# The reversal potentials.
E_LEAK = -65.0
E_NA = 55.0
E_K = -80.0
E_EXCITATORY = 0.0
E_INHIBITORY = -80.0

PHI = 0.1
"""The factor in the time constants of the gates h and n."""
TAU_A = 20.0
"""The time constant of the gate b."""
SPIKE_LEVEL = 0.0
"""A spike is an upward crossing of this potential."""

VARIABLES = {
    "potential": "mV",
    "h": "dimensionless",
    "n": "dimensionless",
    "b": "dimensionless",
    "g_excitatory": "mS/cm**2",
    "g_inhibitory": "mS/cm**2",
}
"""The state variables of the neuron, with their units."""


class InitialState(NamedTuple):
    """The potential and the gates at the start of a trial."""

    v: float
    h: float
    n: float
    b: float


class Cell(NamedTuple):
    """The adjustable parameters of the neuron."""

    g_a: float
    """The largest conductance of the A-current."""
    tau_synapse: float
    """The decay time of both synaptic conductances."""
    dt: float
    start: InitialState


class Batch(NamedTuple):
    """Independent simulations of one neuron each, called runs.

    Run k gets the spikes of the pattern `pattern[k]` and the constant current `current[k]`. Its
    weights are `scale * weights[neuron[k]]`.
    """

    offsets: Ints
    """The spikes of pattern p are those from `offsets[p]` up to `offsets[p + 1]`."""
    inputs: Ints
    """The input of each spike."""
    times: Floats
    """The time of each spike, in rising order within a pattern."""
    t_start: float
    t_stop: float
    weights: Floats
    """[neuron, input]. A negative weight is inhibitory."""
    scale: float
    pattern: Ints
    neuron: Ints
    current: Floats

    @classmethod
    def of(cls, spikes: Spikes, weights: Array) -> Self:
        """Run each pattern once. Several rows of weights share the patterns in equal blocks."""
        rows = np.array(weights, np.float64, order="C", ndmin=2)
        patterns = np.arange(len(spikes))
        # Arrays of the same types and layout need only one compiled kernel.
        return cls(
            offsets=np.require(spikes.offsets, np.int64, ["C", "W"]),
            inputs=np.require(spikes.inputs, np.uint32, ["C", "W"]),
            times=np.require(spikes.times, np.float64, ["C", "W"]),
            t_start=float(spikes.t_start),
            t_stop=float(spikes.t_stop),
            weights=rows,
            scale=1.0,
            pattern=patterns,
            neuron=patterns * len(rows) // len(spikes),
            current=np.zeros(len(spikes)),
        )

    @classmethod
    def injecting(cls, currents: Floats, duration: float) -> Self:
        """Run each constant current once, with no input spikes."""
        return cls(
            offsets=np.zeros(2, np.int64),
            inputs=np.empty(0, np.uint32),
            times=np.empty(0),
            t_start=0.0,
            t_stop=float(duration),
            weights=np.zeros((1, 1)),
            scale=1.0,
            pattern=np.zeros(len(currents), np.int64),
            neuron=np.zeros(len(currents), np.int64),
            current=currents,
        )

    def only(self, runs: Ints) -> Self:
        """Return a batch with only these runs."""
        return self._replace(
            pattern=self.pattern[runs], neuron=self.neuron[runs], current=self.current[runs]
        )


class BatchResult(NamedTuple):
    """The peaks, spikes and sampled states of a batch."""

    peak: Floats
    """For each run, the top of its first spike, or its highest potential if silent; absolute mV."""
    peak_time: Floats
    spike_run: Ints
    """For each output spike, the run that fired it."""
    spike_time: Floats
    states: Floats
    """[run, sample, variable], with the variables in the order of VARIABLES."""

    @property
    def fired(self) -> Bools:
        """Which runs spiked."""
        return self.peak >= SPIKE_LEVEL

    @property
    def potentials(self) -> Floats:
        """The sampled potentials, as [run, sample]."""
        return self.states[:, :, 0]

    def spikes_of(self, run: int) -> Floats:
        """Return the times at which one run rose through the spike level."""
        return np.extract(self.spike_run == run, self.spike_time)
