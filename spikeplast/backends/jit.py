"""Compile kernels, and call them so that Ctrl-C works.

A kernel is a function that numba compiles to machine code. The code is cached on disk under a
hash of all that the function uses (see `cache.py`), so an edit to a rule, a helper or a constant
always takes effect.
"""

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from spikeplast.arrays import Bools
from spikeplast.errors import InputError
from .cache import CodeCache, code_of
from .inline_helpers import OPTIONS
from .libraries import KernelCompiler
from .llvm import NumbaType

Function = TypeVar("Function", bound=Callable[..., object])
Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.1

signed: Callable[[object], int] = numba.int64
"""Convert to int64. In a kernel, `int` would leave an unsigned number unsigned."""


def kernel(function: Function) -> Function:
    """Compile a function when it is first called."""
    return cast(Function, dispatcher(function))


def kernel_with(**options: object) -> Callable[[Function], Function]:
    """Like `kernel`, with further options for `numba.njit`."""
    return functools.partial(dispatcher, **options)


def kernel_without_allocation(**options: object) -> Callable[[Function], Function]:
    """Like `kernel_with`, for a function that creates no array. It skips reference counting."""
    return kernel_with(_nrt=False, no_cfunc_wrapper=True, **options)


def dispatcher(function: Callable[..., object], /, **options: object) -> CPUDispatcher:
    """Return what `numba.njit` returns, with our options and our cache."""
    if numba.config.DISABLE_JIT:
        return _Uncompiled()
    compiled = numba.njit(pipeline_class=KernelCompiler, **(OPTIONS | options))(function)
    compiled._cache = CodeCache(compiled)
    return compiled


class _Uncompiled:
    """Replaces a kernel while numba is switched off. Python cannot run vector instructions."""

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but spikeplast's kernels run only when compiled; unset it. "
            "To debug a rule, print from its update"
        )

    compile = __call__


class Linked:
    """A kernel compiled for the types of some example arguments.

    An argument may be a compiled function of a rule (`rule_compiler.CompiledFunction`), or a named
    tuple whose methods the kernel calls. Later calls must pass the same types; that is not checked.
    """

    def __init__(self, function: Callable[..., object], *example: object) -> None:
        signature = tuple(_numba_type_of(argument) for argument in example)
        modules = [getattr(function, "py_func", function).__module__]
        modules += [type(each).__module__ for each in example if isinstance(each, tuple)]
        # A digest takes time, and only a user's code can change while the program runs.
        is_ours = all(module.startswith(("spikeplast.", "builtins")) for module in modules)
        digest = "" if is_ours else code_of(function, signature).hexdigest()
        self._call = _specialise(function, signature, digest)

    def __call__(self, *arguments: object) -> Any:
        with interrupts_deferred():
            return self._call(*(getattr(each, "compiled", each) for each in arguments))


def _numba_type_of(argument: object) -> NumbaType:
    if hasattr(argument, "numba_type"):
        return argument.numba_type
    return numba.typeof(argument)


@functools.cache
def _specialise(
    function: Callable[..., object], signature: tuple[NumbaType, ...], digest: str
) -> Callable[..., object]:
    """Compile a function for one signature. `digest` only makes a changed function a new key."""
    options = dict(getattr(function, "targetoptions", {}))
    options.pop("nopython", None)
    options["no_cfunc_wrapper"] = True
    python_function = getattr(function, "py_func", function)
    entry_point: Callable[..., object] = dispatcher(python_function, **options).compile(signature)
    return entry_point


def interruptible(work: Callable[[], Outcome], stop: Bools) -> Outcome:
    """Run `work` in a thread. Ctrl-C sets `stop[0]`, which the kernels of `work` must check."""
    stop[0] = False
    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(work)
            # Without a timeout, Windows would not deliver Ctrl-C.
            while not wait([future], _POLL_SECONDS).done:
                pass
        except BaseException:
            stop[0] = True
            raise
    return future.result()


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Delay Ctrl-C until the block ends.

    If it arrives while numba converts arguments or results, it becomes a confusing other error.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pending: list[int] = []
    usual_handler = signal.signal(signal.SIGINT, lambda number, _: pending.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual_handler)
        if pending:
            signal.raise_signal(signal.SIGINT)
