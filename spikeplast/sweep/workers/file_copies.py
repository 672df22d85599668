"""Give a machine that cannot reach a sweep's data files its own copies of them.

That machine may have another operating system, and Linux cannot create a `WindowsPath`, nor Windows
a `PosixPath`. So a path travels as *portable text*, with forward slashes. The receiver makes a
`Path` of its own kind from that text. Such a path need not exist there: it only tells `copy_of`
where the copy lies.
"""

import dataclasses
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import TypeVar

from spikeplast.parameters import Parameters
from spikeplast.parameters.base import map_paths
from spikeplast.pipeline.experiment import Experiment

ParametersT = TypeVar("ParametersT", bound=Parameters)

_FORBIDDEN_ON_WINDOWS = re.compile(r'[<>:"|?*]')


def to_portable(path: PurePath) -> str:
    """Return the text that stands for a path on any operating system."""
    return path.as_posix()


def from_portable(text: str) -> Path:
    """Return the path of this operating system for a portable text."""
    return Path(text)


def read_files(paths: Iterable[Path]) -> dict[str, bytes]:
    """Return the content of each file, by its path as portable text."""
    return {to_portable(path): path.read_bytes() for path in paths}


def write_copies(contents: Mapping[str, bytes], root: Path) -> None:
    """Write what `read_files` returned on another machine."""
    for text, content in contents.items():
        copy = copy_of(from_portable(text), root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)


def copy_of(path: PurePath, root: Path) -> Path:
    """Return where a file's copy lies under `root`. Files of one folder stay in one folder."""
    # The drive is one of the names, so C:/a and D:/a have different copies.
    names = ["up" if name == ".." else name for name in to_portable(path).split("/")]
    if sys.platform == "win32":
        names = [_FORBIDDEN_ON_WINDOWS.sub(_escaped, name) for name in names]
    return root.joinpath(*names)


def _escaped(character: re.Match[str]) -> str:
    return f"%{ord(character.group()):02X}"


def with_copied_files(experiment: Experiment, root: Path) -> Experiment:
    """Return the experiment with each path, at any depth, replaced by that of the file's copy."""

    def moved(parameters: ParametersT) -> ParametersT:
        return map_paths(parameters, lambda key, path: copy_of(path, root))

    return dataclasses.replace(
        experiment,
        model=moved(experiment.model),
        source=None if experiment.source is None else moved(experiment.source),
        rule=None if experiment.rule is None else moved(experiment.rule),
        measures=tuple(map(moved, experiment.measures)),
    )
