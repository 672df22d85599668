"""Write a run as a MATLAB file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from spikeplast.arrays import Array
from spikeplast.data.recording import FORMAT, RunRecording
from spikeplast.errors import InputError
from ..read.shapes.trials import joined


def write_matlab(recording: RunRecording, path: Path) -> None:
    """Write the input spikes as `trial`, `unit` and `time_ms`, and the rest beside them.

    Trials and units count from 1, so that they index `trial_name` and `unit_name`.
    """

    trials = recording.trials
    variables: dict[str, Any] = {
        "spikeplast_format": float(FORMAT),
        "seed": np.uint64(recording.seed),
        "protocol": recording.protocol,
        "classes": _cells(recording.classes),
        "trial_name": _cells([trial.name for trial in trials]),
        "label": _cells([trial.label for trial in trials]),
        "prediction": _cells([trial.prediction for trial in trials]),
        "t_start_ms": np.array([trial.recorded.t_start for trial in trials], np.float64),
        "t_stop_ms": np.array([trial.recorded.t_stop for trial in trials], np.float64),
        "unit_name": _cells(recording.units),
        **recording.state,
    }
    if recording.predictions:
        variables["predictions"] = {k: _column(v) for k, v in recording.predictions.items()}
    for name in trials[0].recorded.trains if trials else ():
        if name == "input":
            variables |= _spikes(recording, name)
        else:
            variables[_identifier(name)] = _spikes(recording, name)
    for name, (_, dt, unit) in trials[0].recorded.signals.items() if trials else ():
        values = _cells([trial.recorded.signals[name].values for trial in trials])
        variables[_identifier(name)] = {"values": values, "dt_ms": dt, "units": unit}
    options = {"long_field_names": True, "do_compression": True, "oned_as": "column"}
    try:
        scipy.io.savemat(path, variables, appendmat=False, **options)
    except scipy.io.matlab.MatWriteError:
        raise InputError("the run is too large for a .mat file; export it as .nwb") from None


def _spikes(recording: RunRecording, name: str) -> dict[str, Array]:
    trains = [trial.recorded.trains[name] for trial in recording.trials]
    trial, times = joined([train.times for train in trains])
    units = [np.zeros(len(times)) if units is None else units for times, units in trains]
    return {
        "trial": trial + 1.0,
        "unit": joined(units)[1] + 1.0,
        "time_ms": times,
        "unit_name": _cells(recording.populations.get(name, (name,))),
    }


def _identifier(name: str) -> str:
    return "".join(letter if letter.isalnum() else "_" for letter in name)


def _column(values: Array) -> Array:
    return _cells(values.tolist()) if values.dtype.kind == "U" else values


def _cells(items: Sequence[Any]) -> Array:
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells
