"""Simulate a batch of Hodgkin-Huxley neurons on either backend, and check that it was stable.

A run is one neuron with one input pattern. The numba backend divides the runs among threads.
"""

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.backends.jit import interrupts_deferred
from spikeplast.backends.threads import in_pieces
from spikeplast.contracts import Backend
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from spikeplast.limits import count_steps
from . import kernel
from .cell import Batch, BatchResult, Cell

_RUNS_PER_PIECE = 16 * kernel.WIDTH
"""A thread gets at least this many runs at a time. The kernel simulates WIDTH side by side."""
_LEAST_FLOATS_PER_STEP = 16
"""A time step must span this many neighbouring floats, or rounding would distort it."""


def simulate(
    cell: Cell,
    batch: Batch,
    backend: Backend,
    sample_times: Floats | None = None,
    *,
    until_first_spike: bool = False,
) -> BatchResult:
    """Simulate every run, and sample its state at `sample_times`.

    With `until_first_spike`, numba ends a run just after the top of its first spike. `peak` and
    `peak_time` are the same, but later spikes are missing and later samples are 0.
    """
    require_countable_steps(cell.dt, batch)
    samples = np.empty(0) if sample_times is None else np.clip(sample_times, None, batch.t_stop)
    if backend == "brian2":
        from . import brian2_model

        stable, outcome = brian2_model.integrate(cell, batch, samples)
        _require_stable(stable, cell.dt)
        return outcome

    pieces: dict[int, BatchResult] = {}

    def simulate_piece(start: int, stop: int) -> None:
        runs = batch.only(np.arange(start, stop))
        with interrupts_deferred():
            stable, outcome = kernel.integrate(cell, runs, samples, until_first_spike)
        _require_stable(stable, cell.dt)
        pieces[start] = outcome._replace(spike_run=outcome.spike_run + start)

    n_runs = len(batch.pattern)
    in_pieces(simulate_piece, n_items=n_runs, n_pieces=n_runs // _RUNS_PER_PIECE)
    in_order = [pieces[start] for start in sorted(pieces)]
    return BatchResult(
        peak=np.concatenate([piece.peak for piece in in_order]),
        peak_time=np.concatenate([piece.peak_time for piece in in_order]),
        spike_run=np.concatenate([piece.spike_run for piece in in_order]),
        spike_time=np.concatenate([piece.spike_time for piece in in_order]),
        states=np.concatenate([piece.states for piece in in_order]),
    )


def require_countable_steps(dt: float, batch: Batch | Spikes) -> None:
    """Refuse a time step that is too small for these trials."""
    count_steps(batch.t_stop - batch.t_start, dt)  # Raises if there are too many.
    latest = max(abs(batch.t_start), abs(batch.t_stop))
    if _LEAST_FLOATS_PER_STEP * np.spacing(latest) > dt:
        raise InputError(
            f"model.dt = {dt:g} ms is lost in rounding at a time of {latest:g} ms; count spike "
            "times from the start of their trial"
        )


def _require_stable(stable: bool, dt: float) -> None:
    if not stable:
        raise InputError(
            f"model.dt = {dt:g} ms is too large to be stable under this input; lower dt, or "
            "use smaller weights (they are in mS/cm**2, and one spike of 0.5 fires the neuron)"
        )
