"""Turn a run into a neo Block and back, and write it as NIX."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import neo
import numpy as np
import quantities as pq

from ..data.unit_names import numbered
from ..errors import InputError
from ..recording import Recorded, Signal, Train
from .archive import Archive, Trial

if TYPE_CHECKING:
    from ..result import Result

FORMAT = 1


def to_block(result: "Result", *, per_unit: bool = False) -> neo.Block:
    """Return a segment for each recorded trial, and a last one named `state` with the weights."""
    return block_of(Archive.of(result), per_unit=per_unit)


def block_of(archive: Archive, *, per_unit: bool = False) -> neo.Block:
    """Build the Block; `per_unit` splits each population into one train for each unit."""
    # Annotations are kept to text and numbers: NIX drops or garbles other kinds.
    block = neo.Block(
        name=f"spikeplast {archive.model}",
        spikeplast_format=FORMAT,
        seed=archive.seed,
        protocol=archive.protocol,
        classes=json.dumps(archive.classes),
        unit_names=json.dumps(dict(archive.populations)),
    )
    for trial in archive.trials:
        block.segments.append(_segment(trial, archive, per_unit))
    state = neo.Segment(name="state")
    for name, values in archive.state.items():
        # One channel: NIX writes each channel as an array of its own, slowly.
        signal = neo.AnalogSignal(
            values.reshape(-1, 1), "dimensionless", sampling_period=1 * pq.ms, name=name
        )
        signal.annotate(array_shape=" ".join(map(str, values.shape)))
        state.analogsignals.append(signal)
    if archive.predictions:
        names = archive.predictions["trial"].astype(str)
        table = neo.Event(np.zeros(len(names)) * pq.ms, labels=names, name="predictions")
        table.array_annotate(**archive.predictions)
        state.events.append(table)
    block.segments.append(state)
    return block


def _segment(trial: Trial, archive: Archive, per_unit: bool) -> neo.Segment:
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
        names = archive.populations.get(name, ())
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
        signal = neo.AnalogSignal(
            values,
            unit_name,
            t_start=recorded.t_start * pq.ms,
            sampling_period=dt * pq.ms,
            name=name,
        )
        segment.analogsignals.append(signal)
    return segment


def archive_of(block: neo.Block) -> Archive:
    """Read back a Block that `block_of` built."""
    notes = block.annotations
    if notes["spikeplast_format"] != FORMAT:
        raise InputError(
            f"the recording has format {notes['spikeplast_format']}, and this spikeplast reads "
            f"{FORMAT}; upgrade spikeplast"
        )
    populations = {name: tuple(units) for name, units in json.loads(notes["unit_names"]).items()}
    state = {}
    for segment in block.segments[-1:]:
        for signal in segment.analogsignals:
            shape = [int(n) for n in (signal.annotations.get("array_shape") or "").split()]
            state[signal.name] = signal.magnitude.reshape(shape)
    tables = [dict(table.array_annotations) for table in block.segments[-1].events]
    return Archive(
        block.name.removeprefix("spikeplast "),
        int(notes["seed"]),
        notes["protocol"],
        tuple(json.loads(notes["classes"])),
        populations,
        state,
        tables[0] if tables else {},
        tuple(_trial(each, populations) for each in block.segments if "trial" in each.annotations),
    )


def _trial(segment: neo.Segment, populations: dict[str, tuple[str, ...]]) -> Trial:
    parts: dict[str, list[Any]] = {}
    for train in segment.spiketrains:
        own = f" {train.annotations['unit_name']}" if "unit" in train.annotations else ""
        parts.setdefault(train.name.removesuffix(own), []).append(train)
    trains = {}
    for name, pieces in parts.items():
        times = np.concatenate([piece.rescale("ms").magnitude for piece in pieces])
        units = np.concatenate([_units_of(piece) for piece in pieces])
        order = np.argsort(times, kind="stable")
        trains[name] = Train(times[order], units[order] if name in populations else None)
    signals = {
        signal.name: Signal(
            signal.magnitude,
            float(signal.sampling_period.rescale("ms")),
            str(signal.dimensionality),
        )
        for signal in segment.analogsignals
    }
    notes = segment.annotations
    recorded = Recorded(float(notes["t_start_ms"]), float(notes["t_stop_ms"]), trains, signals)
    return Trial(notes["trial"], notes.get("label", ""), notes.get("prediction", ""), recorded)


def _units_of(train: neo.SpikeTrain) -> Any:
    unit = train.array_annotations.get("unit", train.annotations.get("unit", 0))
    return np.broadcast_to(unit, len(train)).astype(np.int64)


def write_nix(block: neo.Block, path: Path) -> None:
    """Write a block that the caller has no further use for: NixIO marks its objects."""
    with neo.io.NixIO(str(path), mode="ow") as file:
        file.write_block(block)
