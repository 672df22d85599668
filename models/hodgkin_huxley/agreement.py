"""How often two neurons classify a random pattern alike, against the overlap of their weights."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, Self, cast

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

_N_INPUTS = 1000
_N_PAIRS = 200
_BYTES_PER_SPIKE = 50

# Only K and the ratio of the time constants matter; this is the ratio of the default tempotron.
_TAU_M, _TAU_S = 2.0, 0.5


@dataclass(frozen=True)
class Ensemble:
    """Pairs of random neurons, and patterns in which each input spikes once on average.

    The pairs share the patterns in equal blocks. The patterns last 1 ms until they are stretched.
    """

    spikes: Spikes
    first: Floats
    orthogonal: Floats

    @classmethod
    def draw(cls, n_inputs: int, n_patterns: int, rng: Rng) -> Self:
        """Draw Gaussian weights whose mean, length and overlap are then made exact."""
        source = RandomSpikes(n_patterns=n_patterns, duration=Time(1), rate=Rate(1000))
        weights = rng.standard_normal((min(_N_PAIRS, n_patterns), n_inputs, 2))
        # A mean weight would shift a neuron's potential alike in every pattern.
        basis, triangle = np.linalg.qr(weights - weights.mean(axis=1, keepdims=True))
        basis *= np.sign(triangle.diagonal(axis1=1, axis2=2))[:, None] * math.sqrt(n_inputs)
        return cls(source.generate(n_inputs, rng), basis[:, :, 0], basis[:, :, 1])

    def partners(self, overlap: float) -> Floats:
        """Return the weights that have this overlap with the first of each pair."""
        return overlap * self.first + math.sqrt(1 - overlap**2) * self.orthogonal

    def lasting(self, duration: float) -> Spikes:
        """Return the patterns, stretched to this many ms."""
        return dataclasses.replace(self.spikes, times=self.spikes.times * duration, t_stop=duration)


def tempotron_agreement(ensemble: Ensemble, overlaps: Floats, k: float) -> Floats:
    """Return the agreement at each overlap of tempotrons whose threshold is their median peak."""
    spikes, psp = ensemble.lasting(k * math.sqrt(_TAU_M * _TAU_S)), PSP.of(_TAU_M, _TAU_S)
    weights = np.stack([ensemble.partners(overlap) for overlap in (1.0, *overlaps)], axis=1)
    engine = EventEngine.in_passing(spikes, psp)
    peaks = np.empty((len(overlaps) + 1, len(spikes)))
    edges = np.searchsorted(Batch.of(spikes, ensemble.first).neuron, np.arange(len(weights) + 1))
    for neurons, start, stop in zip(weights, edges[:-1], edges[1:], strict=True):
        for row, found in zip(np.ascontiguousarray(neurons), peaks, strict=True):
            fill_peaks(engine, row, int(start), found[start:stop], np.empty(stop - start))
    return _with_first(peaks > np.median(peaks[0]))


def neuron_agreement(
    ensemble: Ensemble, overlaps: Floats, duration: float, cell: Cell, backend: Backend
) -> tuple[Floats, float]:
    """Return the Hodgkin-Huxley neurons' agreement, and the weight scale that fires half."""
    spikes = ensemble.lasting(duration)
    scale, first = calibrate(cell, Batch.of(spikes, ensemble.first), backend)
    batches = (Batch.of(spikes, scale * ensemble.partners(overlap)) for overlap in overlaps)
    return _with_first(np.array([first, *(fires(cell, each, backend) for each in batches)])), scale


def _with_first(fired: Bools) -> Floats:
    return cast(Floats, np.mean(fired[1:] == fired[0], axis=1))


def fit_duration(durations: Floats, curves: Floats, target: Floats) -> float:
    """Return the duration, within those tried, whose curve is nearest the target.

    Each point of the curve is taken as a straight line in log T, which averages out its noise.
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
    needs_data = needs_weights = False

    overlaps: Annotated[tuple[Probability, ...], Field(min_length=1)] = (
        *(0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99),
    )
    """The correlations between the weights of the two neurons."""
    k: Annotated[float, Field(ge=1, le=1e6)] = 100
    """The first tempotron's duration over sqrt(tau_m tau_s)."""
    durations: Annotated[tuple[Duration, ...], Field(min_length=1)] = (
        *(Time(1000), Time(3000), Time(9000)),
    )
    """The durations between which T is fitted; give one to use it as T."""
    n_patterns: Annotated[int, Field(ge=2, lt=2**31)] = 1000
    """The patterns behind each point."""

    def check(self, model: HodgkinHuxley, rule: Rule | None) -> None:
        super().check(model, rule)
        if (model.n_inputs or _N_INPUTS) < 3:
            raise InputError(f"measure {self.name!r} needs model.n_inputs of 3 or more; raise it")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        self.check(result.model, result.rule)
        n_inputs, overlaps = result.model.n_inputs or _N_INPUTS, np.array(self.overlaps)
        result.experiment.limits.check_memory(_BYTES_PER_SPIKE * n_inputs * self.n_patterns)
        on = result.model.cell, result.experiment.backend
        duration = self._fit(n_inputs, *on, rng)
        # Fresh patterns, so that the fit cannot flatter the comparison.
        ensemble = Ensemble.draw(n_inputs, self.n_patterns, rng)
        metrics: Metrics = {"overlap": overlaps.tolist(), "fitted_duration_ms": duration}
        for suffix, factor in (("t", 1), ("4t", 4)):
            ours, scale = neuron_agreement(ensemble, overlaps, factor * duration, *on)
            theirs = tempotron_agreement(ensemble, overlaps, factor * self.k)
            metrics[f"agreement_{suffix}"] = ours.tolist()
            metrics[f"tempotron_agreement_{suffix}"] = theirs.tolist()
            metrics[f"largest_distance_{suffix}"] = float(np.abs(ours - theirs).max())
            metrics[f"weight_rms_ms_cm2_{suffix}"] = scale
        return Measurement(metrics, {self.name: lambda figure: self._plot(figure, metrics)})

    def _fit(self, n_inputs: int, cell: Cell, backend: Backend, rng: Rng) -> float:
        durations, overlaps = np.unique(self.durations), np.array(self.overlaps)
        if len(durations) == 1:
            return float(durations[0])
        ensemble = Ensemble.draw(n_inputs, self.n_patterns, rng)
        curves = [neuron_agreement(ensemble, overlaps, t, cell, backend)[0] for t in durations]
        target = tempotron_agreement(ensemble, overlaps, self.k)
        return fit_duration(durations, np.array(curves), target)

    def _plot(self, figure: Figure, metrics: Metrics) -> None:
        axes = figure.subplots()
        order = np.argsort(self.overlaps)
        overlaps = np.take(self.overlaps, order)
        for index, (suffix, factor) in enumerate((("t", 1), ("4t", 4))):
            theirs = np.take(metrics[f"tempotron_agreement_{suffix}"], order)
            ours = np.take(metrics[f"agreement_{suffix}"], order)
            axes.plot(
                overlaps, theirs, c=colour(index), label=f"tempotron, K = {factor * self.k:g}"
            )
            label = (
                f"Hodgkin-Huxley, T = {factor * metrics['fitted_duration_ms'] / 1000:.3g} s "
                f"(largest distance {metrics[f'largest_distance_{suffix}']:.3f})"
            )
            error = np.sqrt(ours * (1 - ours) / self.n_patterns)
            axes.errorbar(overlaps, ours, error, fmt="o", ms=4, color=colour(index), label=label)
        axes.set(xlabel="overlap of the weights", ylabel="probability of agreeing")
        axes.set_title("Two neurons on one random pattern")
        axes.legend()
