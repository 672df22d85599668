"""Find when a raster's bins start, from the arrays beside it and from the user's keys."""

import math
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.errors import InputError, suggest
from spikeplast.io.text.headings import (
    LABEL,
    TIME,
    TRIAL,
    UNIT,
    Role,
    candidate_names,
    candidates,
    words_of,
)
from .metadata import Metadata
from .table import numbers_in, tick_in

_BIN = Role(None, ("dt", "bin", "binsize", "binwidth", "binlength"), is_time=True)
_VECTORS = ("bin", "timebin", "bintime", "binedge", "edge", "bincenter", "bincentre", "binstart")
_VECTOR = Role(None, (*_VECTORS, "timevec", "timevector", "timeaxi", "taxi", "tvec"), True)
_RATE = Role(None, ("fs", "samplingrate", "samplerate", "srate", "fsample", "samplingfrequency"))
_UNITS_MS = (1.0, 1e3, 1e-3)
_STARTS = ({"t0"}, {"t", "start"}, {"alignment"}, {"align"})


class TimeVector(NamedTuple):
    """The start of each bin, and perhaps the end of the last, in the file's own unit."""

    name: str
    times: Floats
    tick: float | None

    def fits(self, n_bins: int) -> bool:
        """Whether it belongs to an axis of this length."""
        return len(self.times) - n_bins in (0, 1)

    def is_index(self) -> bool:
        """Whether it merely numbers the bins, from 0 or 1."""
        is_counting = self.times[0] in (0, 1) and (np.diff(self.times) == 1).all()
        return self.tick is None and bool(is_counting)


def is_even(times: Floats) -> bool:
    """Whether times rise in equal steps, as far as they were written down."""
    steps = np.diff(times)
    return bool(len(steps) and steps[0] > 0 and np.allclose(steps, steps.mean(), rtol=0.02))


def time_vector(beside: Metadata, shape: tuple[int, ...]) -> TimeVector | None:
    """Return the vector that has a time for each bin of an array with this shape."""
    request, given = beside.request, beside.request.options.time_column
    found = {
        key: TimeVector(key, numbers_in(values, key), tick_in(values, key))
        for key, values in beside.vectors.items()
        if values.dtype.kind in "iufm" and len(values) > 1
    }
    keys = list(found)
    named = candidate_names(keys, TIME, given) if given else []
    if (
        given is not None
        and not named
        and not request.inherited
        and "time_column" not in request.used
    ):
        raise InputError(f"time_column = {given!r}: not found; {suggest(given, keys)}")
    usual = [key for key in keys if candidates([key], TIME) or candidates([key], _VECTOR)]
    for vector in (found[key] for key in named or usual):
        fits = any(map(vector.fits, shape))
        is_labelled = any(len(beside.vectors[k]) == len(vector.times) for k in beside.label_keys())
        if is_labelled and not named and not vector.fits(shape[-1]):
            continue
        if fits and is_even(vector.times):
            request.used.update(["time_column"] * bool(named))
            return vector
        is_of_trials = len(vector.times) in shape[:-1] and not vector.fits(shape[-1])
        if named or (fits and not is_of_trials):
            problem = "is not evenly spaced" if fits else f"has {len(vector.times)} values"
            raise InputError(
                f"{vector.name} {problem}, beside an array of shape {shape}; give a time for each "
                "bin, and bins of one length"
            )
        if is_even(vector.times):
            request.note(f"{vector.name} fits no axis of the array, and was not used")
    # Whatever it is called, a vector that passes through negative times is a time vector.
    for key, vector in found.items():
        is_other = any(candidates([key], role) for role in (TRIAL, UNIT, LABEL))
        is_timed = vector.times[0] < 0 or (vector.times % 1).any() or vector.tick
        is_long = len(vector.times) > 2 and vector.fits(max(shape))
        if not is_other and is_timed and is_long and is_even(vector.times):
            request.note(f"{key} was read as the time of each bin")
            return vector
    return None


def stated_bin(beside: Metadata) -> tuple[str, float, float | None] | None:
    """Return the name, the value and the unit of a number such as `dt_ms`."""
    for key in beside.named(_BIN):
        values = beside.vectors[key]
        if (
            len(values) == 1
            and np.asarray(values[0]).dtype.kind in "iuf"
            and 0 < values[0] < np.inf
        ):
            return key, float(values[0]), tick_in(values, key)
    return None


def bin_times(beside: Metadata, vector: TimeVector | None) -> tuple[float, float]:
    """Return the length of a bin and the start of the first, in ms."""
    request, stated = beside.request, stated_bin(beside)
    given, start = request.take("time_unit"), request.take("t_start")
    if vector is not None:
        step = float(np.diff(vector.times).mean())
        tick = vector.tick or (stated and stated[2] and _unit_giving(step, stated[1] * stated[2]))
        tick = tick or _unit_of(step, request.tick(None, vector.name))
        if tick is None:
            raise InputError(
                f'{vector.name} rises in steps of {step:g}, but time_unit = "{given!r}"; set '
                f'time_unit to the unit of {vector.name}, such as "s" or "ms"'
            )
        length, first = round(step * tick, 9), round(float(vector.times[0]) * tick, 9)
        # The steps of a float32 vector are a little off.
        length = _shortened(length)
        first = _shortened(first)
        if given is not None and not math.isclose(given, tick):
            request.tick(length, "a bin")
        if start is not None and not math.isclose(start, first, abs_tol=1e-6):
            request.note(f"t_start takes the place of {vector.name}, which starts at {first:g} ms")
        return length, first if start is None else float(start)
    if start is None:
        _note_stated_start(beside)
    if stated is None:
        length = request.tick(None, "a bin")
        for key in beside.named(_RATE):
            rate = beside.vectors[key]
            if (
                len(rate) == 1
                and rate.dtype.kind in "iuf"
                and not math.isclose(rate[0] * length, 1e3)
            ):
                request.note(
                    f"the file has {key} = {rate[0]:g}, but a bin was read as {length:g} ms; if "
                    f'that is the rate of the bins, set time_unit = "{rate[0]:g} Hz"'
                )
        return length, float(start or 0)
    name, value, tick = stated
    if tick is not None:
        is_its_unit = given is not None and math.isclose(given, tick)
        length = value * tick if is_its_unit else request.tick(value * tick, "a bin")
        return length, float(start or 0)
    tick = _unit_of(value, request.tick(None, name))
    length = float(given) if tick is None else round(value * tick, 9)
    if tick is None or not math.isclose(length, given):
        request.note(f"the file has {name} = {value:g}, and a bin was read as {length:g} ms")
    return length, float(start or 0)


def _shortened(ms: float) -> float:
    short = float(f"{ms:.4g}")
    return short if math.isclose(short, ms, rel_tol=2e-7) else ms


def _unit_giving(step: float, length: float) -> float | None:
    return next((ms for ms in _UNITS_MS if math.isclose(step * ms, length, rel_tol=1e-4)), None)


def _unit_of(step: float, given: float) -> float | None:
    """`time_unit` may state the length of a bin, or the unit of the file's numbers."""
    if math.isclose(step, 1):
        return given
    is_unit = given in _UNITS_MS or (given < 1 and step % 1 == 0)
    return _unit_giving(step, given) or (given if is_unit else None)


def _note_stated_start(beside: Metadata) -> None:
    for key, values in beside.vectors.items():
        words = set(words_of(key))
        if len(values) == 1 and any(start <= words for start in _STARTS) and values[0] != 0:
            beside.request.note(
                f"the file has {key} = {values[0]}, but the first bin was put at 0; to move it, "
                "set t_start"
            )
