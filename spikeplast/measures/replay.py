"""Check learned weights in Brian2."""

import dataclasses

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Floats, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Model, Rule, Run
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
        if not (model.single_neuron or model.answers_with_spikes) or len(model.backends) < 2:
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
        fast = result.learned.respond(data, "numba")
        replayed = dataclasses.replace(result.learned, model=model).respond(data, "brian2")
        if fast.spikes is not None and replayed.spikes is not None:
            return _compare_trains(fast.spikes, replayed.spikes)
        ours, theirs = (each.columns.get("peak", each.margin) for each in (fast, replayed))
        assert ours is not None and theirs is not None
        metrics = {
            "brian2_agreement": float(np.mean(fast.prediction == replayed.prediction)),
            "brian2_max_peak_difference": float(np.abs(ours - theirs).max()),
            "brian2_patterns": len(data),
        }
        return Measurement(metrics, {"brian2-replay": lambda figure: _plot(figure, ours, theirs)})


def _compare_trains(ours: Spikes, theirs: Spikes) -> Measurement:
    """Pair off the spikes of each neuron in each trial, if it has equally many on both backends."""
    trains = [each.trial_positions() * each.n_inputs + each.inputs for each in (ours, theirs)]
    agrees = np.equal(*(np.bincount(each, minlength=len(ours) * ours.n_inputs) for each in trains))
    exact, stepped = (
        spikes.times[agrees[train]][np.argsort(train[agrees[train]], kind="stable")]
        for spikes, train in zip((ours, theirs), trains, strict=True)
    )
    lags = stepped - exact
    metrics = {
        "brian2_agreement": float(agrees.mean()),
        "brian2_median_lag_ms": float(np.median(np.abs(lags))) if len(lags) else None,
        "brian2_patterns": len(ours),
    }

    def plot(figure: Figure) -> None:
        axes = figure.subplots()
        axes.hist(lags, 40, color=plots.colour(0))
        axes.set(xlabel="spike time in Brian2 less numba (ms)", ylabel="spikes")
        axes.set_title("Replay in Brian2, where a neuron fires equally often")

    return Measurement(metrics, {"brian2-replay": plot})


def _plot(figure: Figure, ours: Floats, theirs: Floats) -> None:
    both, difference = figure.subplots(1, 2)
    both.axline((ours.min(), ours.min()), slope=1, color="0.7", linewidth=1)
    both.plot(ours, theirs, ".", color=plots.colour(0), markersize=3)
    both.set(xlabel="peak in numba", ylabel="peak in Brian2", title="Replay in Brian2")
    difference.plot(ours, theirs - ours, ".", color=plots.colour(0), markersize=3)
    difference.set(xlabel="peak in numba", ylabel="Brian2 less numba")
