"""Spike trains in continuous time, held as one sorted list per trial."""

import dataclasses
import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from spikeplast.arrays import Floats, Ints
from spikeplast.errors import InputError, listing
from spikeplast.units import Time, magnitude
from . import summary
from .base import Data, identify_trials, name_of, offsets_from, take_rows
from .sampled_times import to_microseconds
from .spike_order import in_order
from .unit_names import match_units, number_units, numbered as numbered

_MOST_SILENT_TRIALS = 100_000
_SPIKES_COUNTED_AT_ONCE = 1 << 16
# Beyond this, a float no longer tells one ms from the next.
LATEST_TIME = 1e15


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
    span: tuple[float, float] | None = dataclasses.field(default=None, compare=False)
    """When every trial starts and stops, if the file says so."""
    sampled: bool = dataclasses.field(default=False, compare=False)
    """The times are ticks of a recording's clock, so that digits below 1 µs mean nothing."""
    former_units: tuple[str, ...] = dataclasses.field(default=(), compare=False)
    """What version 0.1 called the units of this file, as its runs still do."""
    targets: "Spikes | None" = dataclasses.field(default=None, compare=False)
    """The output spikes that are wanted in the same trials."""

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
        span: tuple[float, float] | None = None,
    ) -> Self:
        """Check and sort spikes that are given in any order.

        Parameters
        ----------
        trial, unit, time_ms : array
            One value for each spike. `trial` counts from 0, and `unit` holds numbers or names.
        label : array, optional
            One for each trial.
        trials : array, optional
            The names of the trials.
        units : list, optional
            The names of the units; `unit` then holds positions in this list.
        span : pair of float, optional
            When every trial starts and stops, in ms.

        Returns
        -------
        Spikes

        References
        ----------
        The manual, under "Your own data".

        Examples
        --------
        >>> import spikeplast as sp
        >>> sp.Spikes.from_events([0, 0, 1], ["a", "b", "a"], [5.0, 2.0, 8.0], label=[0, 1]).units
        ('a', 'b')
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
        has_spare_labels = names is None and n_trials == len(rows) > rows.max(initial=0) + 1
        if has_spare_labels and _is_per_spike(rows, label):
            raise InputError(
                f"there are as many labels as spikes, but only trials 0 to {rows.max()}; give one "
                "label for each trial, or name all the trials with trials="
            )
        if n_trials is None:
            n_trials = int(rows.max(initial=0)) + 1
            if n_trials > max(len(rows), _MOST_SILENT_TRIALS):
                raise InputError(f"trial numbers reach {n_trials - 1}; count the trials from 0")
        if units is None:
            found, codes = np.unique(np.asarray(unit), return_inverse=True)
            is_numeric = found.dtype.kind in "if"
            if is_numeric and len(bad := found[(found < 0) | (found != found.round())]):
                raise InputError(f"unit {bad[0]}: give whole numbers from 0, or names as text")
            places, unit_names = number_units([name_of(name) for name in found])
            inputs = places[codes]
        else:
            inputs, unit_names = _positions("unit", unit, len(units)), tuple(map(name_of, units))
            if len(set(unit_names)) < len(unit_names):
                twice = next(name for name, count in Counter(unit_names).items() if count > 1)
                raise InputError(f"two units are called {twice!r}; give each a name of its own")
        offsets = offsets_from(np.bincount(rows, minlength=n_trials))
        inputs, times = in_order(offsets, rows, inputs, times)
        return cls(
            offsets=offsets,
            inputs=inputs,
            times=times,
            units=unit_names,
            span=span,
            t_start=float(times.min(initial=max(span[0], 0) if span else 0)),
            t_stop=float(times.max(initial=max(span[0], 0) if span else 0)),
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

    @property
    def window(self) -> tuple[float, float] | None:
        """The start and the end of a trial, unless they were left open."""
        return None if self.open_ended else (self.t_start, self.t_stop)

    # With these two, scikit-learn splits data by trial.
    @property
    def shape(self) -> tuple[int, ...]:
        """The number of trials, and of inputs."""
        return len(self), self.n_inputs

    def __getitem__(self, key: Any) -> Self:
        rows = key[0] if isinstance(key, tuple) and key[1:] == (...,) else key
        if isinstance(rows, tuple) or not (isinstance(rows, slice) or np.ndim(rows) == 1):
            raise TypeError("choose trials with a list, a mask or a slice, as in data[[0, 3]]")
        return self.select(np.arange(len(self))[rows])

    def trial_positions(self) -> Ints:
        """Return the position of each spike's trial."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def spikes_of(self, position: int) -> tuple[Floats, Ints]:
        """Return the times and the inputs of one trial's spikes."""
        span = slice(self.offsets[position], self.offsets[position + 1])
        return self.times[span], self.inputs[span]

    def counts_by_unit(self) -> Ints:
        """Return each unit's number of spikes."""
        counts = np.zeros(self.n_inputs, np.int64)
        # Counting widens the indices, which for all at once would double their memory.
        for start in range(0, len(self.inputs), _SPIKES_COUNTED_AT_ONCE):
            some = self.inputs[start : start + _SPIKES_COUNTED_AT_ONCE]
            counts += np.bincount(some, minlength=self.n_inputs)
        return counts

    def with_targets(self, targets: "Spikes") -> Self:
        """Attach the wanted output spikes, by the names of the trials; a missing one is silent."""
        if not isinstance(targets, Spikes):
            raise InputError("targets must be spikes; use sp.load or sp.Spikes.from_events")
        position = {str(trial): index for index, trial in enumerate(self.trials)}
        rows = np.array([position.get(str(trial), -1) for trial in targets.trials])
        if len(strays := targets.trials[rows < 0]):
            raise InputError(
                f"there are targets for trial {listing(strays)}, but the data have the trials "
                f"{listing(self.trials)}; name the trials alike in both"
            )
        spikes = rows[targets.trial_positions()], targets.inputs, targets.times
        matched = Spikes.from_events(*spikes, trials=self.trials, units=targets.units)
        return dataclasses.replace(self, targets=matched)

    def summary(self) -> dict[str, str]:
        by_unit = self.counts_by_unit()
        rows = super().summary() | summary.of_counts(self.units, by_unit, np.diff(self.offsets))
        if not len(self.times):
            return rows
        edges = self.window or self.span
        start, stop = edges or (self.t_start, self.t_stop)
        rows |= summary.of_times(self.times, edges)
        if stop > start:
            rows |= summary.of_rates(by_unit, len(self) * (stop - start))
        return rows

    def checksum(self) -> str:
        own = super().checksum()
        if self.targets is None:
            return own
        return hashlib.sha256((own + self.targets.checksum()).encode()).hexdigest()

    def windowed(self, t_start: Any, t_stop: Any) -> Self:
        """Keep the spikes within a window, which becomes the length of every trial.

        Parameters
        ----------
        t_start, t_stop : time
            With units, as in "500 ms". A spike at `t_stop` is left out.

        Returns
        -------
        Spikes

        References
        ----------
        The manual, under "Your own data".

        Examples
        --------
        >>> import spikeplast as sp
        >>> sp.Spikes.from_events([0, 0], [0, 1], [5.0, 30.0]).windowed("0 ms", "20 ms").times
        array([5.])
        """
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
        closed = dataclasses.replace(self, t_start=start, t_stop=stop, open_ended=False)
        if kept.all():
            return closed
        offsets = offsets_from(kept)[self.offsets]
        return dataclasses.replace(
            closed, offsets=offsets, inputs=self.inputs[kept], times=self.times[kept]
        )

    def bounded(self) -> Self:
        """Return trials of a definite length: the window's, or else the one that the file gave."""
        if not self.open_ended:
            return self
        if self.span is None:
            raise InputError('time bins need a window; give one, such as ["0 ms", "500 ms"]')
        return self.windowed(*map(Time, self.span))

    def closed(self, tail: float) -> Self:
        """End open-ended trials `tail` ms after the last spike, so that its effect is seen."""
        if not self.open_ended:
            return self
        return dataclasses.replace(self, t_stop=self.t_stop + tail, open_ended=False)

    def with_n_inputs(self, n_inputs: int) -> Self:
        """Add the silent inputs that numbered units leave implicit."""
        if n_inputs == self.n_inputs:
            return self
        if not set(self.units) <= set(numbered(n_inputs)):
            raise InputError(
                f"the model has {n_inputs} inputs, but the data have {self.n_inputs} units "
                f"({self.units[0]} to {self.units[-1]}); make model.n_inputs and model.weights "
                "agree with the data, or leave them out"
            )
        return self.aligned(numbered(n_inputs))

    def aligned(self, input_names: Sequence[str]) -> Self:
        if not input_names or tuple(input_names) == self.units:
            return self
        fired = self.counts_by_unit() > 0
        inputs = match_units(self.units, fired, tuple(input_names), self.former_units)[self.inputs]
        inputs, times = in_order(self.offsets, self.trial_positions(), inputs, self.times)
        return dataclasses.replace(
            self, inputs=inputs, times=times, units=tuple(input_names), former_units=()
        )

    def for_training(self) -> Self:
        # Training can blow up the last digits, in which the formats of one recording differ.
        if not self.sampled:
            return self
        times = to_microseconds(self.times)
        return dataclasses.replace(self, times=times.clip(self.t_start, self.t_stop, out=times))

    def _patterns_at(self, positions: Ints) -> dict[str, Any]:
        offsets, inputs, times = take_rows(self.offsets, positions, self.inputs, self.times)
        targets = None if self.targets is None else self.targets.select(positions)
        return {"offsets": offsets, "inputs": inputs, "times": times, "targets": targets}


def _is_per_spike(rows: Ints, label: Any) -> bool:
    """Whether all spikes of each trial have the same label."""
    pairs = set(zip(rows.tolist(), np.ravel(label).tolist(), strict=True))
    return len(pairs) == len(np.unique(rows)) < len(rows)


def require_spikes(data: Data, model_name: str) -> Spikes:
    """Return the data if they are spike times, as this model needs."""
    if not isinstance(data, Spikes):
        raise InputError(
            f"model {model_name!r} needs spike times (trial, unit, time_ms), but the data are an "
            "array of patterns; if it is a raster, set data.time_unit to the length of a bin"
        )
    return data


def checked_times(time_ms: Any) -> Floats:
    """Return finite times in ms, from plain numbers in ms or from a quantity."""
    times, tick = magnitude(time_ms, "time_ms")
    times = times if tick is None else times * tick
    if times.ndim != 1:
        raise InputError(f"time_ms has shape {times.shape}; give one number per spike")
    bad = np.flatnonzero(~((times < np.float64(LATEST_TIME)) & (times > -np.float64(LATEST_TIME))))
    if len(bad):
        raise InputError(
            f"time_ms[{bad[0]}] is {times[bad[0]]}: a spike time must be finite, not NaN or "
            f"infinite, and within {LATEST_TIME:g} ms; remove that spike"
        )
    return times.astype(np.float64, copy=False)


def _positions(key: str, values: ArrayLike, count: int | None) -> Ints:
    """Check that indices are in range, since kernels check no bounds."""
    given = np.asarray(values)
    if given.dtype.kind not in "iuf":
        raise InputError(f"{key} holds {given.dtype} values; give whole numbers that count from 0")
    limit = 2**31 if count is None else count
    whole = given.dtype.kind != "f" or given == np.floor(given)
    bad = np.flatnonzero(~((given >= 0) & (given < limit) & whole))
    if len(bad):
        allowed = "" if count is None else f" to {count - 1}, as there are {count} {key}s"
        raise InputError(f"{key}[{bad[0]}] is {given[bad[0]]}; give whole numbers from 0{allowed}")
    return given.astype(np.int32, copy=False)
