"""The measure `agreement`: how often two neurons give the same answer to a random pattern.

The agreement depends on the overlap of the two neurons, which is the correlation of their weights.
Rubin, Monasson and Sompolinsky (2010, Fig. 4b) compare this curve between Hodgkin-Huxley neurons
and tempotrons. For a tempotron it depends only on K = T / sqrt(tau_m tau_s), where T is the
duration of a pattern. They fit T so that the Hodgkin-Huxley curve matches that of one K, and then
find that 4 T matches 4 K.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import Bools, Floats, Rng
from spikeplast.contracts import Backend, Figure, Measure, Measurement, Metrics, Rule, Run
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from spikeplast.parameters import Probability
from spikeplast.plots import colour
from spikeplast.psp import PSP
from spikeplast.random_data import RandomSpikes
from spikeplast.units import Duration, Rate, Time
from ..tempotron.event_engine import EventEngine, fill_peaks
from .calibration import calibrate, fires
from .cell import Batch, Cell
from .model import HodgkinHuxley

_DEFAULT_N_INPUTS = 1000
_N_PAIRS = 200
_BYTES_PER_SPIKE = 50

# Only K and the ratio of the time constants matter; this is the ratio of the default tempotron.
_TAU_M = 2.0
_TAU_S = 0.5

_DURATION_FACTORS = {"t": 1, "4t": 4}
"""The two comparisons: the suffix of their metrics, and the factor on T and on K."""
_DEFAULT_OVERLAPS = (0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
_DEFAULT_DURATIONS = (Time(1000), Time(3000), Time(9000))


@dataclass(frozen=True)
class Ensemble:
    """Pairs of random neurons, and patterns in which each input spikes once on average.

    Each pair gets an equal block of the patterns. The patterns last 1 ms; `stretched` gives them
    another duration.
    """

    spikes: Spikes
    first: Floats
    """[pair, input]: the weights of each pair's first neuron."""
    orthogonal: Floats
    """[pair, input]: weights orthogonal to `first`. The second neuron's are a mix of the two."""

    @classmethod
    def draw(cls, n_inputs: int, n_patterns: int, rng: Rng) -> Self:
        """Draw the patterns, and Gaussian weights with a mean of exactly 0 and a variance of 1."""
        source = RandomSpikes(n_patterns=n_patterns, duration=Time(1), rate=Rate(1000))
        weights = rng.standard_normal((min(_N_PAIRS, n_patterns), n_inputs, 2))
        # A mean weight would shift a neuron's potential alike in every pattern.
        centred = weights - weights.mean(axis=1, keepdims=True)
        # QR makes the two vectors of a pair orthonormal. It may reverse them, which the signs undo.
        basis, triangle = np.linalg.qr(centred)
        signs = np.sign(triangle.diagonal(axis1=1, axis2=2))
        basis *= signs[:, None] * math.sqrt(n_inputs)
        spikes = source.generate(n_inputs, rng)
        return cls(spikes=spikes, first=basis[:, :, 0], orthogonal=basis[:, :, 1])

    def partners(self, overlap: float) -> Floats:
        """Return the weights that have this overlap with the first of each pair."""
        return overlap * self.first + math.sqrt(1 - overlap**2) * self.orthogonal

    def stretched(self, duration: float) -> Spikes:
        """Return the patterns, stretched to this many ms."""
        return dataclasses.replace(self.spikes, times=self.spikes.times * duration, t_stop=duration)


class AgreementCurve(NamedTuple):
    """The result for Hodgkin-Huxley neurons at one duration."""

    agreement: Floats
    """For each overlap, the share of the patterns on which the two neurons agree."""
    weight_scale: float
    """The factor on the weights at which half of the patterns fire."""


def tempotron_agreement(ensemble: Ensemble, overlaps: Floats, k: float) -> Floats:
    """Return the agreement at each overlap of tempotrons whose threshold is their median peak."""
    spikes = ensemble.stretched(k * math.sqrt(_TAU_M * _TAU_S))
    engine = EventEngine.single_pattern_buffers(spikes, PSP.of(_TAU_M, _TAU_S))
    pair_of_pattern = Batch.of(spikes, ensemble.first).neuron
    block_offsets = np.searchsorted(pair_of_pattern, np.arange(len(ensemble.first) + 1))

    def peaks_with(weights: Floats) -> Floats:
        peaks = np.empty(len(spikes))
        for pair, row in enumerate(np.ascontiguousarray(weights)):
            start, stop = block_offsets[pair : pair + 2]
            fill_peaks(engine, row, int(start), peaks[start:stop], times=np.empty(stop - start))
        return peaks

    first_peaks = peaks_with(ensemble.first)
    threshold = np.median(first_peaks)
    partners_fired = [peaks_with(ensemble.partners(overlap)) > threshold for overlap in overlaps]
    return _share_equal(first_peaks > threshold, partners_fired)


def hodgkin_huxley_agreement(
    ensemble: Ensemble, overlaps: Floats, duration: float, cell: Cell, backend: Backend
) -> AgreementCurve:
    """Return the agreement at each overlap of neurons that fire for half of the patterns."""
    spikes = ensemble.stretched(duration)
    scale, first_fired = calibrate(cell, Batch.of(spikes, ensemble.first), backend)
    partners_fired = []
    for overlap in overlaps:
        batch = Batch.of(spikes, scale * ensemble.partners(overlap))
        partners_fired.append(fires(cell, batch, backend))
    return AgreementCurve(agreement=_share_equal(first_fired, partners_fired), weight_scale=scale)


def _share_equal(first_fired: Bools, partners_fired: list[Bools]) -> Floats:
    return np.array([np.mean(fired == first_fired) for fired in partners_fired])


def fit_duration(durations: Floats, curves: Floats, target: Floats) -> float:
    """Return the duration, within those tried, whose curve is nearest the target.

    `curves` is [duration, overlap]. At each overlap, a straight line is fitted to the agreement
    against log T, which averages out the noise.
    """
    slope, intercept = np.polyfit(np.log(durations), curves, 1)
    best = slope @ (target - intercept) / max(slope @ slope, 1e-12)
    return float(np.exp(np.clip(best, np.log(durations.min()), np.log(durations.max()))))


class Agreement(Measure):
    """The probability that two neurons agree, beside that of tempotrons with K and with 4 K.

    The duration T is fitted to the first tempotron; the curve at 4 T then has nothing to fit.
    """

    name = "agreement"
    models = ("hodgkin-huxley",)
    needs_data = False
    needs_weights = False

    overlaps: Annotated[tuple[Probability, ...], Field(min_length=1)] = _DEFAULT_OVERLAPS
    """The correlations between the weights of the two neurons."""
    k: Annotated[float, Field(ge=1, le=1e6)] = 100
    """The first tempotron's duration over sqrt(tau_m tau_s)."""
    durations: Annotated[tuple[Duration, ...], Field(min_length=1)] = _DEFAULT_DURATIONS
    """The durations between which T is fitted; give one to use it as T."""
    n_patterns: Annotated[int, Field(ge=2, lt=2**31)] = 1000
    """The number of patterns for each point of a curve."""

    def check(self, model: HodgkinHuxley, rule: Rule | None) -> None:
        super().check(model, rule)
        if (model.n_inputs or _DEFAULT_N_INPUTS) < 3:
            raise InputError(f"measure {self.name!r} needs model.n_inputs of 3 or more; raise it")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        self.check(result.model, result.rule)
        n_inputs = result.model.n_inputs or _DEFAULT_N_INPUTS
        overlaps = np.array(self.overlaps)
        result.experiment.limits.check_memory(_BYTES_PER_SPIKE * n_inputs * self.n_patterns)
        cell = result.model.cell
        backend = result.experiment.backend
        duration = self._fitted_duration(n_inputs, cell, backend, rng)
        # The comparison uses new patterns: on those of the fit, the curves would match too well.
        ensemble = Ensemble.draw(n_inputs, self.n_patterns, rng)
        metrics: Metrics = {"overlap": overlaps.tolist(), "fitted_duration_ms": duration}
        for suffix, factor in _DURATION_FACTORS.items():
            curve = hodgkin_huxley_agreement(ensemble, overlaps, factor * duration, cell, backend)
            tempotron = tempotron_agreement(ensemble, overlaps, factor * self.k)
            metrics[f"agreement_{suffix}"] = curve.agreement.tolist()
            metrics[f"tempotron_agreement_{suffix}"] = tempotron.tolist()
            metrics[f"largest_distance_{suffix}"] = float(np.abs(curve.agreement - tempotron).max())
            metrics[f"weight_rms_ms_cm2_{suffix}"] = curve.weight_scale
        return Measurement(metrics, {self.name: lambda figure: self._plot(figure, metrics)})

    def _fitted_duration(self, n_inputs: int, cell: Cell, backend: Backend, rng: Rng) -> float:
        durations = np.unique(self.durations)
        if len(durations) == 1:
            return float(durations[0])
        overlaps = np.array(self.overlaps)
        ensemble = Ensemble.draw(n_inputs, self.n_patterns, rng)
        curves = [
            hodgkin_huxley_agreement(ensemble, overlaps, duration, cell, backend).agreement
            for duration in durations
        ]
        target = tempotron_agreement(ensemble, overlaps, self.k)
        return fit_duration(durations, np.array(curves), target)

    def _plot(self, figure: Figure, metrics: Metrics) -> None:
        axes = figure.subplots()
        order = np.argsort(self.overlaps)
        overlaps = np.take(self.overlaps, order)
        for index, (suffix, factor) in enumerate(_DURATION_FACTORS.items()):
            tempotron = np.take(metrics[f"tempotron_agreement_{suffix}"], order)
            label = f"tempotron, K = {factor * self.k:g}"
            axes.plot(overlaps, tempotron, c=colour(index), label=label)
            agreement = np.take(metrics[f"agreement_{suffix}"], order)
            label = (
                f"Hodgkin-Huxley, T = {factor * metrics['fitted_duration_ms'] / 1000:.3g} s "
                f"(largest distance {metrics[f'largest_distance_{suffix}']:.3f})"
            )
            error = np.sqrt(agreement * (1 - agreement) / self.n_patterns)
            axes.errorbar(
                overlaps, agreement, error, fmt="o", ms=4, color=colour(index), label=label
            )
        axes.set(xlabel="overlap of the weights", ylabel="probability of agreeing")
        axes.set_title("Two neurons on one random pattern")
        axes.legend()
