"""Digest the code that is loaded, and every value that it reaches.

The text of a file says neither: it may have been edited since its import, and a constant may
stand in any other module.
"""

import contextlib
import enum
import functools
import hashlib
import inspect
import sys
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from spikeplast.arrays import Array

LIBRARIES = frozenset(
    {"numba", "numpy", "llvmlite", "scipy", "pydantic", "pydantic_core", "typing_extensions"}
    | {"brian2", "matplotlib", "neo", "pandas", "quantities", "sklearn", *sys.stdlib_module_names}
)
"""Their code goes by its name alone."""
IMPORTED_AT = time.time()
"""A file that is younger may differ from the code that was loaded from it."""
_PLAIN = (bool, int, float, complex, str, bytes, range, slice, np.generic, np.dtype, PurePath)
# Where numba's decorators keep the function that they were given.
_WRAPPED = ("py_func", "_defn", "_pyfunc", "_dispatcher", "__func__", "fget", "func", "__wrapped__")


class LoadedCode:
    """Walks from functions and classes to all that they use, with a digest for each module."""

    def __init__(self, libraries: Collection[str] = LIBRARIES) -> None:
        self.digests: defaultdict[str, Any] = defaultdict(hashlib.sha256)
        self.compiled: list[Any] = []
        """The functions of `numba.njit` that were reached, each after those that it calls."""
        self._libraries, self._seen = libraries, dict[Any, Any]()
        self._overloads = _overloads()

    def hexdigest(self) -> str:
        """Return one digest of all."""
        digests = sorted(digest.hexdigest() for digest in self.digests.values())
        return hashlib.sha256(repr(digests).encode()).hexdigest()

    def add(self, value: Any, module: str = "", names: tuple[str, ...] = ()) -> None:
        """Add a value that the code of `module` uses; of its attributes, those in `names`."""
        write = self.digests[module].update
        write(type(value).__name__.encode())
        if value is None or isinstance(value, _PLAIN):
            write(repr(value).encode())
        elif isinstance(value, enum.Enum):
            self.add(value.value, module)
        elif isinstance(value, np.ndarray):
            write(repr((value.dtype, value.shape)).encode())
            self.add(value.tolist() if value.dtype.hasobject else _digest_of(value), module)
        elif isinstance(value, set | frozenset):
            write(repr(sorted(repr(each) for each in value if isinstance(each, _PLAIN))).encode())
        elif isinstance(value, CodeType):
            facts = value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable
            self.add((*facts, value.co_argcount, *value.co_consts), module)
        elif isinstance(value, tuple):
            write(repr(getattr(value, "_fields", len(value))).encode())
            for each in value:
                self.add(each, module, names)
        elif self._is_new(value, names):
            self._add_object(value, module, names)
        else:
            write(str(getattr(value, "__qualname__", "")).encode())

    def add_operators(self) -> None:
        """Add what the modules that were reached have taught numba about `+`, `abs` and such."""
        for key, teacher in self._overloads:
            if teacher.__module__ in self.digests and not inspect.isfunction(key):
                self.add(teacher, teacher.__module__)

    def _is_new(self, value: Any, names: tuple[str, ...]) -> bool:
        key = id(value), () if inspect.isfunction(value) or inspect.isclass(value) else names
        # Holding the value keeps its id from being used again.
        return key not in self._seen and self._seen.setdefault(key, value) is value

    def _is_library(self, module: str | None) -> bool:
        return (module or "builtins").partition(".")[0] in self._libraries

    def _add_object(self, value: Any, module: str, names: tuple[str, ...]) -> None:
        if isinstance(value, list | Mapping):
            self.add(tuple(value.items() if isinstance(value, Mapping) else value), module, names)
        elif isinstance(value, ModuleType):
            self.add(value.__name__, module)
            if not self._is_library(value.__name__):
                self._add_attributes(vars(value), module, names)
        elif inspect.isfunction(value) or inspect.isclass(value):
            self.add(value.__qualname__, module)
            if inspect.isfunction(value) and not self._is_library(value.__module__):
                self._add_function(value)
            elif not self._is_library(value.__module__):
                self._add_class(value)
            # A class of numba's may stand for one that was given to `jitclass`.
            self.add(getattr(getattr(value, "class_type", None), "jit_methods", None), module)
        elif not self._is_library(type(value).__module__):
            self.add(type(value), module)
            self._add_attributes(getattr(value, "__dict__", {}), module, names)
        else:
            self._add_wrapper(value, module, names)

    def _add_wrapper(self, value: Any, module: str, names: tuple[str, ...]) -> None:
        """Add an object of a library's class: a decorated function, a type, or a namespace."""
        is_numba = type(value).__module__.startswith("numba.")
        if is_numba or isinstance(value, _DECORATORS):
            inner = (getattr(value, name, None) for name in _WRAPPED)
            self.add(next((each for each in inner if each is not None), None), module)
            self.add(tuple(getattr(value, key, None) for key in ("args", "keywords")), module)
        if is_numba:
            self.add(
                (getattr(value, "targetoptions", None), getattr(value, "locals", None)), module
            )
            self.add(getattr(value, "name", None), module)
            self.compiled += [value] * hasattr(value, "recompile")
        elif type(value).__name__ in ("SimpleNamespace", "Namespace"):
            self._add_attributes(vars(value), module, names)
        elif isinstance(value, np.ufunc | BuiltinFunctionType):
            self.add(value.__name__, module)

    def _add_attributes(self, own: Mapping[str, Any], module: str, names: tuple[str, ...]) -> None:
        for name in names:
            if name in own and not name.startswith("__"):
                self.add((name, own[name]), module, names)

    def _add_function(self, function: FunctionType) -> None:
        module, names = function.__module__, tuple(_names_in(function.__code__))
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):
                cells.append(cell.cell_contents)
        own = function.__code__, function.__defaults__, function.__kwdefaults__, *cells
        self.add(own, module, names)
        self._add_attributes(function.__globals__, module, names)
        self.add(tuple(each for key, each in self._overloads if key is function), module)

    def _add_class(self, cls: Any) -> None:
        members = [(k, v) for k, v in vars(cls).items() if k == "__call__" or not _is_special(k)]
        self.add((cls.__bases__, *members), cls.__module__)


_DECORATORS = (
    staticmethod,
    classmethod,
    property,
    functools.partial,
    MethodType,
    type(functools.cache(id)),
)


def _digest_of(values: Array) -> bytes:
    return hashlib.sha256(values.tobytes()).digest()


def _is_special(name: str) -> bool:
    return name.startswith(("__", "_abc_", "model_"))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _overloads() -> list[tuple[Any, Any]]:
    """Return each function that numba was taught outside of a library, and what teaches it."""
    templates = sys.modules.get("numba.core.typing.templates")
    return _taught(len(templates.builtin_registry.globals)) if templates else []


@functools.lru_cache(maxsize=1)
def _taught(n_registered: int) -> list[tuple[Any, Any]]:
    """numba's list only grows, so its length tells when to read it again."""
    found = []
    for key, kind in sys.modules["numba.core.typing.templates"].builtin_registry.globals:
        for template in getattr(kind, "templates", ()):
            teacher = getattr(template, "_overload_func", None)
            if teacher and (teacher.__module__ or "numba").partition(".")[0] not in LIBRARIES:
                found.append((key, teacher))
    return found
