"""Gather a run's recording, weights and predictions as the plain values that writers take."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from spikeplast.arrays import Array
from spikeplast.contracts import Run
from spikeplast.data.recording import Recorded, RecordedTrial, RunRecording, Train
from spikeplast.data.unit_names import numbered
from .experiment import Experiment


def recording_of(
    result: Run, experiment: Experiment, predictions: Mapping[str, Array]
) -> RunRecording:
    """Copy from a result all that its recording holds."""
    state = {
        k: np.array(v, np.float64) for k, v in result.model.recorded_state(result.state).items()
    }
    return RunRecording(
        result.model.name,
        experiment.seed,
        experiment.to_toml(),
        result.learned.classes,
        _populations(result),
        {name: values for name, values in state.items() if values.size},
        {name: np.array(values) for name, values in predictions.items() if values.ndim == 1},
        tuple(_trial(result, at, experiment.record.variables) for at in result.recorded),
    )


def _trial(result: Run, position: int, variables: tuple[str, ...] | None) -> RecordedTrial:
    data, answers = result.data, result.response.prediction
    return RecordedTrial(
        str(data.trials[position]),
        "" if data.labels is None else data.classes[data.labels[position]],
        "" if answers is None else result.learned.classes[answers[position]],
        _chosen(result.recorded[position], variables),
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


def _populations(result: Run) -> dict[str, tuple[str, ...]]:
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
    if own := result.model.output_names(result.state, result.learned.classes):
        names["output"] = own
    if result.learned.per_class and "output" in names:
        names["output"] = result.learned.classes
    if result.task is not None and result.response.spikes is not None:
        names["output"] = result.response.spikes.units
    return names
