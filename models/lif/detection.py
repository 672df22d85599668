"""Measure whether neurons have found the patterns that are hidden in noise."""

import functools
from typing import Annotated

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Floats, Ints, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Run, Task
from spikeplast.errors import InputError
from spikeplast.parameters import Probability
from spikeplast.units import Time, between
from .hidden_patterns import Showings


class PatternDetection(Measure):
    """Count the hits and false alarms of each neuron for each hidden pattern, in new noise."""

    name = "pattern-detection"
    caption = "How often each neuron answers each hidden pattern, and when the best one fires."
    models = ("lif",)

    lateness: Annotated[Time, between(0, 1e12)] = Time(10)
    """How long after a pattern's end a spike still counts as an answer to it."""
    hits: Probability = 0.95
    """A neuron has found a pattern if it fires for this share of its showings, or more."""
    false_alarms: Probability = 0.01
    """It must also fire in less than this share of the slots without that pattern."""

    def check_task(self, task: Task) -> None:
        if not isinstance(task.test, Showings):
            raise InputError(
                f"measure {self.name!r} needs held-out patterns in noise; use data.type = "
                '"hidden-patterns", or "features" with n_test above 0'
            )

    def measure(self, result: Run, rng: Rng) -> Measurement:
        assert result.task is not None and result.held_out is not None
        test, fired = result.task.test, result.held_out.spikes
        assert isinstance(test, Showings) and fired is not None
        shown, n_slots = test.shown.ravel(), test.shown.shape[1]
        own = np.minimum(fired.times // test.slot_ms, n_slots - 1).astype(int)
        slots, lags = fired.trial_positions() * n_slots + own, fired.times - own * test.slot_ms
        is_late = (
            (lags < self.lateness) & (shown[slots - 1] >= 0) & (shown[slots] != shown[slots - 1])
        )
        slots, lags = slots - is_late, lags + is_late * test.slot_ms
        answered = np.zeros((fired.n_inputs, len(shown)))
        answered[fired.inputs, slots] = 1
        has = shown[:, None] == np.arange(test.n_patterns)
        hits, alarms = (answered @ each / np.maximum(each.sum(axis=0), 1) for each in (has, ~has))
        finds = (hits >= self.hits) & (alarms < self.false_alarms)
        best = np.argmax(finds + hits - alarms, axis=0), np.arange(test.n_patterns)
        metrics = {
            "hits": float(hits[best].min()),
            "false_alarms": float(alarms[best].max()),
            "patterns_found": int(finds.any(axis=0).sum()),
            "all_found": bool(finds.any(axis=0).all()),
            "best_neurons": best[0].tolist(),
        }
        plot = functools.partial(
            _plot,
            hits=hits,
            lags=[lags[(shown[slots] == k) & (fired.inputs == n)] for k, n in enumerate(best[0])],
            neurons=best[0],
            longest=test.slot_ms + self.lateness,
        )
        return Measurement(metrics, {self.name: plot})


def _plot(figure: Figure, hits: Floats, lags: list[Floats], neurons: Ints, longest: float) -> None:
    *tables, latencies = figure.subplots(1, 1 + (hits.size > 1), squeeze=False)[0]
    for table in tables:
        figure.colorbar(table.imshow(hits.T, cmap="Blues", vmin=0, vmax=1, aspect="auto"))
        table.set(xlabel="neuron", ylabel="pattern", title="Share of the showings answered")
        table.locator_params(integer=True, min_n_ticks=1)
    for pattern, own in enumerate(lags[: len(plots.COLOURS)]):
        label = f"pattern {pattern}, neuron {neurons[pattern]}"
        latencies.hist(own, 60, (0, longest), color=plots.colour(pattern), alpha=0.7, label=label)
    latencies.set(xlabel="time in the pattern (ms)", ylabel="spikes", title="Answers in new noise")
    latencies.legend()
