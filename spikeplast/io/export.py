"""Export a run folder to the formats of other tools."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError, listing
from .archive import Archive
from .claim import require_room
from .export_csv import write_csv
from .export_matlab import write_matlab
from .export_nwb import write_nwb

_BYTES_PER_TRAIN = 50_000


def export(
    run: str | os.PathLike[str], file: str | os.PathLike[str], *, per_unit: bool = False
) -> Path:
    """Write a run's recording, weights and predictions as a new .nix, .nwb, .mat or .csv file.

    With `per_unit`, a NIX file has a spike train for each unit, which is slow for many units.
    """
    from .neo_block import block_of, write_nix

    writers: dict[str, Callable[[Archive, Path], None]] = {
        ".nix": lambda archive, path: write_nix(block_of(archive, per_unit=per_unit), path),
        ".nwb": write_nwb,
        ".mat": write_matlab,
        ".csv": write_csv,
    }
    target = Path(file)
    if target.suffix.lower() not in writers:
        raise InputError(f"{target}: unknown kind of export; end it in one of {listing(writers)}")
    _require_free(target)
    archive = read_archive(Path(run))
    n_trains = len(archive.trials) * sum(map(len, archive.populations.values())) * per_unit
    try:
        with tempfile.TemporaryDirectory(prefix=".export-", dir=target.parent) as folder:
            if target.suffix.lower() in (".nix", ".nwb"):
                # HDF5 crashes the process when the disk fills up.
                stored = Path(run, "recording.nix").stat().st_size
                require_room(Path(folder), 2 * stored + _BYTES_PER_TRAIN * (n_trains + 10))
            draft = Path(folder, target.name)
            writers[target.suffix.lower()](archive, draft)
            _require_free(target)
            draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written: {error.strerror or error}; choose another place"
        ) from None
    return target


def _require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists; choose another name, or remove it")


def read_archive(run: Path) -> Archive:
    """Read a run folder's recording, which holds all that is exported."""
    import neo

    from .neo_block import archive_of

    path = run / "recording.nix"
    if os.path.isfile(run / "sweep.csv"):  # noqa: PTH113 (Path raises on a name that is too long)
        raise InputError(f"{run} holds a sweep, which records nothing; export a single run")
    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"{run} has no recording.nix; give the folder of a finished run")
    try:
        with neo.io.NixIO(str(path), mode="ro") as file:
            return archive_of(file.read_block())
    except (InputError, MemoryError):
        raise
    except Exception as error:  # nixio and h5py raise all kinds
        raise InputError(
            f"{path} is damaged or in use ({type(error).__name__}: {error}); run the protocol again"
        ) from None
