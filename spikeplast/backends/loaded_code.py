"""Compute a digest (a hash) of loaded code, and of every value that this code uses.

The compile cache and the fingerprint of a run use it to notice changes. The text of a source file
is not enough: it may have been edited since its import, and a constant may be in another module.

Starting from a function, the digest follows its bytecode, defaults and closure, and the globals
that its bytecode names. It does the same for each function and class that it finds there.
"""

import contextlib
import enum
import functools
import hashlib
import inspect
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spikeplast.arrays import Array

if TYPE_CHECKING:
    from numba.core.registry import CPUDispatcher

LIBRARIES = frozenset(
    {"numba", "numpy", "llvmlite", "scipy", "pydantic", "pydantic_core", "typing_extensions"}
    | {"brian2", "matplotlib", "neo", "pandas", "quantities", "sklearn", *sys.stdlib_module_names}
)
"""The digest takes only the name of a function or class from these packages."""
IMPORTED_AT = time.time()
"""A file that changed after this time may differ from the code that was loaded from it."""
# The values that `repr` describes fully.
_PLAIN = (bool, int, float, complex, str, bytes, range, slice, np.generic, np.dtype, PurePath)
# Where numba's decorators keep the function that they were given.
_WRAPPED = ("py_func", "_defn", "_pyfunc", "_dispatcher", "__func__", "fget", "func", "__wrapped__")
# Python's own wrappers around a function.
_DECORATORS = (
    staticmethod,
    classmethod,
    property,
    functools.partial,
    MethodType,
    type(functools.cache(id)),
)


class _Overload(NamedTuple):
    """One use of `numba.extending.overload`, which tells numba how to compile a function."""

    target: object
    implementation: Callable[..., object]


class LoadedCode:
    """Collects one digest for each module, from the values that are added and all they use."""

    def __init__(self, libraries: Collection[str] = LIBRARIES) -> None:
        self.digests: defaultdict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
        self.compiled: list[CPUDispatcher] = []
        """The functions of `numba.njit` that were found, each after those that it calls."""
        self._libraries = libraries
        self._seen: dict[tuple[int, tuple[str, ...]], object] = {}
        self._overloads = _overloads()

    def hexdigest(self) -> str:
        """Return one digest for all modules together."""
        digests = sorted(digest.hexdigest() for digest in self.digests.values())
        return hashlib.sha256(repr(digests).encode()).hexdigest()

    def add(self, value: object, module: str = "", names: tuple[str, ...] = ()) -> None:
        """Add a value that the code of `module` uses.

        `names` are the names in that code. If the value is a module or an object, only its
        attributes with these names are added.
        """
        write = self.digests[module].update
        write(type(value).__name__.encode())
        if value is None or isinstance(value, _PLAIN):
            write(repr(value).encode())
        elif isinstance(value, enum.Enum):
            self.add(value.value, module)
        elif isinstance(value, np.ndarray):
            write(repr((value.dtype, value.shape)).encode())
            contents = value.tolist() if value.dtype.hasobject else _digest_of(value)
            self.add(contents, module)
        elif isinstance(value, set | frozenset):
            members = sorted(repr(each) for each in value if isinstance(each, _PLAIN))
            write(repr(members).encode())
        elif isinstance(value, CodeType):
            self.add(_parts_of_code(value), module)
        elif isinstance(value, tuple):
            write(repr(getattr(value, "_fields", len(value))).encode())
            for each in value:
                self.add(each, module, names)
        elif self._is_new(value, names):
            self._add_object(value, module, names)
        else:
            write(str(getattr(value, "__qualname__", "")).encode())

    def add_operators(self) -> None:
        """Add the overloads of `+`, `abs` and such that the modules found so far define."""
        for overload in self._overloads:
            module = overload.implementation.__module__
            if module in self.digests and not inspect.isfunction(overload.target):
                self.add(overload.implementation, module)

    def _is_new(self, value: object, names: tuple[str, ...]) -> bool:
        """Return whether a value is seen for the first time, and remember it."""
        if inspect.isfunction(value) or inspect.isclass(value):
            # These are added whole, whatever the names are.
            names = ()
        key = (id(value), names)
        if key in self._seen:
            return False
        # Keep the value alive, so that no other object gets its id.
        self._seen[key] = value
        return True

    def _is_library(self, module: str | None) -> bool:
        return (module or "builtins").partition(".")[0] in self._libraries

    def _add_object(self, value: object, module: str, names: tuple[str, ...]) -> None:
        if isinstance(value, list):
            self.add(tuple(value), module, names)
        elif isinstance(value, Mapping):
            self.add(tuple(value.items()), module, names)
        elif isinstance(value, ModuleType):
            self.add(value.__name__, module)
            if not self._is_library(value.__name__):
                self._add_attributes(vars(value), module, names)
        elif inspect.isfunction(value) or inspect.isclass(value):
            self.add(value.__qualname__, module)
            if not self._is_library(value.__module__):
                if inspect.isclass(value):
                    self._add_class(value)
                else:
                    self._add_function(value)
            # `jitclass` replaces a user's class by one of numba's, which holds the methods.
            class_type = getattr(value, "class_type", None)
            self.add(getattr(class_type, "jit_methods", None), module)
        elif not self._is_library(type(value).__module__):
            self.add(type(value), module)
            self._add_attributes(getattr(value, "__dict__", {}), module, names)
        else:
            self._add_wrapper(value, module, names)

    def _add_wrapper(self, value: object, module: str, names: tuple[str, ...]) -> None:
        """Add an object of a library's class: a decorated function, a type, or a namespace."""
        is_numba = type(value).__module__.startswith("numba.")
        if is_numba or isinstance(value, _DECORATORS):
            self.add(_wrapped_function(value), module)
            self.add((getattr(value, "args", None), getattr(value, "keywords", None)), module)
        if is_numba:
            options = getattr(value, "targetoptions", None)
            self.add((options, getattr(value, "locals", None)), module)
            self.add(getattr(value, "name", None), module)
            if hasattr(value, "recompile"):
                self.compiled.append(value)
        elif type(value).__name__ in ("SimpleNamespace", "Namespace"):
            self._add_attributes(vars(value), module, names)
        elif isinstance(value, np.ufunc | BuiltinFunctionType):
            self.add(value.__name__, module)

    def _add_attributes(
        self, own: Mapping[str, object], module: str, names: tuple[str, ...]
    ) -> None:
        for name in names:
            if name in own and not name.startswith("__"):
                self.add((name, own[name]), module, names)

    def _add_function(self, function: FunctionType) -> None:
        module = function.__module__
        names = tuple(_names_in(function.__code__))
        cells = []
        for cell in function.__closure__ or ():
            # A cell is empty if its variable has no value yet.
            with contextlib.suppress(ValueError):
                cells.append(cell.cell_contents)
        own = function.__code__, function.__defaults__, function.__kwdefaults__, *cells
        self.add(own, module, names)
        self._add_attributes(function.__globals__, module, names)
        overloads = [each.implementation for each in self._overloads if each.target is function]
        self.add(tuple(overloads), module)

    def _add_class(self, cls: type) -> None:
        members = [(name, member) for name, member in vars(cls).items() if _is_own_member(name)]
        self.add((cls.__bases__, *members), cls.__module__)


def _digest_of(values: Array) -> bytes:
    return hashlib.sha256(values.tobytes()).digest()


def _parts_of_code(code: CodeType) -> tuple[object, ...]:
    """Return what decides the behaviour of some bytecode. Line numbers are left out."""
    return (
        code.co_code,
        code.co_names,
        code.co_varnames,
        code.co_exceptiontable,
        code.co_argcount,
        *code.co_consts,
    )


def _wrapped_function(wrapper: object) -> object:
    for name in _WRAPPED:
        function = getattr(wrapper, name, None)
        if function is not None:
            return function
    return None


def _is_own_member(name: str) -> bool:
    """Return false for the members that Python, `abc` and pydantic add to a class."""
    return name == "__call__" or not name.startswith(("__", "_abc_", "model_"))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _overloads() -> list[_Overload]:
    """Return the overloads that were defined outside of the libraries."""
    templates = sys.modules.get("numba.core.typing.templates")
    if templates is None:
        return []
    return _read_overloads(len(templates.builtin_registry.globals))


@functools.lru_cache(maxsize=1)
def _read_overloads(n_registered: int) -> list[_Overload]:
    """Read numba's list. It only grows, so its length tells when to read it again."""
    found = []
    for target, numba_type in sys.modules["numba.core.typing.templates"].builtin_registry.globals:
        for template in getattr(numba_type, "templates", ()):
            implementation = getattr(template, "_overload_func", None)
            if implementation is None:
                continue
            package = (implementation.__module__ or "numba").partition(".")[0]
            if package not in LIBRARIES:
                found.append(_Overload(target, implementation))
    return found
