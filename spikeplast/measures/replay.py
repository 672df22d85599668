"""Check learned weights in Brian2: present the same patterns on both backends, and compare.

A neuron that classifies is compared by its peak potentials, and one that answers with spikes by its
spike trains.
"""

import dataclasses

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Floats, Ints, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Model, Response, Rule, Run
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from spikeplast.parameters import Count
from spikeplast.pipeline.trained_model import TrainedModel
from spikeplast.units import Duration

__all__ = ["Brian2Replay"]


class Brian2Replay(Measure):
    """Present the patterns to the Brian2 network, and compare its answers with numba's."""

    name = "brian2-replay"
    caption = "The exact answers against those of Brian2's network, which has a time step."

    dt: Duration | None = None
    """Brian2's time step, if it is not to be the model's."""
    n_patterns: Count = 500
    """The most patterns to replay, taken from the classes in turn."""

    def check(self, model: Model, rule: Rule | None) -> None:
        has_comparable_answers = model.single_neuron or model.answers_with_spikes
        if not has_comparable_answers or len(model.backends) < 2:
            raise InputError(
                f"measure {self.name!r} does not fit model {model.name!r}: it compares the "
                'answers of a deterministic neuron. Use backend = "brian2" instead'
            )
        if self.dt is not None and "dt" not in type(model).model_fields:
            raise InputError(f"measure.dt: model {model.name!r} has no time step; leave it out")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        data = result.data.select(result.data.sample(self.n_patterns))
        model = result.model if self.dt is None else result.model.replace(dt=self.dt)
        assert isinstance(result.learned, TrainedModel)
        in_numba = result.learned.respond(data, "numba")
        in_brian2 = dataclasses.replace(result.learned, model=model).respond(data, "brian2")
        if in_numba.spikes is not None and in_brian2.spikes is not None:
            return _compare_trains(in_numba.spikes, in_brian2.spikes)
        return _compare_peaks(in_numba, in_brian2)


def _compare_peaks(in_numba: Response, in_brian2: Response) -> Measurement:
    peaks = _peaks_of(in_numba)
    brian2_peaks = _peaks_of(in_brian2)
    metrics = {
        "brian2_agreement": float(np.mean(in_numba.prediction == in_brian2.prediction)),
        "brian2_max_peak_difference": float(np.abs(peaks - brian2_peaks).max()),
        "brian2_patterns": len(peaks),
    }

    def plot(figure: Figure) -> None:
        both, difference = figure.subplots(1, 2)
        both.axline((peaks.min(), peaks.min()), slope=1, color="0.7", linewidth=1)
        both.plot(peaks, brian2_peaks, ".", color=plots.colour(0), markersize=3)
        both.set(xlabel="peak in numba", ylabel="peak in Brian2", title="Replay in Brian2")
        difference.plot(peaks, brian2_peaks - peaks, ".", color=plots.colour(0), markersize=3)
        difference.set(xlabel="peak in numba", ylabel="Brian2 minus numba")

    return Measurement(metrics, {"brian2-replay": plot})


def _peaks_of(response: Response) -> Floats:
    peaks = response.columns.get("peak", response.margin)
    assert peaks is not None
    return np.asarray(peaks)


def _compare_trains(in_numba: Spikes, in_brian2: Spikes) -> Measurement:
    """Compare spike times in the trains that have equally many spikes on both backends."""
    n_trains = len(in_numba) * in_numba.n_inputs
    counts = np.bincount(_train_of_spike(in_numba), minlength=n_trains)
    brian2_counts = np.bincount(_train_of_spike(in_brian2), minlength=n_trains)
    has_equal_count = counts == brian2_counts

    def paired_times(spikes: Spikes) -> Floats:
        trains = _train_of_spike(spikes)
        is_paired = has_equal_count[trains]
        order = np.argsort(trains[is_paired], kind="stable")
        return np.asarray(spikes.times[is_paired][order])

    lags = paired_times(in_brian2) - paired_times(in_numba)
    metrics = {
        "brian2_agreement": float(has_equal_count.mean()),
        "brian2_median_lag_ms": float(np.median(np.abs(lags))) if len(lags) > 0 else None,
        "brian2_patterns": len(in_numba),
    }

    def plot(figure: Figure) -> None:
        axes = figure.subplots()
        axes.hist(lags, bins=40, color=plots.colour(0))
        axes.set(xlabel="spike time in Brian2 minus numba (ms)", ylabel="spikes")
        axes.set_title("Replay in Brian2, where a neuron fires equally often")

    return Measurement(metrics, {"brian2-replay": plot})


def _train_of_spike(spikes: Spikes) -> Ints:
    """Number the trains: there is one for each neuron in each trial."""
    return spikes.trial_positions() * spikes.n_inputs + spikes.inputs
