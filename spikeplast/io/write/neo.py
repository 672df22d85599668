"""Turn a run's recording into a neo Block, and write it as NIX."""

import json
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from spikeplast.data.recording import FORMAT, RecordedTrial, RunRecording
from spikeplast.data.unit_names import numbered
from ..locks import lockable_draft


def block_of(recording: RunRecording, *, per_unit: bool = False) -> neo.Block:
    """Return a segment for each trial, and a last one named `state` with the weights."""
    # Annotations are kept to text and numbers: NIX drops or garbles other kinds.
    block = neo.Block(
        name=f"spikeplast {recording.model}",
        spikeplast_format=FORMAT,
        seed=recording.seed,
        protocol=recording.protocol,
        classes=json.dumps(recording.classes),
        unit_names=json.dumps(dict(recording.populations)),
    )
    for trial in recording.trials:
        block.segments.append(_segment(trial, recording, per_unit))
    state = neo.Segment(name="state")
    for name, values in recording.state.items():
        # Without a time axis, one channel: NIX writes each as an array of its own, slowly.
        times = recording.state.get(f"{name}_ms", np.empty(0))
        rows = values.reshape(len(times), -1) if len(times) else values.reshape(-1, 1)
        period = (times[1] - times[0] if len(times) > 1 else 1) * pq.ms
        signal = neo.AnalogSignal(rows, "dimensionless", sampling_period=period, name=name)
        signal.annotate(array_shape=" ".join(map(str, values.shape)))
        state.analogsignals.append(signal)
    if recording.predictions:
        names = recording.predictions["trial"].astype(str)
        table = neo.Event(np.zeros(len(names)) * pq.ms, labels=names, name="predictions")
        table.array_annotate(**recording.predictions)
        state.events.append(table)
    block.segments.append(state)
    return block


def _segment(trial: RecordedTrial, recording: RunRecording, per_unit: bool) -> neo.Segment:
    about = {"trial": trial.name, "label": trial.label, "prediction": trial.prediction}
    segment = neo.Segment(name=f"trial {trial.name}", **{k: v for k, v in about.items() if v})
    recorded = trial.recorded
    segment.annotate(t_start_ms=float(recorded.t_start), t_stop_ms=float(recorded.t_stop))

    def train(times: Any, name: str, **annotations: Any) -> neo.SpikeTrain:
        return neo.SpikeTrain(
            times, recorded.t_stop, "ms", t_start=recorded.t_start, name=name, **annotations
        )

    trains = []
    for name, (times, units) in recorded.trains.items():
        names = recording.populations.get(name, ())
        if per_unit and units is not None:
            for unit, called in enumerate(names):
                own = times[units == unit]
                trains.append(train(own, f"{name} {called}", unit=unit, unit_name=called))
            continue
        trains.append(train(times, name))
        if units is not None and len(times):
            trains[-1].array_annotate(unit=units.astype(np.int64))
            if names != numbered(len(names)):
                trains[-1].array_annotate(unit_name=np.array(names)[units])
    segment.spiketrains = trains
    for name, (values, dt, unit_name) in recorded.signals.items():
        timing = {"t_start": recorded.t_start * pq.ms, "sampling_period": dt * pq.ms}
        segment.analogsignals.append(neo.AnalogSignal(values, unit_name, name=name, **timing))
    return segment


def write_nix(block: neo.Block, path: Path) -> None:
    """Write a block, which must not be used again: NixIO modifies its objects."""
    with lockable_draft(path) as draft, neo.io.NixIO(str(draft), mode="ow") as file:
        file.write_block(block)
