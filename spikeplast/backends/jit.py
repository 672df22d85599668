"""Compile kernels with numba, with an on-disk cache that is never stale.

numba checks only the file that a function stands in. Here the cache is keyed by the text of
every file that the function can reach, so an edit to a helper or a rule always takes effect.
"""

import contextlib
import functools
import hashlib
import inspect
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from .cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf, as in NumPy, so that kernels need no exception paths. Fused
# multiply-add is allowed; nothing else that changes rounding is.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

signed: Callable[[Any], int] = numba.int64
"""In a kernel, `int` would leave an unsigned index unsigned."""

_LIBRARIES = {"numba", "numpy", "llvmlite", "scipy", "pydantic", *sys.stdlib_module_names}


def kernel(function: Function) -> Function:
    """Compile a function when it is first called."""
    return cast(Function, dispatcher(function))


def kernel_with(**options: Any) -> Callable[[Function], Function]:
    """Like `kernel`, with further options for `numba.njit`."""
    return functools.partial(dispatcher, **options)


def kernel_without_allocation(**options: Any) -> Callable[[Function], Function]:
    """Like `kernel_with`, for code that creates no array: it needs no reference counting."""
    return kernel_with(_nrt=False, **options)


def compiled_method(name: str) -> Any:
    """Return a function that calls a named tuple's method, in Python and in compiled code."""

    def call(instance: Any, *arguments: Any) -> Any:
        return getattr(instance, name)(*arguments)

    def compiled(instance: Any, *arguments: Any) -> Any:
        return getattr(instance.instance_class, name)

    overload(call, jit_options=OPTIONS | {"forceinline": True}, strict=False)(compiled)
    return call


def dispatcher(function: Any, also: tuple[Any, ...] = (), **options: Any) -> Any:
    """Return numba's dispatcher, cached under the sources of `function` and of `also`."""
    compiled = numba.njit(**OPTIONS | options)(function)
    folder = cache_folder()
    if folder is None or numba.config.DISABLE_JIT or not Path(inspect.getfile(function)).is_file():
        return compiled
    # numba reads its setting at this moment only.
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / "numba" / _stamp(function, *also))
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = before
    return compiled


def _stamp(function: Any, *also: Any) -> str:
    files = {__file__, str(Path(__file__).with_name("llvm.py"))}
    for item in (function, *also):
        _gather_files(item, files)
    digest = hashlib.sha256(repr([item for item in also if isinstance(item, str)]).encode())
    for content in sorted(Path(file).read_bytes() for file in files if Path(file).is_file()):
        digest.update(content)
    # Constants are frozen into compiled code, wherever they were imported from.
    frozen = [function.__globals__.get(name) for name in _names_in(function.__code__)]
    digest.update(repr([value for value in frozen if isinstance(value, int | float)]).encode())
    return digest.hexdigest()[:20]


def _names_in(code: CodeType) -> list[str]:
    inner = [_names_in(item) for item in code.co_consts if isinstance(item, CodeType)]
    return [*code.co_names, *(name for names in inner for name in names)]


def _gather_files(item: Any, files: set[str]) -> None:
    """Add the file that defines `item`, and those of the compiled code that it imports."""
    module = item if isinstance(item, ModuleType) else sys.modules.get(_module_name(item))
    file = getattr(module, "__file__", None)
    if module is None or file is None or file in files:
        return
    if module.__name__.partition(".")[0] in _LIBRARIES:
        return
    files.add(file)
    for value in list(vars(module).values()):
        members = list(vars(value).values()) if isinstance(value, ModuleType) else [value]
        if any(map(_is_compiled, members)):
            _gather_files(value, files)


def _is_compiled(value: Any) -> bool:
    is_named_tuple = isinstance(value, type) and issubclass(value, tuple)
    return is_named_tuple or type(value).__module__.startswith("numba.")


def _module_name(item: Any) -> str:
    return str(getattr(item, "__module__", ""))


class Linked:
    """A kernel compiled for the types of some example arguments.

    Arguments may be rule updates, which are passed as typed functions, and named tuples whose
    methods the kernel calls. Later calls must pass the same types: they are not checked again.
    """

    def __init__(self, function: Callable[..., Any], *example: Any) -> None:
        signature = tuple(getattr(a, "numba_type", None) or numba.typeof(a) for a in example)
        classes = tuple(type(argument) for argument in example if isinstance(argument, tuple))
        self._call = _specialise(function, signature, classes)

    def __call__(self, *arguments: Any) -> Any:
        with interrupts_deferred():
            return self._call(*(getattr(a, "compiled", a) for a in arguments))


@functools.cache
def _specialise(function: Any, signature: tuple[Any, ...], classes: tuple[type, ...]) -> Any:
    plain = getattr(function, "py_func", function)
    options = {
        key: value
        for key, value in getattr(function, "targetoptions", {}).items()
        if key != "nopython"
    }
    # A folder per signature: processes that share one index can overwrite each other's entries.
    names = [f"{cls.__module__}.{cls.__name__}" for cls in classes]
    return dispatcher(plain, (*classes, str((names, signature))), **options).compile(signature)


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends: numba garbles one that lands while it converts."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pending: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: pending.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if pending:
            signal.raise_signal(signal.SIGINT)
