"""Export a run folder to the formats of other tools."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from spikeplast.data.layer import Layer
from spikeplast.data.recording import RunRecording
from spikeplast.errors import InputError, listing
from ..locks import lockable_copy
from ..read.exports import recording_in
from .csv import write_csv
from .matlab import write_matlab
from .nir import write_nir
from .nwb import write_nwb
from .whole_files import require_room

_BYTES_PER_TRAIN = 50_000


def export_run(run: Path, target: Path, per_unit: bool) -> Path:
    """Write a run folder's recording in the format that the new file's extension names."""
    from .neo import block_of, write_nix

    writers: dict[str, Callable[[RunRecording, Path], None]] = {
        ".nix": lambda recording, path: write_nix(block_of(recording, per_unit=per_unit), path),
        ".nwb": write_nwb,
        ".mat": write_matlab,
        ".csv": write_csv,
    }
    if target.suffix.lower() not in writers:
        raise InputError(
            f"{target}: unknown kind of export; end it in one of {listing([*writers, '.nir'])}"
        )
    _require_free(target)
    recording = read_recording(run)
    n_trains = len(recording.trials) * sum(map(len, recording.populations.values())) * per_unit
    with new_file(target) as draft:
        if target.suffix.lower() in (".nix", ".nwb"):
            # HDF5 crashes the process when the disk fills up.
            stored = Path(run, "recording.nix").stat().st_size
            require_room(draft.parent, 2 * stored + _BYTES_PER_TRAIN * (n_trains + 10))
        writers[target.suffix.lower()](recording, draft)
    return target


def export_layer(layer: Layer, inputs: Sequence[str], classes: Sequence[str], target: Path) -> Path:
    """Write a layer as a new NIR file."""
    _require_free(target)
    with new_file(target) as draft:
        require_room(draft.parent, 2 * layer.weights.nbytes + _BYTES_PER_TRAIN)
        write_nir(layer, inputs, classes, draft)
    return target


@contextlib.contextmanager
def new_file(target: Path) -> Iterator[Path]:
    """Provide a draft that becomes `target` once it is whole; nothing is overwritten."""
    try:
        with tempfile.TemporaryDirectory(prefix=".export-", dir=target.parent) as folder:
            yield Path(folder, target.name)
            _require_free(target)
            Path(folder, target.name).replace(target)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written: {error.strerror or error}; choose another place"
        ) from None


def _require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists; choose another name, or remove it")


def read_recording(run: Path) -> RunRecording:
    """Read a run folder's recording, which holds all that is exported."""
    import neo

    path = run / "recording.nix"
    if not os.path.isfile(path):  # noqa: PTH113 (Path raises on a name that is too long)
        raise InputError(f"{run} has no recording.nix; give the folder of a finished run")
    try:
        with lockable_copy(path) as copy, neo.io.NixIO(str(copy), mode="ro") as file:
            return recording_in(file.read_block())
    except (InputError, MemoryError):
        raise
    except Exception as error:  # nixio and h5py raise all kinds
        raise InputError(
            f"{path} is damaged or in use ({type(error).__name__}: {error}); run the protocol again"
        ) from None
