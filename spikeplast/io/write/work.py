"""Identify the work in an output folder, so that only the same work resumes there.

"Work" is a run or a sweep. Its "fingerprint" has digests of its settings, data and code. Unfinished
work keeps the fingerprint in `.unfinished/fingerprint`, and a finished sweep in `result.json`.
"""

import contextlib
import dataclasses
import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from spikeplast.errors import InputError
from .whole_files import UNFINISHED

FORMAT = 2
"""The version of the fingerprint. Version 1 was one digest of everything."""
FINGERPRINT = "fingerprint"
STORE = Path(UNFINISHED, "runs.sqlite")
"""The database with the finished runs of an unfinished sweep."""

# What reading JSON raises if the file is missing, is damaged, or has another structure.
_READ_ERRORS = (OSError, ValueError, KeyError, TypeError)


class OtherWorkError(InputError):
    """An output folder holds something other than the present work."""


@dataclass(frozen=True)
class Work:
    """The fingerprint of a run or a sweep: digests of everything that decides its result."""

    settings: str | None = ""
    """None if the fingerprint has version 1, which has no separate digest of the settings."""
    data: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    """The version of each package."""
    code: dict[str, str] = field(default_factory=dict)
    """A digest of source code, by the name of a package in `versions` or of a plugin's module."""
    resumed_after: tuple[str, ...] = ()
    """What had changed, for each time that the work was resumed with `resume_anyway`."""

    def to_json(self) -> dict[str, object]:
        """Return the fingerprint as it is stored."""
        return {"format": FORMAT, **dataclasses.asdict(self)}

    def changes_since(self, earlier: "Work") -> list[str]:
        """Describe how the software differs from that of an earlier start."""
        changes = {}
        for name, old_version in earlier.versions.items():
            new_version = self.versions.get(name, old_version)
            if new_version != old_version:
                changes[name] = f"{name} was {old_version} and is {new_version}"
        # A fingerprint of version 1 has no digests of code to compare.
        if earlier.code:
            for name in self.edited_since(earlier):
                changes.setdefault(name, f"the code of {name} has changed")
        return list(changes.values())

    def edited_since(self, earlier: "Work") -> list[str]:
        """Return the names of the code whose digest differs, or is missing in one of the two."""
        names = self.code.keys() | earlier.code.keys()
        return sorted(name for name in names if self.code.get(name) != earlier.code.get(name))


def work_in(folder: Path) -> Work | None:
    """Return the unfinished work or the finished sweep that a folder holds."""
    stored: object = None
    versions = {"spikeplast": "0.1.0"}  # the only release that wrote version 1
    with contextlib.suppress(*_READ_ERRORS):
        summary = json.loads((folder / "result.json").read_bytes())
        versions_in_summary = summary["versions"]
        stored = summary["sweep"]["fingerprint"]
        versions = versions_in_summary
    # Unfinished work is newer than the result beside it.
    with contextlib.suppress(OSError, ValueError):
        stored = (folder / UNFINISHED / FINGERPRINT).read_text(encoding="utf-8")
        if stored.startswith("{"):
            stored = json.loads(stored)

    if stored is None:
        return None
    if stored == "":
        # Version 1 left the file empty for work that cannot be resumed.
        return Work(versions=versions)
    if isinstance(stored, str) and re.fullmatch("[0-9a-f]+", stored):
        return Work(settings=None, versions=versions)
    if isinstance(stored, dict) and stored.get("format") == FORMAT:
        with contextlib.suppress(KeyError):
            return Work(**{each.name: stored[each.name] for each in dataclasses.fields(Work)})
    raise OtherWorkError(f"{folder} is from a later spikeplast, or damaged; upgrade spikeplast")


def holds_sweep(folder: Path) -> bool:
    """Whether a folder holds the rows of a sweep, finished or not."""
    return any(map(os.path.isfile, (folder / "sweep.csv", folder / STORE)))


def holds_finished_sweep(folder: Path, work: Work) -> bool:
    """Whether a folder holds this work as a sweep in which every run has succeeded."""
    with contextlib.suppress(*_READ_ERRORS):
        summary = json.loads((folder / "result.json").read_bytes())
        stored = summary["sweep"]["fingerprint"]
        is_version_1 = isinstance(stored, str)
        is_same = is_version_1 or stored["settings"] == work.settings
        return is_same and not summary["metrics"]["failed"]
    return False
