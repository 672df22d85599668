"""Find the length of a raster's bins, and the time of the first bin.

A raster is an array of spike counts in time bins. The length comes from the first of these that
exists: a vector with the time of each bin, a number such as `dt_ms`, or the user's `time_unit`.
The first two are arrays in the same file (`Metadata`). A "time unit" is a number: the ms that a
time of 1 stands for.
"""

import math
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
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
from ..request import ReadRequest
from .metadata import Metadata
from .table import numbers_in, time_unit_of

_BIN = Role(None, ("dt", "bin", "binsize", "binwidth", "binlength"), is_time=True)
_VECTOR_NAMES = (
    "bin",
    "timebin",
    "bintime",
    "binedge",
    "edge",
    "bincenter",
    "bincentre",
    "binstart",
)
# Role names have no final "s", so "timeaxi" matches `time_axis`.
_VECTOR = Role(
    None, (*_VECTOR_NAMES, "timevec", "timevector", "timeaxi", "taxi", "tvec"), is_time=True
)
_RATE = Role(None, ("fs", "samplingrate", "samplerate", "srate", "fsample", "samplingfrequency"))
_UNITS_MS = (1.0, 1e3, 1e-3)  # ms, s and us
_START_WORDS = ({"t0"}, {"t", "start"}, {"alignment"}, {"align"})


class TimeVector(NamedTuple):
    """The start of each bin, and perhaps the end of the last, in the file's own unit."""

    name: str
    times: Floats
    time_unit: float | None

    def fits(self, n_bins: int) -> bool:
        """Whether it belongs to an axis of this length."""
        return len(self.times) - n_bins in (0, 1)

    def is_index(self) -> bool:
        """Whether it only numbers the bins, from 0 or 1."""
        is_counting = self.times[0] in (0, 1) and (np.diff(self.times) == 1).all()
        return self.time_unit is None and bool(is_counting)


class StatedBin(NamedTuple):
    """A variable with the length of a bin, such as `dt_ms`, in the file's own unit."""

    name: str
    length: float
    time_unit: float | None


def is_even(times: Floats) -> bool:
    """Whether times rise in equal steps, to within 2% for rounding."""
    steps = np.diff(times)
    return bool(len(steps) and steps[0] > 0 and np.allclose(steps, steps.mean(), rtol=0.02))


def time_vector(metadata: Metadata, shape: tuple[int, ...]) -> TimeVector | None:
    """Return the vector that has a time for each bin of an array with this shape."""
    request = metadata.request
    vectors = {
        key: TimeVector(
            name=key, times=numbers_in(values, key), time_unit=time_unit_of(values, key)
        )
        for key, values in metadata.vectors.items()
        if values.dtype.kind in "iufm" and len(values) > 1
    }
    given = request.options.time_column
    named = candidate_names(list(vectors), TIME, given) if given else []
    usual = [key for key in vectors if candidates([key], TIME) or candidates([key], _VECTOR)]
    for key in named or usual:
        vector = vectors[key]
        fits = any(map(vector.fits, shape))
        fits_last_axis = vector.fits(shape[-1])
        label_counts = [len(metadata.vectors[each]) for each in metadata.label_keys()]
        if len(vector.times) in label_counts and not named and not fits_last_axis:
            continue  # it has a time for each trial
        if fits and is_even(vector.times):
            if named:
                request.mark_used("time_column")
            return vector
        may_be_for_trials = len(vector.times) in shape[:-1] and not fits_last_axis
        if named or (fits and not may_be_for_trials):
            problem = "is not evenly spaced" if fits else f"has {len(vector.times)} values"
            raise InputError(
                f"{vector.name} {problem}, beside an array of shape {shape}; give a time for each "
                "bin, and bins of one length"
            )
        if is_even(vector.times):
            request.note(f"{vector.name} fits no axis of the array, and was not used")
    for vector in vectors.values():
        if _looks_like_bin_times(vector, max(shape)):
            request.note(f"{vector.name} was read as the time of each bin")
            return vector
    return None


def _looks_like_bin_times(vector: TimeVector, n_bins: int) -> bool:
    """Whether a vector with an unusual name rises evenly, and is more than an index."""
    if any(candidates([vector.name], role) for role in (TRIAL, UNIT, LABEL)):
        return False
    if len(vector.times) <= 2 or not vector.fits(n_bins) or not is_even(vector.times):
        return False
    return bool(vector.times[0] < 0 or (vector.times % 1).any() or vector.time_unit)


def stated_bin(metadata: Metadata) -> StatedBin | None:
    for key in metadata.named(_BIN):
        values = metadata.vectors[key]
        is_number = len(values) == 1 and np.asarray(values[0]).dtype.kind in "iuf"
        if is_number and 0 < values[0] < np.inf:
            return StatedBin(name=key, length=float(values[0]), time_unit=time_unit_of(values, key))
    return None


def bin_times(metadata: Metadata, vector: TimeVector | None) -> tuple[float, float]:
    """Return the length of a bin and the start of the first, in ms."""
    request = metadata.request
    request.mark_used("time_unit")
    request.mark_used("t_start")
    stated = stated_bin(metadata)
    if vector is not None:
        return _from_vector(vector, stated, request)
    start = request.options.t_start
    if start is None:
        _note_stated_start(metadata)
    if stated is None:
        length = request.time_unit(None, "a bin")
        _note_other_rate(metadata, length)
    else:
        length = _stated_length(stated, request)
    return length, float(start or 0)


def _from_vector(
    vector: TimeVector, stated: StatedBin | None, request: ReadRequest
) -> tuple[float, float]:
    given = request.options.time_unit
    step = float(np.diff(vector.times).mean())
    time_unit = vector.time_unit
    if not time_unit and stated is not None and stated.time_unit:
        time_unit = _unit_giving(step, stated.length * stated.time_unit)
    if not time_unit:
        time_unit = _unit_of(step, request.time_unit(None, vector.name))
    if time_unit is None:
        raise InputError(
            f'{vector.name} rises in steps of {step:g}, but time_unit = "{given!r}"; set '
            f'time_unit to the unit of {vector.name}, such as "s" or "ms"'
        )
    length = _without_float32_error(round(step * time_unit, 9))
    first = _without_float32_error(round(float(vector.times[0]) * time_unit, 9))
    if given is not None and not math.isclose(given, time_unit):
        request.time_unit(length, "a bin")  # raises unless `time_unit` is the length of a bin
    start = request.options.t_start
    if start is None:
        return length, first
    if not math.isclose(start, first, abs_tol=1e-6):
        request.note(f"t_start takes the place of {vector.name}, which starts at {first:g} ms")
    return length, float(start)


def _stated_length(stated: StatedBin, request: ReadRequest) -> float:
    """Return the length of a bin in ms. `time_unit` may be that length, or the variable's unit."""
    if stated.time_unit is not None:
        given = request.options.time_unit
        if given is not None and math.isclose(given, stated.time_unit):
            return stated.length * stated.time_unit
        return request.time_unit(stated.length * stated.time_unit, "a bin")
    given_ms = request.time_unit(None, stated.name)
    time_unit = _unit_of(stated.length, given_ms)
    length = given_ms if time_unit is None else round(stated.length * time_unit, 9)
    if time_unit is None or not math.isclose(length, given_ms):
        request.note(
            f"the file has {stated.name} = {stated.length:g}, and a bin was read as {length:g} ms"
        )
    return length


def _note_other_rate(metadata: Metadata, length: float) -> None:
    """Warn if the file has a sampling rate that does not match bins of this length."""
    for key in metadata.named(_RATE):
        rate = metadata.vectors[key]
        is_number = len(rate) == 1 and rate.dtype.kind in "iuf"
        if is_number and not math.isclose(rate[0] * length, 1e3):  # Hz times ms
            metadata.request.note(
                f"the file has {key} = {rate[0]:g}, but a bin was read as {length:g} ms; if "
                f'that is the rate of the bins, set time_unit = "{rate[0]:g} Hz"'
            )


def _without_float32_error(ms: float) -> float:
    """Round to four digits if that changes no more than the error of a float32."""
    short = float(f"{ms:.4g}")
    return short if math.isclose(short, ms, rel_tol=2e-7) else ms


def _unit_giving(step: float, length: float) -> float | None:
    """Return the usual time unit in which `step` is `length` ms, if there is one."""
    return next((ms for ms in _UNITS_MS if math.isclose(step * ms, length, rel_tol=1e-4)), None)


def _unit_of(step: float, given: float) -> float | None:
    """Return the time unit of `step`. The user's `given` may be that unit, or the whole step."""
    if math.isclose(step, 1):
        return given
    is_unit = given in _UNITS_MS or (given < 1 and step % 1 == 0)  # or a sampling period
    return _unit_giving(step, given) or (given if is_unit else None)


def _note_stated_start(metadata: Metadata) -> None:
    """Warn if the file has a variable such as `t0`. It is not used, since its meaning varies."""
    for key, values in metadata.vectors.items():
        words = set(words_of(key))
        if len(values) == 1 and any(start <= words for start in _START_WORDS) and values[0] != 0:
            metadata.request.note(
                f"the file has {key} = {values[0]}, but the first bin was put at 0; to move it, "
                "set t_start"
            )
