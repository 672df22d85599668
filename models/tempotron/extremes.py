"""Compare extreme-value theory with a tempotron with random weights and random input.

The neuron has so many inputs that each spike brings a Gaussian weight of its own. Its potential is
then stationary shot noise of known variance, which is Gaussian if the spikes are dense.

Equation numbers are those of Rubin, Monasson and Sompolinsky (2010); `theory/extremes.py` has the
formulas. K is the duration of a pattern divided by sqrt(tau_m tau_s).
"""

import math
from typing import Annotated

import numpy as np
import scipy
from pydantic import AfterValidator, Field

from spikeplast.arrays import Floats, Ints, Rng
from spikeplast.backends.jit import interrupts_deferred, kernel
from spikeplast.contracts import Figure, Measure, Measurement, Rule, Run
from spikeplast.parameters import Positive
from spikeplast.plots import colour
from spikeplast.psp import PSP
from spikeplast.theory import extremes as theory
from spikeplast.units import Rate, positive
from .model import Tempotron
from .trajectory import evolve, peak_after

# Input starts this many of the slower time constants before a pattern, to make it stationary.
_WARM_UP = 8


@kernel
def scan(
    psp: PSP, times: Floats, weights: Floats, duration: float, levels: Floats, counts: Ints
) -> float:
    """Return the peak of the potential from time 0 to `duration`.

    Add to `counts` how often the potential rises through each level in that time. Spikes before
    time 0 only set the starting state. `weights` has each spike's weight.
    """
    v = 0.0
    current = 0.0
    peak = -np.inf
    for spike in range(len(times)):
        next_time = times[spike + 1] if spike + 1 < len(times) else duration
        gap = next_time - times[spike]
        current += weights[spike]
        v_next, current_next = evolve(psp, v, current, gap)
        if times[spike] >= 0:
            peak_in_gap, _ = peak_after(psp, v, current, gap)
            highest = max(peak_in_gap, v, v_next)
            peak = max(peak, highest)
            for index, level in enumerate(levels):
                if v <= level < highest:
                    counts[index] += 1
        v = v_next
        current = current_next
    return peak


class ExtremeMeasure(Measure):
    """The base class of the three measures."""

    models = ("tempotron",)
    needs_data = False
    needs_weights = False

    k: Annotated[float, Field(gt=1, le=1e6)] = 100
    """The duration of a pattern, over sqrt(tau_m tau_s)."""
    n_patterns: Annotated[int, Field(ge=2, lt=2**31)] = 2000
    """The number of patterns."""
    input_rate: Annotated[Rate, AfterValidator(positive)] = Rate(10_000)
    """The rate of all inputs together; the theory is its limit."""

    def _simulate(self, result: Run, levels: Floats, rng: Rng) -> tuple[Floats, Ints]:
        """Return each pattern's peak, and the crossings as [pattern, level].

        Peaks and levels are in standard deviations of the potential.
        """
        psp = result.model.psp
        rate = self.input_rate / 1000  # Per ms.
        duration = self.k * math.sqrt(math.prod(result.model.time_constants))
        start = -_WARM_UP / psp.leak  # `leak` is the slower decay rate, per ms.
        mean_spikes = rate * (duration - start)
        n_bytes = 8 * (5 * mean_spikes + self.n_patterns * (len(levels) + 5))
        result.experiment.limits.check_memory(n_bytes)
        # Campbell's theorem: the variance is the rate times the integral of the PSP squared.
        spread = math.sqrt(rate * psp.area * psp.gain / (2 * (2 * psp.leak + psp.excess)))
        peaks = np.empty(self.n_patterns)
        counts = np.zeros((self.n_patterns, len(levels)), np.int64)
        for pattern in range(self.n_patterns):
            times = np.sort(rng.uniform(start, duration, rng.poisson(mean_spikes)))
            weights = rng.normal(0, 1 / spread, len(times))
            # A spike without weight marks the pattern's start.
            position = np.searchsorted(times, 0)
            times = np.insert(times, position, 0)
            weights = np.insert(weights, position, 0)
            with interrupts_deferred():
                peaks[pattern] = scan(psp, times, weights, duration, levels, counts[pattern])
        return peaks, counts


class ThresholdCrossings(ExtremeMeasure):
    """The mean number of upward crossings of each level, against eq. 2."""

    name = "threshold-crossings"

    levels: Annotated[tuple[Annotated[float, Field(ge=0, le=10)], ...], Field(min_length=1)] = (
        tuple(half / 2 for half in range(8))
    )
    """The thresholds, in standard deviations of the potential."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        levels = np.array(self.levels)
        _, counts = self._simulate(result, levels, rng)
        means = counts.mean(axis=0)
        errors = counts.std(axis=0, ddof=1) / math.sqrt(len(counts))
        metrics = {
            "level": levels.tolist(),
            "crossings": means.tolist(),
            "crossings_standard_error": errors.tolist(),
            "crossings_theory": theory.mean_crossings(levels, self.k).tolist(),
        }

        def plot(figure: Figure) -> None:
            axes = figure.subplots()
            smooth = np.linspace(0, levels.max() + 0.25)
            axes.semilogy(smooth, theory.mean_crossings(smooth, self.k), "k", lw=1, label="eq. 2")
            axes.errorbar(levels, means, errors, fmt="o", color=colour(0), label="simulation")
            axes.set(xlabel="threshold (standard deviations)", ylabel="crossings per pattern")
            axes.set_title(f"Upward crossings, K = {self.k:g}")
            axes.legend()

        return Measurement(metrics, {self.name: plot})


class CrossingCounts(ExtremeMeasure):
    """The number of crossings of the threshold of eq. 4, against the Poisson law of eq. 6."""

    name = "crossing-counts"

    crossings: Positive = math.log(2)
    """The mean number that the threshold is set for; at ln 2, half of the patterns should fire."""

    def check(self, model: Tempotron, rule: Rule | None) -> None:
        super().check(model, rule)
        theory.level_for_crossings(self.crossings, self.k)

    def measure(self, result: Run, rng: Rng) -> Measurement:
        level = float(theory.level_for_crossings(self.crossings, self.k))
        _, counts_by_level = self._simulate(result, np.array([level]), rng)
        counts = counts_by_level[:, 0]
        found = np.bincount(counts) / len(counts)
        numbers = np.arange(len(found))
        expected = theory.count_probability(numbers, self.crossings)
        metrics = {
            "count_level": level,
            "count_mean": float(counts.mean()),
            "count_variance": float(counts.var(ddof=1)),
            "count_probability": found.tolist(),
            "count_probability_theory": expected.tolist(),
            "count_distance": float(np.maximum(found - expected, 0).sum()),
        }

        def plot(figure: Figure) -> None:
            axes = figure.subplots()
            axes.bar(numbers, found, color=colour(0), label="simulation")
            axes.plot(numbers, expected, "ko", label="Poisson, eq. 6")
            axes.set(xlabel="crossings in a pattern", ylabel="probability")
            axes.set_title(f"Crossings of {level:.2f} standard deviations, K = {self.k:g}")
            axes.legend()

        return Measurement(metrics, {self.name: plot})


class PeakDistribution(ExtremeMeasure):
    """The distribution of the potential's peak, against eq. 7 and the Gumbel law of eq. 11."""

    name = "peak-distribution"

    def measure(self, result: Run, rng: Rng) -> Measurement:
        peaks, _ = self._simulate(result, np.empty(0), rng)
        peaks.sort()
        x = theory.gumbel_variable(peaks, self.k)
        metrics = {
            "peak_median": float(np.median(peaks)),
            "peak_distance": float(scipy.stats.kstest(peaks, theory.peak_cdf, (self.k,)).statistic),
            "gumbel_mean": float(x.mean()),
            "gumbel_std": float(x.std(ddof=1)),
            "gumbel_distance": float(scipy.stats.kstest(x, theory.gumbel_cdf).statistic),
        }

        def plot(figure: Figure) -> None:
            axes = figure.subplots()
            axes.ecdf(x, color=colour(0), linewidth=2, label="simulation")
            axes.plot(x, theory.peak_cdf(peaks, self.k), color=colour(1), label="eq. 7, at this K")
            axes.plot(x, theory.gumbel_cdf(x), "k--", linewidth=1, label="Gumbel limit, eq. 11")
            axes.set(xlabel="scaled peak X (eq. 12)", ylabel="cumulative probability")
            axes.set_title(f"The potential's peak, K = {self.k:g}")
            axes.legend()

        return Measurement(metrics, {self.name: plot})
