"""Add up the traces of single spikes by the input that they came from."""

from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.parts import also_in_kernels

# Spikes whose share of the potential has decayed below this leave no trace.
FADED = 1e-12


class TraceBuffer(NamedTuple):
    """Working memory to add up the traces of spikes by input."""

    sums: Floats
    inputs: Ints
    traces: Floats

    @classmethod
    def empty(cls, n_inputs: int) -> Self:
        """Allocate it for this many inputs."""
        return cls(np.zeros(n_inputs), np.empty(n_inputs + 1, np.uint32), np.empty(n_inputs))


@also_in_kernels
def add_trace(buffer: TraceBuffer, n_active: int, source: int, trace: float) -> int:
    """Add one spike's trace to its input's, and return the number of active inputs."""
    before = buffer.sums[source]
    buffer.sums[source] = before + trace
    buffer.inputs[n_active] = source
    return n_active + int((before == 0) & (trace > 0))


@also_in_kernels
def collect_traces(buffer: TraceBuffer, n_active: int) -> tuple[Ints, Floats]:
    """Return the active inputs and their traces, and clear the sums."""
    for slot in range(n_active):
        buffer.traces[slot] = buffer.sums[buffer.inputs[slot]]
        buffer.sums[buffer.inputs[slot]] = 0.0
    return buffer.inputs[:n_active], buffer.traces[:n_active]
