"""Compare a user's Brian2 neuron with the linear neuron that a tempotron binding assumes.

The binding assumes `potential = rest + unit * sum(weight * trace)`, where a trace is the sum of a
synapse's postsynaptic potentials (PSPs). The rule takes its answer from the observed potential, and
only the direction of its step from the traces. So it still learns if the neuron differs somewhat,
as with a bias current, adaptation or random release: the user then gets a note. It cannot learn
if the weights act in the opposite direction or not at all: that is an `InputError`.

Potentials are arrays [step, neuron], in SI units. `predicted` is `sum(weight * trace)`.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from .linear_neuron import LinearNeuron
from .observation import Observation

Predict: TypeAlias = Callable[[LinearNeuron], Floats]
"""Returns `predicted`, for a neuron with any time constants."""

STILL_LEARNS = "The rule goes on with approximate traces; check=False hides this note"
NO_CHANGE = "No weight was changed. To learn in spite of this, set check=False"

_MOST_SEGMENTS = 8
_FEWEST_STEPS = 8
"""Fewer steps than this are too few for a fit."""
_NEGLIGIBLE = 0.02
"""A relative difference below this does not matter."""


class Comparison(NamedTuple):
    """How well the linear neuron explains one pattern."""

    has_signal: bool
    """False if the synapses were too quiet to tell."""
    misfit: str | None = None
    """What differs, and what would fit; None if the potential is explained."""
    cannot_learn: bool = False
    """The weights act in the opposite direction."""
    has_no_effect: bool = False
    """The potential did not respond to the spikes at all."""


class Slope(NamedTuple):
    """The factor between an expected and an observed signal."""

    value: float
    error_bound: float
    """Four standard errors."""

    @property
    def is_negative(self) -> bool:
        """Whether it is below 0 beyond doubt."""
        return self.value + self.error_bound < 0


class _Fit(NamedTuple):
    neuron: LinearNeuron
    residuals: Floats
    """What the neuron does not explain, relative to the size of its PSPs."""

    @property
    def misfit(self) -> float:
        return float(np.linalg.norm(self.residuals))


class _FreeSegments:
    """The parts of a pattern without a reset in which the predicted potential changes most."""

    def __init__(self, seen: Observation, predicted: Floats) -> None:
        self._dt = seen.dt
        strongest_first = np.argsort(-np.abs(predicted).max(axis=0), kind="stable")
        segments = []
        for neuron in strongest_first[:_MOST_SEGMENTS]:
            breaks = [*np.flatnonzero(~seen.is_free[:, neuron]), seen.n_steps]
            for first, stop in itertools.pairwise(breaks):
                if stop - first > _FEWEST_STEPS:
                    segments.append((slice(first + 1, stop), neuron))
        segments.sort(key=lambda segment: -np.abs(np.diff(predicted[segment])).sum())
        self._segments = segments[:_MOST_SEGMENTS]
        """Each is an index into [step, neuron]."""

    def joined(self, values: Floats, neuron: LinearNeuron) -> Floats:
        """Join the values of all segments into one vector.

        The potential and the current at the start of a segment are unknown. So the two decaying
        curves that they would cause are fitted to each segment, and subtracted.
        """
        parts = [np.empty(0)]
        for segment in self._segments:
            part = values[segment]
            lags = np.arange(len(part)) * self._dt
            curves = np.column_stack([np.exp(-lags / neuron.tau_m), neuron.trace(lags)])
            sizes = np.linalg.lstsq(curves, part, rcond=1e-9)[0]
            parts.append(part - curves @ sizes)
        return np.concatenate(parts)


def compare_potential(
    seen: Observation, neuron: LinearNeuron, predict: Predict, from_others: Floats
) -> Comparison:
    """Compare the observed potential with the predicted one.

    `from_others` is what other bound Synapses add to the potential.
    """
    predicted = predict(neuron)
    observed = seen.potential - from_others
    segments = _FreeSegments(seen, predicted)
    expected = segments.joined(neuron.unit * predicted, neuron)
    found = segments.joined(observed - neuron.rest, neuron)
    size = np.linalg.norm(expected)
    # Brian2 may compute in single precision.
    rounding_error = 1e-6 * np.abs(seen.potential).max() * np.sqrt(len(found))
    if size <= 30 * rounding_error:  # Rounding alone could cause a misfit of 3%.
        return Comparison(has_signal=False)

    # Euler's method is off by a share of the order of dt / tau, also in what the others add.
    shortest_tau = neuron.tau_m if neuron.jumps else min(neuron.tau_m, neuron.tau_s)
    tolerance = 0.05 + 0.6 * seen.dt / shortest_tau
    total_size = size + np.linalg.norm(segments.joined(from_others, neuron))
    misfit = np.linalg.norm(found - expected) / total_size
    if misfit <= tolerance:
        return Comparison(has_signal=True)

    message = f"weights times traces miss the observed potential by {misfit:.0%}. "
    constant = segments.joined(np.ones_like(observed), neuron)
    beyond_constant = found - constant * (constant @ found) / (constant @ constant)
    if np.linalg.norm(beyond_constant) <= max(rounding_error, 1e-6 * size):
        message += "It does not respond to the spikes, so check that on_pre delivers the weight"
        return Comparison(has_signal=True, misfit=message, has_no_effect=True)

    fit = _best_fit(observed, segments, neuron, predict)
    changes = []
    if fit.misfit < max(_NEGLIGIBLE, tolerance / 3):
        changes = _changed_options(neuron, fit.neuron)
    if changes:
        message += f"It behaves as with {', '.join(changes)}; give bind that"
        is_opposite = fit.neuron.unit * neuron.unit < 0
        return Comparison(has_signal=True, misfit=message, cannot_learn=is_opposite)
    message += (
        "No rest, unit, tau_m or tau_s explains it. The cause may be another input, adaptation, "
        "random release, or a neuron that is not linear"
    )
    return Comparison(has_signal=True, misfit=message)


def _best_fit(
    observed: Floats, segments: _FreeSegments, stated: LinearNeuron, predict: Predict
) -> _Fit:
    """Search for the time constants, rest and unit that explain the potential best."""

    def fit_rest_and_unit(log_taus: Floats) -> _Fit:
        taus = np.exp(log_taus.clip(-7, 9))  # From about 0.001 ms to 8 s.
        tau_s = 0.0 if stated.jumps else float(min(taus))
        neuron = dataclasses.replace(stated, tau_m=float(max(taus)), tau_s=tau_s)
        psps = segments.joined(predict(neuron), neuron)
        constant = segments.joined(np.ones_like(observed), neuron)
        found = segments.joined(observed, neuron)
        unit, rest = np.linalg.lstsq(np.column_stack([psps, constant]), found)[0]
        size = max(float(np.linalg.norm(unit * psps)), 1e-300)
        return _Fit(
            neuron=dataclasses.replace(neuron, unit=float(unit), rest=float(rest)),
            residuals=(found - unit * psps - rest * constant) / size,
        )

    stated_logs = np.log([stated.tau_m] if stated.jumps else [stated.tau_m, stated.tau_s])
    best = fit_rest_and_unit(stated_logs)
    # Start from the stated time constants, and from about a third and three times each.
    for shift in itertools.product((0.0, -1.2, 1.2), repeat=len(stated_logs)):
        search = scipy.optimize.least_squares(
            lambda logs: fit_rest_and_unit(logs).residuals, stated_logs + shift, max_nfev=25
        )
        # Euler's method looks like slightly different time constants, so these must fit far better.
        if np.linalg.norm(search.fun) < best.misfit / 2:
            best = fit_rest_and_unit(search.x)
        if best.misfit < _NEGLIGIBLE:
            break
    return best


def _changed_options(stated: LinearNeuron, fitted: LinearNeuron) -> list[str]:
    """Return the options of `bind` that would describe the fitted neuron, as text."""
    changes = []
    if abs(fitted.rest - stated.rest) > 0.01 * abs(fitted.unit):
        # The factor 10 writes `rest` with one decimal fewer than `unit`.
        changes.append(f"rest={stated.as_text(fitted.rest, 10 * fitted.unit)}")
    if abs(fitted.unit / stated.unit - 1) > _NEGLIGIBLE:
        change = f"unit={stated.as_text(fitted.unit, fitted.unit)}"
        if fitted.unit * stated.unit < 0:
            change += " (the opposite sign)"
        changes.append(change)
    for key in ("tau_m", "tau_s"):
        if abs(getattr(fitted, key) - getattr(stated, key)) > _NEGLIGIBLE * getattr(stated, key):
            changes.append(f"{key}={getattr(fitted, key):.3g}*ms")
    return changes


def compare_onsets(seen: Observation, neuron: LinearNeuron, predicted: Floats) -> Comparison:
    """Compare only how the potential bends in the steps in which spikes arrive.

    Other inputs and slow currents hardly disturb this. It shows the sign and the size of a PSP.
    """
    v_decay, _, i_decay = neuron.step_factors(seen.dt)
    is_free = seen.is_free[2:] & seen.is_free[1:-1]

    def onsets(v: Floats) -> Floats:
        # This is 0 wherever the potential and the current only decay.
        bends = v[2:] - (v_decay + i_decay) * v[1:-1] + v_decay * i_decay * v[:-2]
        return bends[is_free]

    slope = fit_slope(onsets(neuron.unit * predicted), onsets(seen.potential))
    if slope is None:
        return Comparison(has_signal=False)
    rise_time = neuron.tau_m if neuron.jumps else neuron.tau_s
    # Allow 35%, plus the error of a finite step, plus that of the fit.
    tolerance = 0.35 + seen.dt / rise_time + slope.error_bound
    if abs(slope.value - 1) <= tolerance and not slope.is_negative:
        return Comparison(has_signal=slope.error_bound < 0.5)
    message = f"a spike moves the potential {slope.value:.2g} times as fast as its weight says"
    if slope.value < 0:
        message += ", which is the opposite sign"
    unit = slope.value * neuron.unit
    unit_text = neuron.as_text(unit, unit) if unit else "0"
    message += f". Correct tau_m and tau_s or, if they are right, set unit={unit_text}"
    return Comparison(has_signal=True, misfit=message, cannot_learn=slope.is_negative)


def fit_slope(expected: Floats, found: Floats) -> Slope | None:
    """Fit `found = slope * expected + constant`. Return None if the data are too few."""
    if len(expected) < _FEWEST_STEPS or not expected.std():
        return None
    expected = expected - expected.mean()
    found = found - found.mean()
    slope = float(expected @ found / (expected @ expected))
    residuals = found - slope * expected
    # The first estimate of the standard error allows for noise that is larger at the spikes.
    robust_error = np.linalg.norm(expected * residuals) / (expected @ expected)
    usual_error = residuals.std() / np.linalg.norm(expected)
    return Slope(value=slope, error_bound=4 * float(max(robust_error, usual_error)))


def check_threshold(seen: Observation, neuron: LinearNeuron, threshold: float) -> None:
    """Raise `InputError` if the neurons start to spike at another potential than `threshold`.

    `threshold` is in SI units, and not relative to rest. The first spike of a neuron decides its
    answer. After it, the threshold may rise.
    """
    gap = abs(threshold - neuron.rest)
    tolerance = _NEGLIGIBLE * gap + 1e-9 * abs(threshold)
    n_spikes_so_far = np.cumsum(seen.spiked, axis=0)

    # A jump is recorded one step before Brian2 tests the threshold. So a spike is compared with
    # the higher of two steps, and silence with the lower.
    higher_of_two = np.maximum(seen.potential, np.roll(seen.potential, 1, axis=0))
    at_spikes = higher_of_two[seen.spiked]
    is_silent = (n_spikes_so_far == 0) & ~seen.is_refractory
    lower_of_two = np.minimum(seen.potential[1:], seen.potential[:-1])
    highest_silent = lower_of_two[is_silent[1:] & is_silent[:-1]].max(initial=-np.inf)

    def as_text(potential: float) -> str:
        return neuron.as_text(potential, size=50 * tolerance)  # About the size of `gap`.

    if len(at_spikes) and np.median(at_spikes) < threshold - tolerance:
        found = f"spikes at {as_text(at_spikes.min())}, below"
    elif highest_silent > threshold + tolerance:
        found = f"reaches {as_text(highest_silent)} without a spike, above"
    else:
        return
    raise InputError(
        f"the neuron {found} bind's threshold of {as_text(threshold)}. No weight was changed. "
        "Set threshold to the neuron's own or, if that varies, set check=False"
    )
