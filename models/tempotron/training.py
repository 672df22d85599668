"""Set up the training of a continuous-time tempotron.

A rule learns at the exact peak of the potential, unless it asks for time bins. Then it learns at
the highest bin, and the weights are tested in continuous time every few epochs.

An engine holds the patterns and finds their peaks. The potential is 0 at rest.
"""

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
    *,
    tau_m: float,
    tau_s: float,
    dt: float,
    threshold: float | None,
    bin_threshold: float | None,
    weights: Floats | None,
) -> Trainer:
    """Return the trainer for the job's backend and rule, starting from `weights` if given.

    `threshold` holds in continuous time, and `bin_threshold` in time bins. The rule learns with
    one of them, the `learning_threshold`. One that is None is fitted. `dt` is Brian2's step, in ms.
    """
    spikes = job.data
    psp = PSP.of(tau_m, tau_s)
    n_bins = job.rule.time_bins()
    # To shunt is to ignore input after firing. In bins, the training loop alone sees to that.
    exact_engine = EventEngine.of(spikes, psp, shunts=job.rule.shunts())
    engine: Engine = exact_engine
    learning_threshold = threshold
    if n_bins:
        engine = BinnedEngine.of(spikes, psp, n_bins)
        learning_threshold = bin_threshold
    if learning_threshold is None:
        learning_threshold = _unbiased_threshold(engine, neuron, job)
    # `trace_norm`, the typical length of the vector of traces, sums over the inputs. Silent inputs
    # at the end are dropped, because even zeros change how NumPy rounds a sum.
    rates = np.trim_zeros(spikes.counts_by_unit(), "b") / (len(spikes) * spikes.duration)
    scale = Scale(threshold=learning_threshold, trace_norm=psp.trace_norm(rates))
    trainer: OnlineTrainer
    if job.backend == "numba":
        trainer = TempotronNumbaTrainer(job, neuron, scale, engine, weights)
    else:
        from spikeplast.binding.tempotron.brian2_model import Drive, TempotronBrianTrainer

        if n_bins:
            drive = Drive.of_bins(bin_spikes(spikes, n_bins, tau_m=Time(tau_m), tau_s=Time(tau_s)))
        else:
            drive = Drive.of_spikes(spikes, Time(tau_m), Time(tau_s), dt)
        trainer = TempotronBrianTrainer(job, neuron, scale, drive, weights)
    if not n_bins:
        return trainer
    return ThroughBins(trainer, lambda w: peaks_of(exact_engine, w, len(spikes)), threshold)


def _unbiased_threshold(engine: Engine, neuron: Neuron, job: Job) -> float:
    """Return the threshold at which random weights fire as often as the labels ask."""
    low, high = WEIGHT_VALUES.get(neuron.synapses, (-1, 1))  # Real synapses are tried with +-1.
    # A separate random stream, drawn input by input: more inputs then change no other draw.
    draws = branch(job.rng).random((neuron.n_inputs, _RANDOM_NEURONS)).T
    weights = np.where(draws < 0.5, low, high).astype(np.int8)
    peaks = [peaks_of(engine, np.ascontiguousarray(row), len(job.data)) for row in weights]
    silent_fraction = np.clip(1 - job.data.labels.mean(), 0.02, 0.98)
    # With few spikes, the quantile can be 0, or exactly the peak of one PSP. So the threshold is
    # at least half of that peak, and is lowered a little so that such a peak passes it.
    return max(float(np.quantile(peaks, silent_fraction)), 0.5) * (1 - 1e-6)


def fewest_errors_threshold(peaks: Floats, should_fire: Bools) -> float:
    """Return the positive threshold that classifies these peaks best, midway between two.

    No peak is negative, because the potential starts at rest.
    """
    order = np.argsort(peaks)
    levels = np.concatenate([[0.0], peaks[order], [peaks.max() + 1]])
    # Raising the threshold past a peak adds an error if that pattern should fire, and else
    # removes one.
    errors = np.concatenate([[0], np.cumsum(np.where(should_fire[order], 1, -1))])
    usable = np.flatnonzero(np.diff(levels) > 0)
    best = usable[np.argmin(errors[usable])]
    return float(levels[best] + levels[best + 1]) / 2


class ThroughBins(Trainer):
    """Lets `inner` learn in time bins, and keeps the state that does best in continuous time.

    `exact_peaks(weights)` returns the peaks in continuous time. If `threshold` is None, each test
    uses the threshold with the fewest errors. `inner.judge` counts the errors of a test, and keeps
    the best state and its count, `fewest_judged`.
    """

    def __init__(
        self, inner: OnlineTrainer, exact_peaks: Callable[[Floats], Floats], threshold: float | None
    ) -> None:
        self.inner = inner
        self.exact_peaks = exact_peaks
        self.threshold = threshold
        self.arrays = inner.arrays  # What a checkpoint saves.

    @property
    def done(self) -> bool:
        return bool(self.inner.fewest_judged == 0)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        inner = self.inner
        epoch = first_epoch
        curve = []
        while epoch < first_epoch + n_epochs and not self.done:
            next_test = (epoch // _EPOCHS_BETWEEN_TESTS + 1) * _EPOCHS_BETWEEN_TESTS
            epochs = np.arange(epoch, min(next_test, first_epoch + n_epochs))
            # The robustness is the required margin, as a fraction of the threshold.
            margins = inner.rule.robustness(epochs) * inner.threshold
            # No epoch has -1 errors, so none ends the call early.
            curve.append(inner.present(epoch, margins, target_errors=-1))
            require_finite(inner.state, inner.rule.name)
            epoch += len(curve[-1])
            if epoch == next_test:
                self._test()
        return inner.error_rates(curve)

    def _test(self) -> None:
        peaks = self.exact_peaks(self.inner.state["weights"])
        threshold = self.threshold
        if threshold is None:
            threshold = fewest_errors_threshold(peaks, self.inner.signs > 0)
        self.inner.judge(peaks, threshold)

    def learned(self) -> State:
        self._test()
        return self.inner.best_state()
