"""Turn a result into a neo Block, and write it as NIX."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import neo
import numpy as np
import quantities as pq
import tomli_w

from ..errors import InputError, suggest
from ..recording import Recorded, Train

if TYPE_CHECKING:
    from ..result import Result

FORMAT = 1


def to_block(result: "Result", *, per_unit: bool = False) -> neo.Block:
    """Return a segment for each recorded trial, and a last one named `state` with the weights."""
    experiment = result.experiment
    # Annotations are kept to text and numbers: NIX drops or garbles other kinds.
    block = neo.Block(
        name=f"spikeplast {result.model.name}",
        spikeplast_format=FORMAT,
        seed=experiment.seed,
        protocol=tomli_w.dumps(experiment.to_tables()),
    )
    for position, trial in result.recorded.items():
        segment = _segment(trial, experiment.record.variables, per_unit, result.data.n_inputs)
        segment.name = f"trial {result.data.trials[position]}"
        segment.annotate(**_annotations(result, position))
        block.segments.append(segment)
    state = neo.Segment(name="state")
    for name in ("weights", "threshold"):
        values = np.asarray(result.state.get(name, []), dtype=np.float64)
        if values.size:
            # One channel: NIX writes each channel as an array of its own, slowly.
            signal = neo.AnalogSignal(
                values.reshape(-1, 1), "dimensionless", sampling_period=1 * pq.ms, name=name
            )
            signal.annotate(array_shape=" ".join(map(str, values.shape)))
            state.analogsignals.append(signal)
    block.segments.append(state)
    return block


def _annotations(result: "Result", position: int) -> dict[str, Any]:
    data, prediction = result.data, result.response.prediction
    found = {"trial": str(data.trials[position])}
    if data.labels is not None:
        found["label"] = data.classes[data.labels[position]]
    if prediction is not None:
        found["prediction"] = result.learned.classes[prediction[position]]
    return found


def _segment(
    trial: Recorded, variables: tuple[str, ...] | None, per_unit: bool, n_inputs: int
) -> neo.Segment:
    available = [*trial.trains, *trial.signals]
    for name in variables or ():
        if name not in available:
            raise InputError(f"record.variables: no {name!r}; {suggest(name, available)}")
    kept = available if variables is None else variables
    segment = neo.Segment()
    for name, train in trial.trains.items():
        if name not in kept:
            continue
        if per_unit and train.units is not None:
            n_units = n_inputs if name == "input" else int(train.units.max(initial=-1)) + 1
            for unit in range(n_units):
                own = _train(Train(train.times[train.units == unit]), f"{name} {unit}", trial)
                own.annotate(unit=unit)
                segment.spiketrains.append(own)
        else:
            segment.spiketrains.append(_train(train, name, trial))
    for name, (values, dt, unit_name) in trial.signals.items():
        if name in kept:
            signal = neo.AnalogSignal(
                values.copy(),
                unit_name,
                t_start=trial.t_start * pq.ms,
                sampling_period=dt * pq.ms,
                name=name,
            )
            segment.analogsignals.append(signal)
    return segment


def _train(train: Train, name: str, trial: Recorded) -> neo.SpikeTrain:
    # neo refuses a spike that rounding has put a hair past the end.
    times = np.clip(train.times, trial.t_start, trial.t_stop)
    spikes = neo.SpikeTrain(times, trial.t_stop, "ms", t_start=trial.t_start, name=name)
    if train.units is not None and len(times):
        spikes.array_annotate(unit=train.units.astype(np.int64))
    return spikes


def write_nix(block: neo.Block, path: Path) -> None:
    """Write a block that the caller has no further use for: NixIO marks its objects."""
    with neo.io.NixIO(str(path), mode="ow") as file:
        file.write_block(block)
