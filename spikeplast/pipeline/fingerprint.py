"""Compute the fingerprint of a run: digests of all that decides its result."""

import hashlib
import inspect
import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from spikeplast.errors import errors_in
from spikeplast.io.write.work import Work
from spikeplast.parameters import names_files
from .experiment import Experiment

_PACKAGES = ("spikeplast", "brian2", "neo", "numba", "numpy", "scipy")


def versions() -> dict[str, str]:
    """Return the versions of the packages that results depend on."""
    return {name: metadata.version(name) for name in _PACKAGES}


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with errors_in(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Fingerprint:
    """Digests settings, the content of data files, and the code of models, rules and measures."""

    def __init__(self) -> None:
        self.files: dict[Path, str] = {}
        """The digest of each file that an experiment reads."""
        self._settings, self._data = hashlib.sha256(), hashlib.sha256()
        self._code: defaultdict[str, Any] = defaultdict(hashlib.sha256)
        self._seen: set[Any] = set()

    def work(self) -> Work:
        """Return the digests as an output folder stores them."""
        code = {name: digest.hexdigest() for name, digest in self._code.items()}
        return Work(self._settings.hexdigest(), self._data.hexdigest(), versions(), code)

    def add_settings(self, experiment: Experiment, *more: Any) -> None:
        """Add the settings. Defaults count as code, so that a release may add a parameter."""
        parts = [(part.name, part.non_defaults()) for part in experiment.components]
        values = experiment.seed, experiment.data_seed, experiment.backend, parts, more
        self._settings.update(json.dumps(values, sort_keys=True, default=repr).encode())

    def add_data_and_code(self, experiment: Experiment) -> None:
        """Add the content of the files and the code; where the files lie does not count."""
        for part in experiment.components:
            files = [file for path in part.files() for file in _files_in(path)]
            self.files |= {file: checksum(file) for file in files if file not in self.files}
            self._data.update(repr([(file.name, self.files[file]) for file in files]).encode())
            table = part.to_table() | {key: None for key, value in part if names_files(value)}
            self._add(type(part).__module__, table)
            for code in (*type(part).__mro__, *(value for _, value in part if callable(value))):
                self._add_code(code)

    def _add(self, module: str, value: Any) -> None:
        package = module.partition(".")[0]
        self._code[package if package in _PACKAGES else module].update(repr(value).encode())

    def _add_code(self, item: Any) -> None:
        """Add the file of a class or function; in a script, only what the item reaches."""
        item = inspect.unwrap(getattr(item, "py_func", item))
        if not (inspect.isclass(item) or inspect.isfunction(item)) or item in self._seen:
            return
        self._seen.add(item)
        if item.__module__.partition(".")[0] in ("pydantic", *sys.stdlib_module_names):
            return
        in_file = self._add_module(sys.modules.get(item.__module__))
        if in_file and "<locals>" not in item.__qualname__:
            return
        for value in _reached_by(item):
            if isinstance(value, np.ndarray):
                self._add(item.__module__, value.tolist())
            elif _is_constant(value):
                self._add(item.__module__, value)
            elif isinstance(value, ModuleType):
                self._add_module(value)
            elif callable(value):
                self._add_code(value)

    def _add_module(self, module: ModuleType | None) -> bool:
        """Add a module's file, and those beside it that it imports; say whether it has one."""
        file = _file_of(module)
        if module is None or file is None:
            return False
        if module not in self._seen and module.__name__ not in sys.stdlib_module_names:
            self._seen.add(module)
            self._add(module.__name__, file.read_bytes())
            if module.__name__.partition(".")[0] not in _PACKAGES:
                for other in map(inspect.getmodule, list(vars(module).values())):
                    if (path := _file_of(other)) and path.parent == file.parent:
                        self._add_module(other)
        return True


def _file_of(module: ModuleType | None) -> Path | None:
    file = getattr(module, "__file__", None)
    is_script = getattr(module, "__name__", None) == "__main__"
    return Path(file) if file and not is_script and Path(file).is_file() else None


def _files_in(path: Path) -> list[Path]:
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def _is_constant(value: Any) -> bool:
    if isinstance(value, dict):
        return _is_constant(list(value.items()))
    if isinstance(value, list | tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | bytes | np.generic)


def _reached_by(item: Any) -> Iterator[Any]:
    if inspect.isclass(item):
        members = (value for name, value in vars(item).items() if not name.startswith("__"))
        yield from (getattr(member, "__func__", member) for member in members)
        return
    yield from item.__defaults__ or ()
    yield from (cell.cell_contents for cell in item.__closure__ or ())
    codes = [item.__code__]
    for code in codes:
        codes += [value for value in code.co_consts if isinstance(value, CodeType)]
        yield from (code.co_code, code.co_names, *code.co_consts)
        yield from map(item.__globals__.get, code.co_names)
