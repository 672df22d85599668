"""Write a run as a MATLAB file, and read its input spikes back."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..data import Spikes
from ..data.base import trial_names
from ..errors import InputError
from .archive import Archive
from .options import Request
from .trials import common_span, joined


def write_matlab(archive: Archive, path: Path) -> None:
    """Write the input spikes as `trial`, `unit` and `time_ms`, and the rest beside them.

    Trials and units count from 1, so that they index `trial_name` and `unit_name`.
    """
    import scipy.io

    trials = archive.trials
    variables: dict[str, Any] = {
        "spikeplast_format": 1.0,
        "seed": np.uint64(archive.seed),
        "protocol": archive.protocol,
        "classes": _cells(archive.classes),
        "trial_name": _cells([trial.name for trial in trials]),
        "label": _cells([trial.label for trial in trials]),
        "prediction": _cells([trial.prediction for trial in trials]),
        "t_start_ms": np.array([trial.recorded.t_start for trial in trials], np.float64),
        "t_stop_ms": np.array([trial.recorded.t_stop for trial in trials], np.float64),
        "unit_name": _cells(archive.units),
        **archive.state,
    }
    if archive.predictions:
        variables["predictions"] = {k: _column(v) for k, v in archive.predictions.items()}
    for name in trials[0].recorded.trains if trials else ():
        if name == "input":
            variables |= _spikes(archive, name)
        else:
            variables[_identifier(name)] = _spikes(archive, name)
    for name, (_, dt, unit) in trials[0].recorded.signals.items() if trials else ():
        values = _cells([trial.recorded.signals[name].values for trial in trials])
        variables[_identifier(name)] = {"values": values, "dt_ms": dt, "units": unit}
    try:
        scipy.io.savemat(
            path,
            variables,
            appendmat=False,
            long_field_names=True,
            do_compression=True,
            oned_as="column",
        )
    except scipy.io.matlab.MatWriteError:
        raise InputError("the run is too large for a .mat file; export it as .nwb") from None


def read_exported_matlab(arrays: Mapping[str, Array], request: Request) -> Spikes:
    """Read the input spikes back."""
    keys = (
        "trial",
        "unit",
        "time_ms",
        "label",
        "trial_name",
        "unit_name",
        "t_start_ms",
        "t_stop_ms",
    )
    if set(keys) - set(arrays):
        raise InputError("is an export without input spikes; give the data of the run")
    trial, unit, times, labels, trials, units, starts, stops = (arrays[k].ravel() for k in keys)
    return Spikes.from_events(
        trial - 1,
        unit - 1,
        times,
        request.with_gaps_named(labels.tolist()),
        trials=trial_names(trials.tolist()),
        units=units.tolist(),
        span=common_span(starts, stops),
    )


def _spikes(archive: Archive, name: str) -> dict[str, Array]:
    trains = [trial.recorded.trains[name] for trial in archive.trials]
    trial, times = joined([train.times for train in trains])
    units = [np.zeros(len(times)) if units is None else units for times, units in trains]
    return {
        "trial": trial + 1.0,
        "unit": joined(units)[1] + 1.0,
        "time_ms": times,
        "unit_name": _cells(archive.populations.get(name, (name,))),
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
