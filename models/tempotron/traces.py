"""Add up the traces of single spikes by the input that they came from.

A spike's trace is its contribution to the peak of the potential, per unit of weight. An input is
active if it has a positive trace. Call `add_trace` for each spike, and then `collect_traces`.
"""

from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.inline_helpers import array_helper, inline_helper

# A spike whose contribution has decayed below this is left out.
FADED = 1e-12


class TraceBuffer(NamedTuple):
    """Working memory to add up the traces of spikes by input."""

    sums: Floats
    """The sum so far, for every input."""
    inputs: Ints
    """The active inputs, in the order in which they appeared, and one spare place."""
    traces: Floats
    """The final sum for each entry of `inputs`."""

    @classmethod
    def empty(cls, n_inputs: int) -> Self:
        """Allocate it for this many inputs."""
        return cls(
            sums=np.zeros(n_inputs),
            inputs=np.empty(n_inputs + 1, np.uint32),
            traces=np.empty(n_inputs),
        )


@inline_helper
def add_trace(buffer: TraceBuffer, n_active: int, source: int, trace: float) -> int:
    """Add one spike's trace to its input's, and return the number of active inputs."""
    before = buffer.sums[source]
    buffer.sums[source] = before + trace
    # Writing always, and counting only a new input, avoids a branch that is hard to predict.
    buffer.inputs[n_active] = source
    is_new = (before == 0) & (trace > 0)
    return n_active + int(is_new)


@array_helper
def collect_traces(buffer: TraceBuffer, n_active: int) -> tuple[Ints, Floats]:
    """Return the active inputs and their traces, and clear the sums."""
    for slot in range(n_active):
        buffer.traces[slot] = buffer.sums[buffer.inputs[slot]]
        buffer.sums[buffer.inputs[slot]] = 0.0
    return buffer.inputs[:n_active], buffer.traces[:n_active]
