"""Check that weights times traces explain the observed potential, and say what would."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from .observation import Observation
from .options import LinearNeuron

Predict: TypeAlias = Callable[[LinearNeuron], Floats]
"""Returns [step, neuron]: weights times traces, for a membrane with other time constants."""

SWITCH_OFF = "If the neuron is not linear, set check=False"
_MOST_STRETCHES, _FEWEST_STEPS = 8, 8
_EXPLAINED = 0.02


class Stretches:
    """The longest stretches without a reset, less what any start of theirs would leave behind."""

    def __init__(self, seen: Observation, predicted: Floats) -> None:
        self._dt, spans = seen.dt, []
        for neuron in np.argsort(-np.abs(predicted).max(axis=0), kind="stable")[:_MOST_STRETCHES]:
            edges = np.r_[np.flatnonzero(~seen.is_free[:, neuron]), len(predicted)]
            long = np.flatnonzero(np.diff(edges) > _FEWEST_STEPS)
            spans += [(slice(edges[k] + 1, edges[k + 1]), neuron) for k in long]
        spans.sort(key=lambda span: -np.abs(np.diff(predicted[span])).sum())
        self.spans = spans[:_MOST_STRETCHES]

    def of(self, values: Floats, membrane: LinearNeuron) -> Floats:
        """Join the stretches, with the neuron's own decays projected out of each."""
        parts = [np.empty(0)]
        for span in self.spans:
            lags = np.arange(len(values[span])) * self._dt
            decays = np.column_stack([np.exp(-lags / membrane.tau_m), membrane.trace(lags)])
            parts.append(values[span] - decays @ np.linalg.lstsq(decays, values[span], 1e-9)[0])
        return np.concatenate(parts)


def check_potential(
    seen: Observation, membrane: LinearNeuron, predict: Predict, others: Floats | float
) -> bool:
    """Raise `InputError` if the potential is not explained; return whether there was any.

    `others` is what other bound Synapses add, in SI units.
    """
    predicted, observed = predict(membrane), seen.potential - others
    stretches = Stretches(seen, predicted)
    expected = stretches.of(membrane.unit * predicted, membrane)
    found = stretches.of(observed - membrane.rest, membrane)
    noise = 1e-6 * np.abs(seen.potential).max() * np.sqrt(len(found))
    size = np.linalg.norm(expected)
    if size <= 30 * noise or not size:
        return False
    # Euler's method is off by a share of the order of dt / tau, also in what the others add.
    tolerance = 0.05 + 0.6 * seen.dt / min(membrane.tau_m, membrane.tau_s or np.inf)
    size += np.linalg.norm(stretches.of(others + 0 * predicted, membrane))
    misfit = np.linalg.norm(found - expected) / size
    if misfit <= tolerance:
        return True
    fitted, left = _fit(observed, stretches, membrane, predict)
    changes = _changes(membrane, fitted) if left < max(_EXPLAINED, tolerance / 3) else []
    remedy = (
        f"It behaves as with {', '.join(changes)}; give bind that"
        if changes
        else "No rest, unit, tau_m or tau_s explains it, so look for another input, or for a "
        "pathway that does not deliver every weight"
    )
    raise InputError(
        f"weights times traces miss the observed potential by {misfit:.0%}, so no weight was "
        f"changed. {remedy}. {SWITCH_OFF}"
    )


def _fit(
    observed: Floats, stretches: Stretches, start: LinearNeuron, predict: Predict
) -> tuple[LinearNeuron, float]:
    """Return the membrane that explains the potential best, and the share that it leaves."""

    def scaled(logs: Floats) -> tuple[LinearNeuron, Floats]:
        taus = np.exp(logs.clip(-7, 9))
        tau_m, tau_s = (max(taus), min(taus)) if start.tau_s else (taus[0], 0.0)
        trial = dataclasses.replace(start, tau_m=float(tau_m), tau_s=float(tau_s))
        parts = [stretches.of(each, trial) for each in (predict(trial), np.ones_like(observed))]
        found = stretches.of(observed, trial)
        unit, rest = np.linalg.lstsq(np.column_stack(parts), found)[0]
        left = (found - unit * parts[0] - rest * parts[1]) / max(
            np.linalg.norm(unit * parts[0]), 1e-300
        )
        return dataclasses.replace(trial, unit=float(unit), rest=float(rest)), left

    logs = np.log([start.tau_m, start.tau_s] if start.tau_s else [start.tau_m])
    best, left = scaled(logs)
    for shift in itertools.product((0.0, -1.2, 1.2), repeat=len(logs)):
        fit = scipy.optimize.least_squares(lambda x: scaled(x)[1], logs + shift, max_nfev=25)
        # Other time constants must fit far better, since Euler's method mimics them a little.
        if np.linalg.norm(fit.fun) < np.linalg.norm(left) / 2:
            best, left = scaled(fit.x)
        if np.linalg.norm(left) < _EXPLAINED:
            break
    return best, float(np.linalg.norm(left))


def _changes(stated: LinearNeuron, fitted: LinearNeuron) -> list[str]:
    changes = []
    if abs(fitted.rest - stated.rest) > 0.01 * abs(fitted.unit):
        changes.append(f"rest={stated.spelled(fitted.rest, 10 * fitted.unit)}")
    if abs(fitted.unit / stated.unit - 1) > _EXPLAINED:
        sign = " (the opposite sign)" * (fitted.unit * stated.unit < 0)
        changes.append(f"unit={stated.spelled(fitted.unit, fitted.unit)}{sign}")
    for key in ("tau_m", "tau_s"):
        if abs(getattr(fitted, key) - getattr(stated, key)) > _EXPLAINED * getattr(stated, key):
            changes.append(f"{key}={getattr(fitted, key):.3g}*ms")
    return changes


def check_onsets(seen: Observation, membrane: LinearNeuron, predicted: Floats) -> bool:
    """Among other inputs, compare how the potential bends where our own spikes arrive."""
    v_decay, _, i_decay = membrane.decays(seen.dt)
    is_free = seen.is_free[2:] & seen.is_free[1:-1]
    ours, found = (
        (v[2:] - (v_decay + i_decay) * v[1:-1] + v_decay * i_decay * v[:-2])[is_free]
        for v in (membrane.unit * predicted, seen.potential)
    )
    if len(ours) < _FEWEST_STEPS or not ours.std():
        return False
    ours, found = ours - ours.mean(), found - found.mean()
    slope = float(ours @ found / (ours @ ours))
    doubt = 4 * np.sqrt(np.sum((ours * (found - slope * ours)) ** 2)) / (ours @ ours)
    doubt = max(doubt, 4 * (found - slope * ours).std() / np.linalg.norm(ours))
    if abs(slope - 1) > 0.35 + seen.dt / (membrane.tau_s or membrane.tau_m) + doubt:
        sign = ", which is the opposite sign" * (slope < 0)
        raise InputError(
            f"a spike moves the potential {slope:.2g} times as fast as its weight says{sign}, so "
            "no weight was changed. Correct tau_m and tau_s or, if they are right, set "
            f"unit={membrane.spelled(slope * membrane.unit, slope * membrane.unit or 1)}. "
            f"{SWITCH_OFF}"
        )
    return bool(doubt < 0.5)


def check_threshold(seen: Observation, membrane: LinearNeuron, threshold: float) -> None:
    """Raise `InputError` if the neurons spike at another potential than `threshold`."""
    slack = 0.02 * abs(threshold - membrane.rest) + 1e-9 * abs(threshold)
    # A jump shows before the threshold is next tested, so only what lasts two steps counts.
    is_silent = ~seen.spiked & ~seen.is_refractory
    lasting = np.minimum(seen.potential[1:], seen.potential[:-1])[is_silent[1:] & is_silent[:-1]]
    at_spikes = np.maximum(seen.potential, np.roll(seen.potential, 1, axis=0))[seen.spiked]
    if (
        len(at_spikes)
        and at_spikes.min() < threshold - slack
        and np.median(at_spikes) < threshold - slack
    ):
        found = f"spikes at {membrane.spelled(at_spikes.min(), slack * 50)}, below"
    elif lasting.max(initial=-np.inf) > threshold + slack:
        found = f"reaches {membrane.spelled(lasting.max(), slack * 50)} without a spike, above"
    else:
        return
    raise InputError(
        f"the neuron {found} bind's threshold of {membrane.spelled(threshold, slack * 50)}, so no "
        "weight was changed. Set threshold to the neuron's own or, if that varies, check=False"
    )
