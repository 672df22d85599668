"""The folder of a single run: write it, and read it back."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..contracts import Measure, Measurement
from ..errors import InputError
from ..experiment import Experiment
from ..fingerprint import versions
from ..learned import Learned
from ..protocol import Protocol
from ..result import Result
from .claim import claim as claim
from .claim import discard_unfinished, publishing, require_room
from .csv_out import write_columns
from .npz import read_arrays

FORMAT = 1
"""The version of the run folder: `result.json` and the files beside it."""

_BYTES_PER_NIX_OBJECT = 10_000


def write_run(result: Result, folder: Path) -> None:
    """Write every file into a claimed folder, so that none is ever partial."""
    from .neo_block import write_nix
    from .report import write_report

    with publishing(folder) as staging:
        protocol = tomli_w.dumps(result.experiment.to_tables())
        (staging / "protocol.toml").write_text(protocol, encoding="utf-8")
        np.savez(staging / "state.npz", allow_pickle=False, **result.state)
        if result.task is not None:
            with (staging / "predictions.csv").open("w", encoding="utf-8", newline="") as file:
                write_columns(result.predictions, file)
        block = result.to_neo()
        # HDF5 crashes the process when it meets a full disk.
        require_room(staging, _most_bytes(block))
        write_nix(block, staging / "recording.nix")
        write_report(staging, _title(result), result.metrics, result.plots(), protocol)
        summary = json.dumps(_summary(result), indent=2, allow_nan=False, default=_plain)
        (staging / "result.json").write_text(summary + "\n", encoding="utf-8")
    discard_unfinished(folder)


def _most_bytes(block: Any) -> int:
    """Bound the size of a Block as NIX, in which each channel and annotation is an object."""
    total = 0
    for item in (block, *block.children_recur):
        arrays = [
            item,
            *getattr(item, "array_annotations", {}).values(),
            *item.annotations.values(),
        ]
        n_channels = item.shape[1] if getattr(item, "ndim", 0) == 2 else 1
        total += _BYTES_PER_NIX_OBJECT * (n_channels + len(arrays))
        total += 2 * sum(
            np.asarray(a).nbytes for a in arrays if isinstance(a, np.ndarray | list | str)
        )
    return total


def _title(result: Result) -> str:
    how = f"trained by {result.rule.name}" if result.rule else "simulated"
    return result.experiment.description or f"{result.model.name}, {how}"


def _summary(result: Result) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "versions": versions(),
        "brian2_target": "numpy",
        "data_checksum": None if result.task is None else result.data.checksum(),
        "metrics": result.metrics,
        "classes": result.learned.classes,
        "neuron_per_class": result.learned.per_class,
        "units": result.learned.input_names,
        "window_ms": result.learned.window,
        "learning_curves": [np.round(curve, 6) for curve in result.curves],
    }


def _plain(value: np.ndarray | np.generic) -> Any:
    return value.tolist()


class _WeightsAreStored(Measure):
    """Lets an experiment stand without its rule, whose plugin may be gone."""

    needs_weights = False

    def measure(self, result: Result, rng: np.random.Generator) -> Measurement:
        return Measurement({})


def read_run(folder: Path) -> tuple[Experiment, Learned]:
    """Read back what it takes to predict; the rule and the training data need not exist."""
    try:
        summary = json.loads((folder / "result.json").read_text(encoding="utf-8"))
        if summary["format"] != FORMAT:
            raise InputError(
                f"{folder} has format {summary['format']!r}, and this spikeplast reads {FORMAT}; "
                "upgrade spikeplast"
            )
        if "sweep" in summary:
            raise InputError(
                f"{folder} holds a sweep, which keeps no weights; repeat one of its rows as a "
                "single run, with --set sweep=false"
            )
        tables = Protocol.read(folder / "protocol.toml").tables
        kept = {key: table for key, table in tables.items() if key != "rule"}
        kept["measure"] = [_WeightsAreStored()]
        experiment = Protocol(kept, origin=str(folder / "protocol.toml")).experiment()
        state = _read_state(folder / "state.npz")
        names = tuple(summary["classes"]), tuple(summary["units"])
        per_class = summary["neuron_per_class"]
        window = summary["window_ms"] and tuple(summary["window_ms"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} is no finished run folder ({error}); give the folder of a single run"
        ) from None
    return experiment, Learned(experiment.model, state, *names, per_class, experiment.seed, window)


def _read_state(path: Path) -> dict[str, Any]:
    try:
        state = read_arrays(path)
        for key in ("weights", "threshold"):
            if key not in state or not np.isfinite(state[key]).all():
                raise InputError(f"has no finite {key!r}; run the protocol again")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return state
