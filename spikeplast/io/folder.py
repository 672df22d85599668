"""The run folder: claim one, write it, and read it back."""

import contextlib
import json
import shutil
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..errors import InputError
from ..experiment import Experiment
from ..learned import Learned
from ..protocol import Protocol
from ..result import Result
from .csv_out import write_columns
from .npz import read_arrays

FORMAT = 1
"""The version of the run folder: `result.json` and the files beside it."""

_PACKAGES = ("spikeplast", "brian2", "neo", "numba", "numpy", "scipy")


def fresh_name(name: str) -> Path:
    """Return `runs/NAME`, or the first of `runs/NAME-2`, ... that does not exist yet."""
    path, number = Path("runs", name), 1
    while path.exists():
        number += 1
        path = Path("runs", f"{name}-{number}")
    return path


@contextlib.contextmanager
def claim(path: Path) -> Iterator[Path]:
    """Make sure, before any work, that the folder is new or empty and can be written."""
    try:
        created = not path.exists()
        if not created and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path} already exists; choose another output folder, or remove it")
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}; choose another") from None
    try:
        yield path
    finally:
        if created and not any(path.iterdir()):
            path.rmdir()


def write_run(result: Result, folder: Path) -> None:
    """Write every file aside and then move it in, `result.json` last, so that none is partial."""
    from .neo_block import write_nix
    from .report import write_report

    try:
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            protocol = tomli_w.dumps(result.experiment.to_tables())
            (staging / "protocol.toml").write_text(protocol, encoding="utf-8")
            np.savez(staging / "state.npz", allow_pickle=False, **result.state)
            if result.task is not None:
                with (staging / "predictions.csv").open("w", encoding="utf-8", newline="") as file:
                    write_columns(result.predictions, file)
            write_nix(result.to_neo(), staging / "recording.nix")
            write_report(staging, _title(result), result.metrics, result.plots(), protocol)
            summary = json.dumps(_summary(result), indent=2, allow_nan=False, default=_plain)
            (staging / "result.json").write_text(summary + "\n", encoding="utf-8")
            for path in sorted(staging.iterdir(), key=lambda path: path.name == "result.json"):
                path.replace(folder / path.name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror or error}; free some space or choose "
            "another folder"
        ) from None


def versions() -> dict[str, str]:
    """Return the versions of the packages that results depend on."""
    return {name: metadata.version(name) for name in _PACKAGES}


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
        "learning_curves": [np.round(curve, 6) for curve in result.curves],
    }


def _plain(value: np.ndarray | np.generic) -> Any:
    return value.tolist()


def read_run(folder: Path) -> tuple[Experiment, Learned]:
    """Read back what it takes to predict; the rule and the training data need not exist."""
    try:
        summary = json.loads((folder / "result.json").read_text(encoding="utf-8"))
        if summary["format"] != FORMAT:
            raise InputError(
                f"{folder} has format {summary['format']!r}, and this spikeplast reads {FORMAT}; "
                "upgrade spikeplast"
            )
        tables = Protocol.read(folder / "protocol.toml").tables
        kept = {key: table for key, table in tables.items() if key not in ("rule", "measure")}
        experiment = Protocol(kept, origin=str(folder / "protocol.toml")).experiment()
        state = _read_state(folder / "state.npz")
        names = tuple(summary["classes"]), tuple(summary["units"])
        per_class = summary["neuron_per_class"]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} is no finished run folder ({error}); give the folder of a single run"
        ) from None
    return experiment, Learned(experiment.model, state, *names, per_class, experiment.seed)


def _read_state(path: Path) -> dict[str, Any]:
    try:
        state = read_arrays(path)
        for key in ("weights", "threshold"):
            if key not in state or not np.isfinite(state[key]).all():
                raise InputError(f"has no finite {key!r}; run the protocol again")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return state
