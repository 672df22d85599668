"""Identify the work in an output folder, so that only the same work resumes it."""

import contextlib
import dataclasses
import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spikeplast.errors import InputError
from .whole_files import UNFINISHED

FORMAT = 2
"""The version of the fingerprint. Version 1 was one digest of everything."""
FINGERPRINT = "fingerprint"
STORE = Path(UNFINISHED, "runs.sqlite")


@dataclass(frozen=True)
class Work:
    """Digests of all that decides a result."""

    settings: str | None = ""
    """None in version 1, whose digest cannot be taken apart."""
    data: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    code: dict[str, str] = field(default_factory=dict)
    """By the name of a package in `versions`, or of a plugin's module."""
    resumed_after: tuple[str, ...] = ()
    """What had changed each time that the work was resumed anyway."""

    def to_json(self) -> dict[str, Any]:
        """Return the fingerprint as it is stored."""
        return {"format": FORMAT} | dataclasses.asdict(self)

    def changes_since(self, earlier: "Work") -> list[str]:
        """Describe how the software differs from that of an earlier start."""
        then, now = earlier.versions, self.versions
        changes = {k: f"{k} was {v} and is {now[k]}" for k, v in then.items() if now.get(k, v) != v}
        for name in self.edited_since(earlier) if earlier.code else ():
            changes.setdefault(name, f"the code of {name} has changed")
        return list(changes.values())

    def edited_since(self, earlier: "Work") -> list[str]:
        """Return the names of the code that differs, or may differ, from an earlier start."""
        return sorted({name for name, _ in self.code.items() ^ earlier.code.items()})


def work_in(folder: Path) -> Work | None:
    """Return the unfinished work or the finished sweep that a folder holds."""
    stored: Any = None
    versions = {"spikeplast": "0.1.0"}  # the only release that wrote version 1
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / "result.json").read_bytes())
        stored, versions = summary["sweep"]["fingerprint"], summary["versions"]
    with contextlib.suppress(OSError, ValueError):
        stored = (folder / UNFINISHED / FINGERPRINT).read_text(encoding="utf-8")
        stored = json.loads(stored) if stored.startswith("{") else stored
    if stored is None or (isinstance(stored, str) and re.fullmatch("[0-9a-f]*", stored)):
        return None if stored is None else Work(None if stored else "", versions=versions)
    with contextlib.suppress(TypeError, KeyError):
        if stored["format"] == FORMAT:
            return Work(*(stored[key] for key in vars(Work())))
    raise OtherWorkError(f"{folder} is from a later spikeplast, or damaged; upgrade spikeplast")


def holds_sweep(folder: Path) -> bool:
    """Whether a folder holds rows."""
    return any(map(os.path.isfile, (folder / "sweep.csv", folder / STORE)))


def holds_finished_sweep(folder: Path, work: Work) -> bool:
    """Whether a folder holds this work as a sweep in which every run has succeeded."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / "result.json").read_bytes())
        stored = summary["sweep"]["fingerprint"]
        is_same = isinstance(stored, str) or stored["settings"] == work.settings
        return is_same and not summary["metrics"]["failed"]
    return False


class OtherWorkError(InputError):
    """An output folder holds something else."""
