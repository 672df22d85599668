"""Tempotrons with escape noise, several for each class: their evidence, answers and spikes.

The potential v is read at evenly spaced moments. A neuron's hazard of firing is proportional to
exp(v / temperature), and its soft peak is temperature * log(mean of that exponential). A class's
evidence is the sum of its neurons' soft peaks minus their thresholds.

The state has `weights` as [class, neuron, input], `threshold` as [class, neuron], `temperature`,
and `moments_ms`. Where an array has only a neuron axis, it runs over the neurons of all classes.

Modules with compiled code are imported late, so that checking a protocol needs no numba.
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
    """Return the rule's trainer for a population with `n_neurons` in each class."""
    from .population_engine import PopulationEngine

    spikes = job.data
    rule = job.rule
    moments = np.linspace(spikes.t_start, spikes.t_stop, (rule.n_moments or 1) + 1)[1:]
    temperature = rule.temperature_for(len(spikes))
    return rule.trainer(PopulationEngine(spikes, psp, moments, temperature, n_neurons), job.rng)


def _flat_weights(state: State, spikes: Spikes) -> Floats:
    """Return the weights as [neuron, input], after the check that compiled code lacks."""
    weights = np.asarray(state["weights"], np.float64)
    if weights.shape != (*state["threshold"].shape, spikes.n_inputs) or weights.ndim != 3:
        raise InputError(
            f"the weights have shape {weights.shape}, but the data have {spikes.n_inputs} inputs; "
            "use data like those of the training"
        )
    return weights.reshape(-1, spikes.n_inputs)


def _moments_for(state: State, spikes: Spikes) -> tuple[Floats, float]:
    """Return the moments and their spacing.

    If these trials are as long as those of the training, the moments shift to their window.
    """
    moments = np.asarray(state["moments_ms"], np.float64)
    spacing = float(moments[1] - moments[0]) if len(moments) > 1 else spikes.duration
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
    """Return the potentials as [trial, moment, neuron]."""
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
    """Return the soft peaks as [trial, neuron], and each moment's share of the hazard."""
    peaks = potentials.max(axis=1, keepdims=True)
    hazards = np.exp((potentials - peaks) / temperature)
    totals = hazards.sum(axis=1, keepdims=True)
    _, n_moments, _ = potentials.shape
    soft_peaks = peaks + temperature * np.log(totals / n_moments)
    return soft_peaks.squeeze(axis=1), hazards / totals


def respond(
    state: State, spikes: Spikes, tau_m: float, tau_s: float, dt: float, backend: Backend
) -> Response:
    """Give each class a probability that grows as the exponential of its evidence."""
    weights = _flat_weights(state, spikes)
    moments, spacing = _moments_for(state, spikes)
    if backend == "brian2":
        from .population_brian2_model import simulate_potentials

        potentials = simulate_potentials(weights, spikes, tau_m, tau_s, dt, moments, spacing)
    else:
        psp = PSP.of(tau_m, tau_s)
        batches = _batches(spikes, len(moments) * len(weights))
        potentials = (_potentials(weights, each, psp, moments) for each in batches)
    by_batch = []
    for batch_potentials in potentials:
        soft_peaks, _ = _soft_peaks(batch_potentials, float(state["temperature"]))
        by_batch.append(soft_peaks)
    thresholds = state["threshold"]
    evidence = (np.concatenate(by_batch).reshape(-1, *thresholds.shape) - thresholds).sum(axis=2)
    strongest = evidence.max(axis=1)
    odds = np.exp(evidence - strongest[:, None])
    probabilities = odds / odds.sum(axis=1, keepdims=True)
    return Response(evidence.argmax(axis=1), strongest, probabilities=probabilities)


def record(state: State, spikes: Spikes, psp: PSP, options: Record, rng: Rng) -> list[Recorded]:
    """Record every neuron's potential, and draw its spikes from its hazard."""
    weights = _flat_weights(state, spikes)
    temperature = float(state["temperature"])
    samples = options.sample_times(spikes.t_start, spikes.t_stop)
    moments, _ = _moments_for(state, spikes)
    soft_peaks, hazard_shares = _soft_peaks(_potentials(weights, spikes, psp, moments), temperature)
    # The logarithm of each neuron's expected number of spikes, as [trial, neuron].
    log_expected = (soft_peaks - state["threshold"].ravel()) / temperature
    log_expected = np.minimum(log_expected, math.log(_MOST_EXPECTED_SPIKES))
    trials = []
    for trial, potential in enumerate(_potentials(weights, spikes, psp, samples)):
        counts = rng.poisson(np.exp(log_expected[trial]) * hazard_shares[trial])
        steps, neurons = np.nonzero(counts)
        repeats = counts[steps, neurons]
        output = Train(np.repeat(moments[steps], repeats), np.repeat(neurons, repeats))
        times, inputs = spikes.spikes_of(trial)
        trains = {"input": Train(times, inputs), "output": output}
        signals = {"potential": Signal(potential, float(options.dt))}
        trials.append(Recorded(spikes.t_start, spikes.t_stop, trains, signals))
    return trials


def sources_of_evidence(state: State, spikes: Spikes, psp: PSP) -> State:
    """Split the hazard-weighted mean potential of each class's neurons by input and by moment.

    Each value is the mean over the class's own trials minus the mean over the other trials. Each
    input's mean contribution is subtracted first. Both splits have the same sum.
    """
    from .population_engine import PopulationEngine

    weights = state["weights"]
    n_classes, n_neurons, _ = weights.shape
    moments = state["moments_ms"]
    temperature = float(state["temperature"])
    population = PopulationEngine(spikes, psp, moments, temperature, n_neurons)
    sizes = np.bincount(population.labels, minlength=n_classes)
    # As [label of a trial, class]: the trial's factor in that difference of means.
    contrast = np.where(
        np.eye(n_classes), 1 / np.maximum(sizes, 1), -1 / np.maximum(len(spikes) - sizes, 1)
    )
    contrast[:, sizes == 0] = 0
    eligibility = population.present(weights, lambda _, labels: contrast[labels])
    flat = _flat_weights(state, spikes)
    by_moment = np.zeros((n_classes, len(moments)))
    for batch in _batches(spikes, len(moments) * len(flat)):
        potentials = _potentials(flat, batch, psp, moments)
        _, hazard_shares = _soft_peaks(potentials, temperature)
        weighted = hazard_shares * (potentials - flat @ population.mean)
        by_class = weighted.reshape(len(batch), len(moments), n_classes, n_neurons).sum(axis=3)
        by_moment += np.einsum("tmc,tc->cm", by_class, contrast[batch.labels])
    return {
        "evidence_by_unit": (weights * eligibility).sum(axis=1),
        "evidence_by_moment": by_moment,
    }


def layer(state: State, neurons: Layer) -> Layer:
    """Describe the readout, which an exported graph of the neurons does not include."""
    readout = (
        "the soft peaks and the softmax, so the graph gives the potentials, class by class; its "
        "metadata hold the temperature, thresholds and moments to read them with"
    )
    extras = {key: state[key] for key in ("threshold", "moments_ms")}
    extras["temperature"] = np.atleast_1d(state["temperature"])
    return dataclasses.replace(neurons, left_out=(readout,), extras=extras)
