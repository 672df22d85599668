"""Measure whether neurons have found the patterns that are hidden in noise."""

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
        return Measurement(
            metrics,
            {self.name: lambda f: _plot(f, hits, lags, shown[slots], fired.inputs, best[0])},
        )


def _plot(
    figure: Figure, hits: Floats, lags: Floats, shown: Ints, neurons: Ints, best: Ints
) -> None:
    table, latencies = figure.subplots(1, 2)
    image = table.imshow(hits.T, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    table.set(xlabel="neuron", ylabel="pattern", title="Showings answered, in new noise")
    table.locator_params(integer=True, min_n_ticks=1)
    figure.colorbar(image)
    edges = np.linspace(0, lags.max(initial=1), 50).tolist()
    for pattern, neuron in enumerate(best[: len(plots.COLOURS)]):
        own, label = (
            lags[(shown == pattern) & (neurons == neuron)],
            f"{pattern}, by neuron {neuron}",
        )
        latencies.hist(own, edges, color=plots.colour(pattern), alpha=0.7, label=f"pattern {label}")
    latencies.set(
        xlabel="time in the pattern (ms)", ylabel="spikes", title="When the best one fires"
    )
    plots.legend(latencies)
