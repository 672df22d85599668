"""Interpret the arrays of a NumPy or MATLAB file: spikes, a raster, or patterns."""

from collections.abc import Mapping

import numpy as np

from spikeplast.arrays import Array
from spikeplast.data import Patterns, Spikes
from spikeplast.data.base import name_of, trial_names
from spikeplast.data.spikes import checked_times
from spikeplast.data.unit_names import numbered
from spikeplast.errors import InputError, listing, note, suggest
from ..text.headings import LABEL, TIME, TRIAL, UNIT, ColumnChoice, Role, tick_of
from .event_table import spelled
from .options import ReadRequest, in_ms
from .spike_table import from_rows
from .text_table import NameColumn
from .trials import ContinuousRecording, FileContent, joined

_BIN = Role(None, ("dt", "bin", "binsize", "binwidth"), is_time=True)
_AXES = ("trial", "unit", "time")
_ABOUT = ("unit_name", "unit_names", "trial_name", "trial_names")


class NamedArrays:
    """The arrays of one file."""

    def __init__(self, arrays: Mapping[str, Array], request: ReadRequest) -> None:
        self.arrays, self.request = arrays, request
        self.keys = [key for key in arrays if key not in _ABOUT]
        self.choice = request.spike_columns()
        label = self._key(LABEL)
        self.labels = request.with_missing_labels(spelled(self._vector(label))) if label else None
        self.units, self.trials = self._names("unit"), self._names("trial")

    def read(self) -> FileContent:
        """Return what the arrays hold."""
        variable = self.request.options.variable
        if variable is not None and variable in self.arrays:
            return self._array(variable)
        if variable is not None and not self.request.inherited:
            raise InputError(
                f"variable = {variable!r}: not found; {suggest(variable, self.arrays)}"
            )
        if "patterns" in self.arrays:
            return self._array("patterns")
        large = [key for key in self.keys if not _is_vector(self.arrays[key]) or key == ""]
        large = large or [key for key in self.keys if _holds_trains(self.arrays[key])]
        unit = self._key(UNIT)
        if not large or (unit and self._key(TIME) and self._key(TRIAL)):
            return self._spikes()
        if len(large) > 1:
            raise InputError(f"holds the arrays {listing(large)}; choose one with variable")
        return self._array(large[0])

    def _key(self, role: Role) -> str | None:
        found = self.choice.find(self.keys, role)
        return None if found is None else self.keys[found]

    def _vector(self, key: str) -> Array:
        values = self.arrays[key]
        if not _is_vector(values):
            raise InputError(f"{key} has shape {values.shape}; give one row of values")
        if values.dtype == object and all(np.size(cell) == 1 for cell in values.flat):
            return np.array([np.asarray(cell).item() for cell in values.flat])
        return values.ravel()

    def _names(self, what: str) -> list[str] | None:
        key = next((key for key in _ABOUT if key.startswith(what) and key in self.arrays), None)
        return None if key is None else [name_of(name) for name in self._vector(key)]

    def _spikes(self) -> FileContent:
        time, unit = (self.keys[self.choice.require(self.keys, r, "array")] for r in (TIME, UNIT))
        if self._key(LABEL):
            self.choice.require(self.keys, TRIAL, "array")
        tick = self.request.tick(tick_of(time), f"array {time!r}")
        self.request.reserve(self.arrays[time].size)
        times, inputs = in_ms(checked_times(self._vector(time)), tick), self._vector(unit)
        trial = self._key(TRIAL)
        rows = np.zeros(len(times), np.uint8) if trial is None else self._vector(trial)
        units = self.units if inputs.dtype.kind in "iuf" else None
        if units is not None:
            inputs = _from_zero(inputs, len(units), "unit")
        labels, per_trial = self.labels, self.trials or self.labels
        as_many = labels and len(labels) == len(rows) == len(inputs) == len(times)
        if labels and as_many and units is None and not _counts_trials(rows, labels):
            columns = _coded(rows), _coded(inputs), times, _coded(np.array(labels))
            return from_rows(*columns, self.request, "spike {}".format)
        if per_trial is not None:
            rows = _from_zero(rows, len(per_trial), "trial")
        trials = None if self.trials is None else trial_names(self.trials)
        spikes = Spikes.from_events(rows, inputs, times, labels, trials=trials, units=units)
        if self.units is not None:
            spikes = spikes.aligned(self.units)
        return spikes if trial else ContinuousRecording(spikes.inputs, spikes.times, spikes.units)

    def _array(self, key: str) -> FileContent:
        values = self.arrays[key]
        if values.dtype == object:
            return self._trains(key)
        stated, start = self._bins(values)
        if stated is None and self.request.options.time_unit is None:
            return Patterns.from_array(
                self._ordered(values, self.request.options.axes), self.labels
            )
        tick = self.request.tick(stated, "a bin")
        axes = self.request.options.axes or _AXES[-values.ndim :]
        raster = self._ordered(values, axes, full=True)
        counts = _counts(raster, key or "the raster", self.request)
        trial, unit, bins = (np.repeat(index, counts) for index in np.nonzero(raster))
        start = float(self.request.options.t_start or start)
        times = (start + bins * tick).round(9)
        span = (start, round(start + raster.shape[2] * tick, 9))
        return self._gathered(trial, unit, times, raster.shape, "trial" in axes, span)

    def _bins(self, values: Array) -> tuple[float | None, float]:
        """Return the length of a bin and the time of the first, as far as the file has them."""
        for role in (_BIN, TIME):
            for key in (self.keys[k] for k in ColumnChoice({}).matches(self.keys, role)):
                given, tick = self.arrays[key], tick_of(key)
                if not tick or given.dtype.kind not in "iuf" or not _is_vector(given):
                    continue
                times = in_ms(given.ravel(), tick)
                if role is _BIN and len(times) == 1 and 0 < times[0] < np.inf:
                    return float(times[0]), 0.0
                steps = np.diff(times)
                if role is TIME and len(times) in values.shape and len(steps) and steps[0] > 0:
                    if not np.allclose(steps, steps[0], rtol=1e-3):
                        raise InputError(f"{key} is not evenly spaced; give bins of one length")
                    return round(float(steps.mean()), 9), float(times[0])
        return None, 0.0

    def _ordered(self, values: Array, axes: tuple[str, ...] | None, *, full: bool = False) -> Array:
        """Put the axes in the order trial, unit, time; if `full`, add those that are missing."""
        if axes is None:
            return values
        if not len(set(axes)) == len(axes) == values.ndim or (full and "time" not in axes):
            raise InputError(
                f"the array has shape {values.shape}; set axes to a different one of trial, unit "
                "and time for each of its axes"
            )
        values = values.transpose([axes.index(axis) for axis in _AXES if axis in axes])
        missing = [k for k, axis in enumerate(_AXES) if axis not in axes]
        return np.expand_dims(values, tuple(missing)) if full else values

    def _trains(self, key: str) -> FileContent:
        """Read a cell array, or a NumPy array of objects, with a train in each cell."""
        cells = self.arrays[key]
        if not _holds_trains(cells) or cells.ndim > 2:
            raise InputError(
                f"{key} is no array of spike trains; give [trial, unit] lists of times"
            )
        tick = self.request.tick(tick_of(key), f"the array of trains {key!r}")
        cells = cells.ravel() if _is_vector(cells) else cells
        given = self.request.options.axes
        axes = tuple(axis for axis in given or _AXES[-cells.ndim - 1 :] if axis != "time")
        if not len(set(axes)) == len(axes) == cells.ndim:
            raise InputError(f"{key} has shape {cells.shape}; name its axes, of trial and unit")
        cells = cells.T if axes[0] == "unit" else cells
        cells = cells.reshape((1, -1) if axes == ("unit",) else (len(cells), -1))
        which, times = joined([np.ravel(cell) for cell in cells.flat])
        trial, unit = np.divmod(which, cells.shape[1])
        return self._gathered(trial, unit, in_ms(times, tick), cells.shape, "trial" in axes, None)

    def _gathered(
        self,
        trial: Array,
        unit: Array,
        times: Array,
        shape: tuple[int, ...],
        has_trials: bool,
        span: tuple[float, float] | None,
    ) -> FileContent:
        sizes = ("trials", self.labels, shape[0]), ("trials", self.trials, shape[0])
        for what, names, count in (*sizes, ("units", self.units, shape[1])):
            if names is not None and len(names) != count:
                raise InputError(
                    f"the array has {count} {what}, but there are {len(names)} names or labels for "
                    'them; give the order of its axes, as in axes = ["unit", "time", "trial"]'
                )
        units = self.units or numbered(shape[1])
        if not has_trials:
            return ContinuousRecording(unit, times, units, span)
        trials = np.arange(shape[0]) if self.trials is None else trial_names(self.trials)
        return Spikes.from_events(
            trial, unit, times, self.labels, trials=trials, units=units, span=span
        )


def _is_vector(values: Array) -> bool:
    return sum(length > 1 for length in values.shape) <= 1


def _holds_trains(values: Array) -> bool:
    cells = map(np.asarray, values.flat)
    return values.dtype == object and all(c.dtype.kind in "iuf" and _is_vector(c) for c in cells)


def _from_zero(numbers: Array, count: int, what: str) -> Array:
    """Count from 0 where the numbers can only have been counted from 1, as in MATLAB."""
    is_from_one = numbers.dtype.kind in "iuf" and len(numbers) and numbers.min() == 1
    if is_from_one and numbers.max() < count:
        note(
            f"the {what}s with spikes run from 1 to {numbers.max():g} of {count}, and were read as "
            "counting from 0; if they count from 1, subtract 1"
        )
    return numbers - 1 if is_from_one and numbers.max() == count else numbers


def _counts_trials(rows: Array, labels: list[str]) -> bool:
    """Whether the labels are per trial, when there are as many labels as spikes."""
    if rows.dtype.kind not in "iuf" or rows.max() > len(labels):
        return False
    return len(set(zip(rows.tolist(), labels, strict=True))) > len(np.unique(rows)) or (
        rows.max() >= len(labels) - 1
    )


def _coded(values: Array) -> NameColumn:
    found, codes = np.unique(values, return_inverse=True)
    return NameColumn(codes, [name_of(name) for name in found])


def _counts(raster: Array, name: str, request: ReadRequest) -> Array:
    """Return the spike counts of the bins that have any."""
    if raster.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {raster.dtype} values; give spike counts")
    request.reserve(int(np.count_nonzero(raster)))
    counts: Array = raster[raster != 0].astype(np.float64)
    if len(bad := counts[~(np.isfinite(counts) & (counts > 0) & (counts == counts.round()))]):
        raise InputError(f"{name} holds {bad[0]}, which is no spike count; give whole numbers")
    request.reserve(counts.sum())
    return counts.astype(np.int64)
