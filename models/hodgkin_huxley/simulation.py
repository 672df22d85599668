"""Run a batch on either backend, and make an unstable step an error."""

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


def simulate(
    cell: Cell,
    batch: Batch,
    backend: Backend,
    sample_times: Floats | None = None,
    *,
    until_first_spike: bool = False,
) -> BatchResult:
    """Integrate every run; with `until_first_spike`, later spikes may be left out."""
    require_countable_steps(cell.dt, batch)
    samples = np.empty(0) if sample_times is None else np.clip(sample_times, None, batch.t_stop)
    if backend == "brian2":
        from . import brian2_model

        stable, outcome = brian2_model.integrate(cell, batch, samples)
        _require_stable(stable, cell.dt)
        return outcome

    pieces: dict[int, BatchResult] = {}

    def run(start: int, stop: int) -> None:
        runs = batch.only(np.arange(start, stop))
        with interrupts_deferred():
            stable, *fields = kernel.integrate(cell, runs, samples, until_first_spike)
        _require_stable(stable, cell.dt)
        outcome = BatchResult._make(fields)
        pieces[start] = outcome._replace(spike_run=outcome.spike_run + start)

    in_pieces(run, len(batch.pattern), len(batch.pattern) // _RUNS_PER_PIECE)
    in_order = [pieces[start] for start in sorted(pieces)]
    return BatchResult._make(map(np.concatenate, zip(*in_order, strict=True)))


def require_countable_steps(dt: float, batch: Batch | Spikes) -> None:
    """Refuse a time step that is too small for these trials."""
    count_steps(batch.t_stop - batch.t_start, dt)
    latest = max(abs(batch.t_start), abs(batch.t_stop))
    if 16 * np.spacing(latest) > dt:
        raise InputError(
            f"model.dt = {dt:g} ms is lost in rounding at a time of {latest:g} ms; count spike "
            "times from the start of their trial"
        )


def _require_stable(stable: bool, dt: float) -> None:
    if not stable:
        raise InputError(
            f"model.dt = {dt:g} ms is too large to be stable under this input; lower dt, or "
            "weaken the input: weights are in mS/cm**2, where one spike of 0.5 fires the neuron"
        )
