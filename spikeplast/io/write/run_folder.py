"""Write the folder of a single run.

It has `protocol.toml`, the learned arrays in `state.npz`, `recording.nix`, `report.html` with its
`figures/`, and `result.json`. Some runs also have `predictions.csv` and their output `spikes.csv`,
or `arrays/` with the large arrays that the protocol names.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from spikeplast.arrays import Array, State
from spikeplast.data import Spikes
from spikeplast.data.recording import RunRecording
from ..text.spreadsheet import write_columns
from .npz import write_arrays
from .report import Report, write_report
from .spikes import write_spikes
from .whole_files import publishing, require_room

FORMAT = 1
"""The version of the run folder: `result.json` and the files beside it."""


def write_run(
    folder: Path,
    summary: Mapping[str, object],
    state: State,
    recording: RunRecording,
    report: Report,
    spikes: Spikes | None,
    protocol_arrays: Mapping[str, Array],
) -> None:
    """Write all files into a folder that the caller has locked. No file is left incomplete."""
    # These import neo, which is slow.
    from .neo import block_of
    from .nix import max_nix_bytes, write_nix

    with publishing(folder) as drafts:
        (drafts / "protocol.toml").write_text(recording.protocol, encoding="utf-8")
        write_protocol_arrays(drafts, protocol_arrays)
        write_arrays(drafts / "state.npz", state)
        if recording.predictions:
            with (drafts / "predictions.csv").open("w", encoding="utf-8", newline="") as file:
                write_columns(recording.predictions, file)
        if spikes is not None:
            write_spikes(spikes, drafts / "spikes.csv")
        block = block_of(recording)
        # HDF5 crashes the process when the disk fills up.
        require_room(drafts, max_nix_bytes(block))
        write_nix(block, drafts / "recording.nix")
        write_report(drafts, report)
        write_summary(drafts, summary)


def write_protocol_arrays(folder: Path, arrays: Mapping[str, Array]) -> None:
    """Write the arrays that a protocol names; the keys are their paths within its folder."""
    for name, array in arrays.items():
        (folder / name).parent.mkdir(exist_ok=True)
        np.save(folder / name, array, allow_pickle=False)


def write_summary(folder: Path, summary: Mapping[str, object]) -> None:
    """Write `result.json`. NumPy's arrays and numbers become lists and plain numbers."""
    content = {"format": FORMAT, **summary}
    text = json.dumps(content, indent=2, allow_nan=False, default=lambda value: value.tolist())
    (folder / "result.json").write_text(text + "\n", encoding="utf-8")
