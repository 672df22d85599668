"""Tempotrons with escape noise, several for each class: their evidence, answers and spikes.

The state has `weights` as [class, neuron, input], `threshold` as [class, neuron], `temperature`,
and `moments_ms`. A class's evidence is the sum of its neurons' soft peaks less their thresholds.
Kernels are imported late, so that checking a protocol needs no numba.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from spikeplast.arrays import Floats, Rng, State
from spikeplast.contracts import Backend, Job, Response, Trainer
from spikeplast.data import Spikes
from spikeplast.data.layer import Layer
from spikeplast.data.recording import Record, Recorded, Signal, Train
from spikeplast.errors import InputError, note
from spikeplast.families.tempotron import PopulationRule
from spikeplast.psp import PSP

_VALUES_AT_ONCE = 1 << 18
_MOST_EXPECTED_SPIKES = 50


def is_population(state: State) -> bool:
    """Whether a tempotron's state is that of a population."""
    return "moments_ms" in state


def start(job: Job[Spikes, PopulationRule], psp: PSP, n_neurons: int) -> Trainer:
    """Hand the rule its population."""
    from .population_engine import PopulationEngine

    spikes, rule = job.data, job.rule
    moments = np.linspace(spikes.t_start, spikes.t_stop, (rule.n_moments or 1) + 1)[1:]
    temperature = rule.temperature_for(len(spikes))
    return rule.trainer(PopulationEngine(spikes, psp, moments, temperature, n_neurons), job.rng)


def _flat_weights(state: State, spikes: Spikes) -> Floats:
    """Return [neuron, input], checked against the data: kernels check no bounds."""
    weights = np.asarray(state["weights"], np.float64)
    if weights.shape != (*state["threshold"].shape, spikes.n_inputs) or weights.ndim != 3:
        raise InputError(
            f"the weights have shape {weights.shape}, but the data have {spikes.n_inputs} inputs; "
            "use data like those of the training"
        )
    return weights.reshape(-1, spikes.n_inputs)


def _moments_for(state: State, spikes: Spikes) -> tuple[Floats, float]:
    """Return the moments and their spacing. They move along with a window of the same length."""
    moments = np.asarray(state["moments_ms"], np.float64)
    spacing = float(np.ptp(moments[:2])) or spikes.duration
    if math.isclose(spikes.duration, spacing * len(moments), rel_tol=1e-9):
        return moments + (spikes.t_stop - moments[-1]), spacing
    first = moments[0] - spacing
    if ((spikes.times < first - 1e-9) | (spikes.times > moments[-1])).any():
        note(
            f"the neurons learned on trials from {first:g} to {moments[-1]:g} ms, and are asked "
            "only then; some spikes lie outside, so check the window"
        )
    return moments, spacing


def _potentials(weights: Floats, spikes: Spikes, psp: PSP, moments: Floats) -> Floats:
    """Return [trial, moment, neuron]."""
    from .moments import Kicks, fill_potentials

    values = np.empty((len(spikes) * len(moments), len(weights)))
    columns = np.ascontiguousarray(weights.T)
    fill_potentials(Kicks.of(spikes, psp, moments), columns, values, np.empty(len(weights)))
    if not np.isfinite(values).all():
        raise InputError("the potential overflows; scale the weights down")
    return values.reshape(len(spikes), len(moments), -1)


def _batches(spikes: Spikes, values_per_trial: int) -> Iterator[Spikes]:
    size = max(_VALUES_AT_ONCE // values_per_trial, 1)
    for first in range(0, len(spikes), size):
        yield spikes.select(np.arange(first, min(first + size, len(spikes))))


def _soft_peaks(potentials: Floats, temperature: float) -> tuple[Floats, Floats]:
    """Return them as [trial, neuron], and each moment's share of the hazard."""
    peaks = potentials.max(axis=1, keepdims=True)
    hazards = np.exp((potentials - peaks) / temperature)
    totals = hazards.sum(axis=1, keepdims=True)
    return (peaks + temperature * np.log(totals / potentials.shape[1]))[:, 0], hazards / totals


def respond(
    state: State, spikes: Spikes, taus: tuple[float, float], dt: float, backend: Backend
) -> Response:
    """Give each class a probability that grows as the exponential of its evidence."""
    weights, (moments, spacing) = _flat_weights(state, spikes), _moments_for(state, spikes)
    if backend == "brian2":
        from .population_brian2_model import simulate_potentials

        potentials = simulate_potentials(weights, spikes, taus, dt, moments, spacing)
    else:
        batches = _batches(spikes, len(moments) * len(weights))
        potentials = (_potentials(weights, each, PSP.of(*taus), moments) for each in batches)
    soft = np.concatenate([_soft_peaks(v, float(state["temperature"]))[0] for v in potentials])
    evidence = (soft.reshape(-1, *state["threshold"].shape) - state["threshold"]).sum(axis=2)
    strongest = evidence.max(axis=1)
    odds = np.exp(evidence - strongest[:, None])
    probabilities = odds / odds.sum(axis=1, keepdims=True)
    return Response(evidence.argmax(axis=1), strongest, probabilities=probabilities)


def record(state: State, spikes: Spikes, psp: PSP, options: Record, rng: Rng) -> list[Recorded]:
    """Record every neuron's potential, and draw its spikes from its hazard."""
    weights, temperature = _flat_weights(state, spikes), float(state["temperature"])
    samples = options.sample_times(spikes.t_start, spikes.t_stop)
    moments, _ = _moments_for(state, spikes)
    soft, hazards = _soft_peaks(_potentials(weights, spikes, psp, moments), temperature)
    excess = np.minimum(
        (soft - state["threshold"].ravel()) / temperature, math.log(_MOST_EXPECTED_SPIKES)
    )
    trials = []
    for trial, potential in enumerate(_potentials(weights, spikes, psp, samples)):
        counts = rng.poisson(np.exp(excess[trial]) * hazards[trial])
        at, neurons = (np.repeat(each, counts[counts > 0]) for each in np.nonzero(counts))
        trains = {"input": Train(*spikes.spikes_of(trial)), "output": Train(moments[at], neurons)}
        signals = {"potential": Signal(potential, float(options.dt))}
        trials.append(Recorded(spikes.t_start, spikes.t_stop, trains, signals))
    return trials


def sources_of_evidence(state: State, spikes: Spikes, psp: PSP) -> State:
    """Split by unit, and by moment, the potential that a class's neurons have under their hazard.

    Each value is the mean over the class's own trials less that over the others, with every trace
    counted from its mean. Both splits add up to the same.
    """
    from .population_engine import PopulationEngine

    weights, moments = state["weights"], state["moments_ms"]
    temperature = float(state["temperature"])
    population = PopulationEngine(spikes, psp, moments, temperature, weights.shape[1])
    sizes = np.bincount(population.labels, minlength=len(weights))
    contrast = np.where(
        np.eye(len(weights)), 1 / np.maximum(sizes, 1), -1 / np.maximum(len(spikes) - sizes, 1)
    )
    contrast *= sizes > 0
    eligibility = population.present(weights, lambda _, labels: contrast[labels])
    flat, by_moment = _flat_weights(state, spikes), np.zeros((len(weights), len(moments)))
    for batch in _batches(spikes, len(moments) * len(flat)):
        potentials = _potentials(flat, batch, psp, moments)
        shares = _soft_peaks(potentials, temperature)[1] * (potentials - flat @ population.mean)
        by_class = shares.reshape(len(batch), len(moments), len(weights), -1).sum(axis=3)
        by_moment += np.einsum("tmc,tc->cm", by_class, contrast[batch.labels])
    return {
        "evidence_by_unit": (weights * eligibility).sum(axis=1),
        "evidence_by_moment": by_moment,
    }


def layer(state: State, neurons: Layer) -> Layer:
    """Add to the neurons what a graph cannot do with their potentials."""
    readout = (
        "the soft peaks and the softmax, so the graph gives the potentials, class by class; its "
        "metadata hold the temperature, thresholds and moments to read them with"
    )
    extras = {key: state[key] for key in ("threshold", "moments_ms")}
    extras["temperature"] = np.atleast_1d(state["temperature"])
    return dataclasses.replace(neurons, left_out=(readout,), extras=extras)
