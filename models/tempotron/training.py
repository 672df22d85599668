"""Set up the training of a continuous-time tempotron: at the exact peak, or through bins."""

from collections.abc import Callable

import numpy as np

from spikeplast.arrays import Bools, Floats, State
from spikeplast.backends.rule_compiler import require_finite
from spikeplast.contracts import Job, Trainer
from spikeplast.data.binning import bin_spikes
from spikeplast.families.tempotron import WEIGHT_VALUES, Neuron, Scale
from spikeplast.families.tempotron.epochs import Engine
from spikeplast.families.tempotron.training import OnlineTrainer, TempotronNumbaTrainer, peaks_of
from spikeplast.psp import PSP
from spikeplast.seeds import branch
from spikeplast.units import Time
from .binned_engine import BinnedEngine
from .event_engine import EventEngine

_RANDOM_NEURONS = 16
_EPOCHS_BETWEEN_TESTS = 4


def start(
    job: Job,
    neuron: Neuron,
    taus: tuple[float, float],
    dt: float,
    threshold: float | None,
    bin_threshold: float | None,
    weights: Floats | None,
) -> Trainer:
    """Return the trainer for this backend and this rule."""
    spikes, psp, n_bins = job.data, PSP.of(*taus), job.rule.time_bins()
    events = EventEngine.allocate(spikes, psp, job.rule.shunts(), keep=True)
    engine = BinnedEngine.of(spikes, psp, n_bins) if n_bins else events
    is_numba = job.backend == "numba"
    events.lay_out()
    given = bin_threshold if n_bins else threshold
    # Trailing silent inputs would change the order of a later sum, and so its last bit.
    rates = np.trim_zeros(spikes.counts_by_unit(), "b") / (len(spikes) * spikes.duration)
    scale = Scale(given or _unbiased_threshold(engine, neuron, job), psp.trace_norm(rates))
    trainer: OnlineTrainer
    if not is_numba:
        from spikeplast.binding.tempotron.brian2_model import Drive, TempotronBrianTrainer

        tau_m, tau_s = map(Time, taus)
        if n_bins:
            drive = Drive.of_bins(bin_spikes(spikes, n_bins, tau_m=tau_m, tau_s=tau_s))
        else:
            drive = Drive.of_spikes(spikes, tau_m, tau_s, dt)
        trainer = TempotronBrianTrainer(job, neuron, scale, drive, weights)
    else:
        trainer = TempotronNumbaTrainer(job, neuron, scale, engine, weights)
    if not n_bins:
        return trainer
    return ThroughBins(trainer, lambda w: peaks_of(events, w, len(spikes)), threshold)


def _unbiased_threshold(engine: Engine, neuron: Neuron, job: Job) -> float:
    """Return the threshold at which random weights fire as often as the labels ask."""
    low, high = WEIGHT_VALUES.get(neuron.synapses, (-1, 1))
    draws = branch(job.rng).random((neuron.n_inputs, _RANDOM_NEURONS)).T
    weights = np.where(draws < 0.5, low, high).astype(np.int8)
    peaks = [peaks_of(engine, np.ascontiguousarray(row), len(job.data)) for row in weights]
    silent_fraction = np.clip(1 - job.data.labels.mean(), 0.02, 0.98)
    # With few spikes that quantile can be rest itself, or a peak that a weight of 1 only ties.
    return max(float(np.quantile(peaks, silent_fraction)), 0.5) * (1 - 1e-6)


def fewest_errors_threshold(peaks: Floats, should_fire: Bools) -> float:
    """Return the positive threshold that classifies these peaks best, midway between two."""
    order = np.argsort(peaks)
    levels = np.concatenate([[0.0], peaks[order], [peaks.max() + 1]])
    # Each peak that the threshold passes on its way up adds an error or removes one.
    errors = np.concatenate([[0], np.cumsum(np.where(should_fire[order], 1, -1))])
    usable = np.flatnonzero(np.diff(levels) > 0)
    best = usable[np.argmin(errors[usable])]
    return float(levels[best] + levels[best + 1]) / 2


class ThroughBins(Trainer):
    """Learns in time bins, and keeps the state that does best in continuous time."""

    def __init__(
        self, inner: OnlineTrainer, exact_peaks: Callable[[Floats], Floats], threshold: float | None
    ) -> None:
        self.inner, self.exact_peaks, self.threshold = inner, exact_peaks, threshold
        self.arrays = inner.arrays

    @property
    def done(self) -> bool:
        return bool(self.inner.fewest_judged == 0)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        inner, epoch = self.inner, first_epoch
        curve = []
        while epoch < first_epoch + n_epochs and not self.done:
            next_test = (epoch // _EPOCHS_BETWEEN_TESTS + 1) * _EPOCHS_BETWEEN_TESTS
            epochs = np.arange(epoch, min(next_test, first_epoch + n_epochs))
            curve.append(inner.present(epoch, inner.rule.robustness(epochs) * inner.threshold, -1))
            require_finite(inner.state, inner.rule.name)
            epoch += len(curve[-1])
            if epoch == next_test:
                self._test()
        return inner.error_rates(curve)

    def _test(self) -> None:
        peaks = self.exact_peaks(self.inner.state["weights"])
        threshold = self.threshold or fewest_errors_threshold(peaks, self.inner.signs > 0)
        self.inner.judge(peaks, threshold)

    def learned(self) -> State:
        self._test()
        return self.inner.best_state()
