"""A digest of all that decides a result, so that stored work is never resumed by other work."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from .contracts import Component
from .errors import InputError
from .experiment import Experiment

_PACKAGES = ("spikeplast", "brian2", "neo", "numba", "numpy", "scipy")


def versions() -> dict[str, str]:
    """Return the versions of the packages that results depend on."""
    return {name: metadata.version(name) for name in _PACKAGES}


def components_of(experiment: Experiment) -> list[Component]:
    """Return the model, and the data source, rule and measures that there are."""
    parts = (experiment.model, experiment.source, experiment.rule, *experiment.measures)
    return [part for part in parts if part is not None]


def names_files(value: Any) -> bool:
    """Whether a parameter's value is a path, or a list of them."""
    return isinstance(value[0] if isinstance(value, list | tuple) and value else value, Path)


class Fingerprint:
    """Digests settings, the content of data files, plugins' code and package versions."""

    def __init__(self) -> None:
        self.files: dict[Path, str] = {}
        """The digest of each file that an experiment reads."""
        self._digest = hashlib.sha256(repr(versions()).encode())
        self._seen: set[Any] = set()

    def __str__(self) -> str:
        return self._digest.hexdigest()

    def add(self, *values: Any) -> None:
        """Take in values whose `repr` is the same in every process."""
        self._digest.update(repr(values).encode())

    def add_experiment(self, experiment: Experiment) -> None:
        """Take in one experiment; its limits, and where its files lie, decide nothing."""
        self.add(experiment.seed, experiment.data_seed, experiment.backend)
        for part in components_of(experiment):
            table = part.to_table() | {key: None for key, value in part if names_files(value)}
            files = [file for path in part.files() for file in _files_in(path)]
            self.add(table, [(file.name, self._content(file)) for file in files])
            for code in (*type(part).__mro__, *(value for _, value in part if callable(value))):
                self._add_code(code)

    def _content(self, path: Path) -> str:
        if path not in self.files:
            try:
                with path.open("rb") as file:
                    self.files[path] = hashlib.file_digest(file, "sha256").hexdigest()
            except OSError as error:
                raise InputError(
                    f"{path}: cannot be read: {error.strerror}; check the path"
                ) from None
        return self.files[path]

    def _add_code(self, item: Any) -> None:
        """Take in the file of a class or function; in a script, only what the item reaches."""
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
                self.add(value.tolist())
            elif _is_constant(value):
                self.add(value)
            elif isinstance(value, ModuleType):
                self._add_module(value)
            elif callable(value):
                self._add_code(value)

    def _add_module(self, module: ModuleType | None) -> bool:
        """Take in a module's file, and those beside it that it imports; say whether it has one."""
        file = _file_of(module)
        if module is None or file is None:
            return False
        if module not in self._seen and module.__name__ not in sys.stdlib_module_names:
            self._seen.add(module)
            self._digest.update(file.read_bytes())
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
