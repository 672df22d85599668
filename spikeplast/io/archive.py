"""All that an export holds, as plain values that need no model to be understood."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import tomli_w

from ..arrays import Array, State
from ..data.unit_names import numbered
from ..recording import Recorded, Train

if TYPE_CHECKING:
    from ..result import Result


@dataclass(frozen=True)
class Trial:
    """One recorded trial, whose signals are [time, channel]; what it does not have is empty."""

    name: str
    label: str
    prediction: str
    """The answer of the final weights, which also made the recording."""
    recorded: Recorded


@dataclass(frozen=True)
class Archive:
    """A run as others' tools get it."""

    model: str
    seed: int
    protocol: str
    classes: tuple[str, ...]
    populations: Mapping[str, tuple[str, ...]]
    """The names of the units in each train that has several; `input` is always there."""
    state: State
    predictions: Mapping[str, Array]
    """The columns of `predictions.csv`."""
    trials: tuple[Trial, ...]

    @property
    def units(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return self.populations["input"]

    @classmethod
    def of(cls, result: "Result") -> Self:
        """Gather a result."""
        experiment = result.experiment
        table = {} if result.task is None else dict(result.predictions)
        state = {k: np.array(result.state.get(k, []), np.float64) for k in ("weights", "threshold")}
        return cls(
            result.model.name,
            experiment.seed,
            tomli_w.dumps(experiment.to_tables()),
            result.learned.classes,
            _populations(result),
            {name: values for name, values in state.items() if values.size},
            {name: np.array(values) for name, values in table.items() if values.ndim == 1},
            tuple(_trial(result, position) for position in result.recorded),
        )


def _trial(result: "Result", position: int) -> Trial:
    data, answers = result.data, result.response.prediction
    return Trial(
        str(data.trials[position]),
        "" if data.labels is None else data.classes[data.labels[position]],
        "" if answers is None else result.learned.classes[answers[position]],
        _chosen(result.recorded[position], result.experiment.record.variables),
    )


def _chosen(trial: Recorded, variables: tuple[str, ...] | None) -> Recorded:
    kept = [*trial.trains, *trial.signals] if variables is None else variables
    # neo refuses a spike that rounding has put a hair past the end.
    trains = {
        name: Train(np.clip(times, trial.t_start, trial.t_stop), units)
        for name, (times, units) in trial.trains.items()
        if name in kept
    }
    signals = {
        name: signal._replace(values=np.array(signal.values).reshape(len(signal.values), -1))
        for name, signal in trial.signals.items()
        if name in kept
    }
    return dataclasses.replace(trial, trains=trains, signals=signals)


def _populations(result: "Result") -> dict[str, tuple[str, ...]]:
    n_inputs = 0 if result.task is None else result.data.n_inputs
    sizes: dict[str, int] = {}
    for trial in result.recorded.values():
        # A network without an input train has a unit for each entry of a pattern.
        least = 0 if "input" in trial.trains else n_inputs
        for name, (_, units) in trial.trains.items():
            if units is not None:
                sizes[name] = max(sizes.get(name, least), int(units.max(initial=0)) + 1)
    names = {name: numbered(size) for name, size in sizes.items()}
    names["input"] = result.learned.input_names or numbered(max(n_inputs, sizes.get("input", 0)))
    if result.learned.per_class and "output" in names:
        names["output"] = result.learned.classes
    return names
