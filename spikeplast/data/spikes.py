"""Spike trains in continuous time, held as one sorted list per trial."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Floats, Ints
from ..errors import InputError, listing
from ..units import Time
from .base import Data, identify_trials, name_of, natural_order, offsets_from, take_rows

# Unit k is input k, so that silent units keep their place; larger numbers are mere names.
_LARGEST_UNIT_POSITION = 100_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Spikes(Data):
    """Trial p has the spikes from `offsets[p]` to `offsets[p + 1]`, in order of time."""

    offsets: Ints
    inputs: Ints
    """Each spike's index into `units`."""
    times: Floats
    """In ms, on the trial's own clock."""
    units: tuple[str, ...]
    t_start: float
    t_stop: float
    open_ended: bool = False
    """No window was given: `t_stop` is merely the last spike."""

    @classmethod
    def from_events(
        cls,
        trial: ArrayLike,
        unit: ArrayLike,
        time_ms: ArrayLike,
        label: ArrayLike | None = None,
        *,
        trials: ArrayLike | None = None,
        units: Sequence[Any] | None = None,
    ) -> Self:
        """Check and sort spikes given in any order, with `label` per trial.

        `trial` counts from 0; `trials` may name them. `unit` holds numbers or names, or, if
        `units` is given, positions in it.
        """
        times = checked_times(time_ms)
        if not np.shape(trial) == np.shape(unit) == times.shape:
            raise InputError(
                f"trial, unit and time_ms have shapes {np.shape(trial)}, {np.shape(unit)} and "
                f"{times.shape}; give one value per spike in each"
            )
        names = None if trials is None else np.asarray(trials)
        per_trial = label if names is None else names
        n_trials = None if per_trial is None else np.size(per_trial)
        rows = _positions("trial", trial, n_trials)
        if n_trials is None:
            n_trials = int(rows.max(initial=0)) + 1
            if n_trials > max(len(rows), _LARGEST_UNIT_POSITION):
                raise InputError(f"trial numbers reach {n_trials - 1}; count the trials from 0")
        if units is None:
            inputs, unit_names = _number_units(np.asarray(unit))
        else:
            inputs, unit_names = _positions("unit", unit, len(units)), tuple(map(name_of, units))
        order = np.lexsort((inputs, times, rows))
        return cls(
            offsets=offsets_from(np.bincount(rows, minlength=n_trials)),
            inputs=inputs[order].astype(np.uint32),
            times=times[order],
            units=unit_names,
            t_start=float(times.min(initial=0)),
            t_stop=float(times.max(initial=0)),
            open_ended=True,
            **identify_trials(n_trials, label, names),
        )

    @property
    def n_inputs(self) -> int:
        return len(self.units)

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.units

    @property
    def duration(self) -> float:
        """The length of a trial in ms."""
        return self.t_stop - self.t_start

    def trial_positions(self) -> Ints:
        """Return the position of each spike's trial."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def spikes_of(self, position: int) -> tuple[Floats, Ints]:
        """Return the times and the inputs of one trial's spikes."""
        span = slice(self.offsets[position], self.offsets[position + 1])
        return self.times[span], self.inputs[span]

    def windowed(self, t_start: Any, t_stop: Any) -> Self:
        """Keep the spikes from `t_start` up to, but not at, `t_stop`; both need units."""
        try:
            start, stop = float(Time.parse(t_start)), float(Time.parse(t_stop))
        except ValueError as error:
            raise InputError(f"window = [{t_start!r}, {t_stop!r}]: {error}") from None
        if stop <= start:
            raise InputError(f"window = [{start:g} ms, {stop:g} ms]: it must end after it starts")
        kept = (self.times >= start) & (self.times < stop)
        if len(kept) and not kept.any():
            raise InputError(
                f"window = [{start:g} ms, {stop:g} ms] holds no spike: they lie from "
                f"{self.times.min():g} to {self.times.max():g} ms; check the window and its unit"
            )
        return dataclasses.replace(
            self,
            offsets=offsets_from(kept)[self.offsets],
            inputs=self.inputs[kept],
            times=self.times[kept],
            t_start=start,
            t_stop=stop,
            open_ended=False,
        )

    def closed(self, tail: float) -> Self:
        """End open-ended trials `tail` ms after the last spike, so that its effect is seen."""
        if not self.open_ended:
            return self
        return dataclasses.replace(self, t_stop=self.t_stop + tail, open_ended=False)

    def with_n_inputs(self, n_inputs: int) -> Self:
        """Add the silent inputs that numbered units leave implicit at the end."""
        if n_inputs == self.n_inputs:
            return self
        if n_inputs < self.n_inputs or self.units != numbered(self.n_inputs):
            raise InputError(
                f"the model has {n_inputs} inputs, but the data have {self.n_inputs} units "
                f"({self.units[0]} to {self.units[-1]}); make model.n_inputs and model.weights "
                "agree with the data, or leave them out"
            )
        return dataclasses.replace(self, units=numbered(n_inputs))

    def aligned(self, input_names: Sequence[str]) -> Self:
        if not input_names or tuple(input_names) == self.units:
            return self
        known = {name: position for position, name in enumerate(input_names)}
        positions = np.array([known.get(name, -1) for name in self.units], dtype=np.int64)
        inputs = positions[self.inputs]
        if (inputs < 0).any():
            unknown = [self.units[index] for index in np.unique(self.inputs[inputs < 0])]
            raise InputError(
                f"the training never saw unit {listing(unknown)}; its units are "
                f"{listing(input_names)}. Remove or rename the others"
            )
        return dataclasses.replace(self, inputs=inputs.astype(np.uint32), units=tuple(input_names))

    def _patterns_at(self, positions: Ints) -> dict[str, Any]:
        offsets, inputs, times = take_rows(self.offsets, positions, self.inputs, self.times)
        return {"offsets": offsets, "inputs": inputs, "times": times}


def require_spikes(data: Data, model_name: str) -> Spikes:
    """Return the data if they are spike times, as this model needs."""
    if not isinstance(data, Spikes):
        raise InputError(
            f"model {model_name!r} needs spike times (trial, unit, time_ms), but the data are an "
            "array of patterns; choose another model or other data"
        )
    return data


def numbered(n_units: int) -> tuple[str, ...]:
    """Return the names of units that have only numbers."""
    return tuple(map(str, range(n_units)))


def checked_times(time_ms: Any) -> Floats:
    """Return finite times in ms, from plain numbers in ms or from a quantity."""
    if hasattr(time_ms, "dimensionality") or hasattr(time_ms, "dim"):
        # Stripping the unit would leave seconds where ms are meant.
        one = time_ms.units if hasattr(time_ms, "dimensionality") else type(time_ms)(1, time_ms.dim)
        time_ms = np.asarray(time_ms) * Time.parse(one)
    times = np.asarray(time_ms)
    if times.ndim != 1 or times.dtype.kind not in "iuf":
        raise InputError(
            f"time_ms holds {times.dtype} values of shape {times.shape}; give one number per spike"
        )
    bad = np.flatnonzero(~np.isfinite(times))
    if len(bad):
        raise InputError(
            f"time_ms[{bad[0]}] is {times[bad[0]]}: a spike time must be finite, not NaN or "
            "infinite; remove that spike"
        )
    return times.astype(np.float64, copy=False)


def _positions(key: str, values: ArrayLike, count: int | None) -> Ints:
    """Check indices before a kernel, which checks no bounds, can see them."""
    given = np.asarray(values)
    if given.dtype.kind not in "iuf":
        raise InputError(f"{key} holds {given.dtype} values; give whole numbers that count from 0")
    limit = 2**31 if count is None else count
    bad = np.flatnonzero(~((given >= 0) & (given < limit) & (given == np.floor(given))))
    if len(bad):
        allowed = "" if count is None else f" to {count - 1}, as there are {count} {key}s"
        raise InputError(f"{key}[{bad[0]}] is {given[bad[0]]}; give whole numbers from 0{allowed}")
    return given.astype(np.int64, copy=False)


def _number_units(unit: Array) -> tuple[Ints, tuple[str, ...]]:
    if unit.dtype.kind in "iuf" and not (unit >= _LARGEST_UNIT_POSITION).any():
        inputs = _positions("unit", unit, None)
        return inputs, numbered(int(inputs.max(initial=0)) + 1)
    found, inverse = np.unique(unit, return_inverse=True)
    names = [name_of(name) for name in found]
    if all(name.isdecimal() and int(name) < _LARGEST_UNIT_POSITION for name in names):
        return _number_units(np.array([int(name) for name in names], dtype=np.int64)[inverse])
    units = tuple(sorted(set(names), key=natural_order))
    position = {name: index for index, name in enumerate(units)}
    return np.array([position[name] for name in names], dtype=np.int64)[inverse], units
