"""Write a run as an NWB file, with pynwb itself: neo's writer drops annotations and units."""

import datetime
import json
import math
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.data.base import offsets_from
from spikeplast.data.recording import FORMAT, RunRecording
from spikeplast.errors import InputError
from ..locks import lockable_draft
from ..read.nwb import ZERO_COLUMN
from ..read.request import SECOND
from ..read.shapes.trials import joined


def write_nwb(recording: RunRecording, path: Path) -> None:
    """Lay the recorded trials one after another on the session's clock."""
    try:
        import pynwb
    except ImportError:
        raise InputError("writing NWB needs pynwb; install spikeplast[nwb]") from None

    about = {"spikeplast_format": FORMAT, "seed": recording.seed, "classes": recording.classes}
    nwb = pynwb.NWBFile(
        session_description=f"A simulation of the model {recording.model} by spikeplast",
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.datetime.now(datetime.UTC),
        protocol=recording.protocol,
        notes=json.dumps(about),
    )
    zeros = _zeros(recording)
    _add_trials(nwb, recording, zeros)
    _add_units(nwb, recording, zeros)
    for row, (trial, zero) in enumerate(zip(recording.trials, zeros, strict=True)):
        for name, (values, dt, unit) in trial.recorded.signals.items():
            series = pynwb.TimeSeries(
                name=f"{name}_{row}",
                description=f"{name} in row {row} of the trials table, as [time, channel]",
                data=values,
                unit=unit,
                starting_time=zero + trial.recorded.t_start / SECOND,
                rate=SECOND / dt,
            )
            nwb.add_acquisition(series)
    _add_results(nwb.create_processing_module("spikeplast", "What was learned"), recording)
    with lockable_draft(path) as draft, pynwb.NWBHDF5IO(draft, "w") as file:
        file.write(nwb)


def _zeros(recording: RunRecording) -> Floats:
    """Put each trial's 0 on a whole second, with a gap to the trial before."""
    zeros, free = [], 0
    for trial in recording.trials:
        zeros.append(free + math.ceil(max(-trial.recorded.t_start, 0) / SECOND))
        free = zeros[-1] + math.floor(max(trial.recorded.t_stop, 0) / SECOND) + 1
    return np.array(zeros, np.float64)


def _add_trials(nwb: Any, recording: RunRecording, zeros: Floats) -> None:
    if not recording.trials:
        return
    nwb.add_trial_column(ZERO_COLUMN, "The time that was 0 on the trial's own clock, in seconds")
    nwb.add_trial_column("trial", "The trial's name in the data")
    nwb.add_trial_column("label", "The trial's class")
    nwb.add_trial_column("prediction", "The answer of the final weights")
    for trial, zero in zip(recording.trials, zeros, strict=True):
        nwb.add_trial(
            start_time=zero + trial.recorded.t_start / SECOND,
            stop_time=zero + trial.recorded.t_stop / SECOND,
            trial=trial.name,
            label=trial.label,
            prediction=trial.prediction,
            **{ZERO_COLUMN: zero},
        )


def _add_units(nwb: Any, recording: RunRecording, zeros: Floats) -> None:
    from hdmf.common import VectorData, VectorIndex
    from pynwb.misc import Units

    populations, names, times, counts = [], list[str](), [], []
    for population in recording.trials[0].recorded.trains if recording.trials else ():
        own = recording.populations.get(population, (population,))
        trains = [trial.recorded.trains[population] for trial in recording.trials]
        rows, in_trial = joined([train.times for train in trains])
        units = joined([np.zeros(len(t)) if u is None else u for t, u in trains])[1].astype(int)
        times.append((zeros[rows] + in_trial / SECOND)[np.argsort(units, kind="stable")])
        counts.append(np.bincount(units, minlength=len(own)))
        populations += [population] * len(own)
        names += own
    if not names:
        return
    spikes = VectorData(name="spike_times", description="In seconds", data=np.concatenate(times))
    ends = offsets_from(np.concatenate(counts))[1:].astype(np.uint64)
    nwb.units = Units(
        name="units",
        description="The inputs and the outputs of the model",
        id=np.arange(len(names)),
        columns=[
            spikes,
            VectorIndex(name="spike_times_index", data=ends, target=spikes),
            VectorData(name="population", description="Such as input or output", data=populations),
            VectorData(name="unit_name", description="The unit's name in the data", data=names),
        ],
    )


def _add_results(module: Any, recording: RunRecording) -> None:
    from hdmf.common import DynamicTable, VectorData
    from pynwb import TimeSeries

    for name, values in recording.state.items():
        sample = TimeSeries(
            name=name,
            description=f"The {name} after training, as the only sample",
            data=values[np.newaxis],
            unit="dimensionless",
            timestamps=[0.0],
        )
        module.add(sample)
    tables = {
        "predictions": ("The answer to every trial, as in predictions.csv", recording.predictions),
        "inputs": ("The inputs, in the order of the weights", {"unit_name": recording.units}),
    }
    for title, (description, table) in tables.items():
        columns = [
            VectorData(name=name, description=name, data=np.asarray(values).tolist())
            for name, values in table.items()
            if len(values)
        ]
        if columns:
            module.add(DynamicTable(name=title, description=description, columns=columns))
