"""Measure whether neurons have found the patterns that are hidden in noise.

The held-out data are cut into *slots* of equal length, and each slot holds one pattern or noise. A
neuron *answers* a slot if it fires in it. For each neuron and pattern, the hit rate is the share of
the pattern's slots that the neuron answers, and the false-alarm rate is the share of all other
slots that it answers. The metrics take each pattern's best neuron, and then the worst pattern.
"""

import functools
from typing import Annotated

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Bools, Floats, Ints, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Run, Task
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from spikeplast.parameters import Probability
from spikeplast.units import Time, between
from .hidden_patterns import NOISE, SlottedSpikes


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
        if not isinstance(task.test, SlottedSpikes):
            raise InputError(
                f"measure {self.name!r} needs held-out patterns in noise; use data.type = "
                '"hidden-patterns", or "features" with n_test above 0'
            )

    def measure(self, result: Run, rng: Rng) -> Measurement:
        assert result.task is not None and result.held_out is not None
        test = result.task.test
        fired = result.held_out.spikes
        assert isinstance(test, SlottedSpikes) and fired is not None
        slots, latencies = self._slot_of_each_spike(test, fired)
        shown = test.shown.ravel()

        answered = np.zeros((fired.n_inputs, len(shown)))  # [neuron, slot]
        answered[fired.inputs, slots] = 1
        patterns = np.arange(test.n_patterns)
        is_shown = shown[:, None] == patterns  # [slot, pattern]
        hits = _share_answered(answered, is_shown)  # [neuron, pattern]
        false_alarms = _share_answered(answered, ~is_shown)
        has_found = (hits >= self.hits) & (false_alarms < self.false_alarms)
        # The bonus of 1 ranks the neurons that have found a pattern first.
        scores = np.where(has_found, 1, 0) + hits - false_alarms
        best_neurons = np.argmax(scores, axis=0)
        is_found = has_found.any(axis=0)
        metrics = {
            "hits": float(hits[best_neurons, patterns].min()),
            "false_alarms": float(false_alarms[best_neurons, patterns].max()),
            "patterns_found": int(is_found.sum()),
            "all_found": bool(is_found.all()),
            "best_neurons": best_neurons.tolist(),
        }
        best_latencies = [
            latencies[(shown[slots] == pattern) & (fired.inputs == neuron)]
            for pattern, neuron in enumerate(best_neurons)
        ]
        plot = functools.partial(
            _plot,
            hits=hits,
            latencies=best_latencies,
            neurons=best_neurons,
            longest_latency=test.slot_ms + self.lateness,
        )
        return Measurement(metrics, {self.name: plot})

    def _slot_of_each_spike(self, test: SlottedSpikes, fired: Spikes) -> tuple[Ints, Floats]:
        """Return the slot that each output spike answers, and its ms since that slot's start.

        The slots are numbered through all trials.
        """
        _, n_slots = test.shown.shape
        slots_in_trial = np.minimum(fired.times // test.slot_ms, n_slots - 1).astype(int)
        slots = fired.trial_positions() * n_slots + slots_in_trial
        latencies = fired.times - slots_in_trial * test.slot_ms
        # A spike soon after a pattern's end counts for that pattern. Each trial ends with noise, so
        # no spike moves into another trial.
        shown = test.shown.ravel()
        follows_pattern = (shown[slots - 1] != NOISE) & (shown[slots] != shown[slots - 1])
        is_late = follows_pattern & (latencies < self.lateness)
        slots[is_late] -= 1
        latencies[is_late] += test.slot_ms
        return slots, latencies


def _share_answered(answered: Floats, selected: Bools) -> Floats:
    """Return [neuron, pattern]: the share of the slots in `selected[:, pattern]` with a spike."""
    return np.asarray(answered @ selected / np.maximum(selected.sum(axis=0), 1))


def _plot(
    figure: Figure, hits: Floats, latencies: list[Floats], neurons: Ints, longest_latency: float
) -> None:
    """Draw the table of hit rates, and when each pattern's best neuron fires."""
    if hits.size > 1:
        table, histogram = figure.subplots(1, 2)
        figure.colorbar(table.imshow(hits.T, cmap="Blues", vmin=0, vmax=1, aspect="auto"))
        table.set(xlabel="neuron", ylabel="pattern", title="Share of the showings answered")
        table.locator_params(integer=True, min_n_ticks=1)
    else:
        histogram = figure.subplots()
    for pattern, values in enumerate(latencies[: len(plots.COLOURS)]):
        histogram.hist(
            values,
            bins=60,
            range=(0, longest_latency),
            color=plots.colour(pattern),
            alpha=0.7,
            label=f"pattern {pattern}, neuron {neurons[pattern]}",
        )
    histogram.set(xlabel="time in the pattern (ms)", ylabel="spikes", title="Answers in new noise")
    histogram.legend()
