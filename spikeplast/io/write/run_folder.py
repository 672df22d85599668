"""Write the folder of a single run."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import State
from spikeplast.data import Spikes
from spikeplast.data.recording import RunRecording
from ..text.spreadsheet import write_columns
from .npz import write_arrays
from .report import Report, write_report
from .spikes import write_spikes
from .whole_files import publishing, require_room

FORMAT = 1
"""The version of the run folder: `result.json` and the files beside it."""

_BYTES_PER_NIX_OBJECT = 10_000
_BYTES_PER_FIGURE = 1_000_000


def write_run(
    folder: Path,
    summary: dict[str, Any],
    state: State,
    recording: RunRecording,
    report: Report,
    spikes: Spikes | None = None,
) -> None:
    """Write every file into a locked folder, so that none is ever partial."""
    from .neo import block_of, write_nix

    with publishing(folder) as staging:
        (staging / "protocol.toml").write_text(recording.protocol, encoding="utf-8")
        write_arrays(staging / "state.npz", state)
        if recording.predictions:
            with (staging / "predictions.csv").open("w", encoding="utf-8", newline="") as file:
                write_columns(recording.predictions, file)
        if spikes is not None:
            write_spikes(spikes, staging / "spikes.csv")
        block = block_of(recording)
        # HDF5 crashes the process when it meets a full disk.
        require_room(staging, _most_bytes(block) + _BYTES_PER_FIGURE * len(report.plots))
        write_report(staging, report, lambda: write_nix(block, staging / "recording.nix"))
        write_summary(staging, summary)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write `result.json`."""
    content = {"format": FORMAT} | summary
    text = json.dumps(content, indent=2, allow_nan=False, default=lambda value: value.tolist())
    (folder / "result.json").write_text(text + "\n", encoding="utf-8")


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
