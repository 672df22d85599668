"""What is recorded from a simulation, as plain arrays that every writer can take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from .arrays import Floats, Ints
from .data import Data, Name
from .errors import InputError
from .parameters import Parameters
from .units import Duration, Time


class Record(Parameters):
    """The `[record]` table: what goes into the neo recording."""

    n_trials: Annotated[int, Field(ge=0)] = 6
    """How many trials to record, taken from the classes in turn."""
    trials: tuple[Name, ...] | None = None
    """The trials to record, by their names or numbers; this overrides `n_trials`."""
    variables: tuple[str, ...] | None = None
    """The spike trains and signals to keep, by name; all of them if left out."""
    dt: Duration = Time(0.5)
    """The sampling period of continuous signals."""

    def choose(self, data: Data) -> Ints:
        """Return the positions of the trials to record."""
        if self.trials is None:
            return data.sample(self.n_trials)
        position = {str(trial): index for index, trial in enumerate(data.trials)}
        for trial in self.trials:
            if trial not in position:
                raise InputError(
                    f"record.trials: there is no trial {trial!r} among those used, which run "
                    f"from {data.trials[0]} to {data.trials[-1]}; name one of them"
                )
        return np.array([position[trial] for trial in self.trials], dtype=np.int64)

    def sample_times(self, t_start: float, t_stop: float) -> Floats:
        """Return the times, in ms, at which a signal is sampled."""
        return t_start + self.dt * np.arange(int((t_stop - t_start) / self.dt + 1e-9) + 1.0)


class Train(NamedTuple):
    """Spike times in ms; for a population, with the index of the unit that fired each."""

    times: Floats
    units: Ints | None = None


class Signal(NamedTuple):
    """Samples every `dt` ms from the trial's start, as [time] or [time, channel]."""

    values: Floats
    dt: float
    unit: str = "dimensionless"


@dataclass(frozen=True)
class Recorded:
    """One trial's spikes and signals by name, such as `input`, `output` and `potential`."""

    t_start: float
    t_stop: float
    trains: Mapping[str, Train]
    signals: Mapping[str, Signal]
