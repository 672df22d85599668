"""Compile kernels with numba, with an on-disk cache that is never stale.

numba checks only the file that a function stands in. Here the cache is keyed by the loaded code
and all that it reaches, so an edit to a rule, a helper or a constant always takes effect.
"""

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar, cast

import numba

from spikeplast.arrays import Bools
from spikeplast.errors import InputError
from .cache import CodeCache, code_of
from .parts import OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])
Outcome = TypeVar("Outcome")

_SECONDS_BETWEEN_LOOKS = 0.1

signed: Callable[[Any], int] = numba.int64
"""In a kernel, `int` would leave an unsigned index unsigned."""


def kernel(function: Function) -> Function:
    """Compile a function when it is first called."""
    return cast(Function, dispatcher(function))


def kernel_with(**options: Any) -> Callable[[Function], Function]:
    """Like `kernel`, with further options for `numba.njit`."""
    return functools.partial(dispatcher, **options)


def kernel_without_allocation(**options: Any) -> Callable[[Function], Function]:
    """Like `kernel_with`, for code that creates no array: it needs no reference counting."""
    return kernel_with(_nrt=False, no_cfunc_wrapper=True, **options)


def dispatcher(function: Any, **options: Any) -> Any:
    """Return numba's dispatcher, with our cache in the place of its own."""
    if numba.config.DISABLE_JIT:
        return _Uncompiled()
    compiled = numba.njit(**OPTIONS | options)(function)
    compiled._cache = CodeCache(compiled)
    return compiled


class _Uncompiled:
    """Stands for a kernel while numba is off: in Python, vector instructions do not exist."""

    def __call__(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but spikeplast's kernels run only when compiled; unset it. "
            "To debug a rule, print from its update"
        )

    compile = __call__


class Linked:
    """A kernel compiled for the types of some example arguments.

    Arguments may be rule updates, which are passed as typed functions, and named tuples whose
    methods the kernel calls. Later calls must pass the same types: they are not checked again.
    """

    def __init__(self, function: Callable[..., Any], *example: Any) -> None:
        signature = tuple(getattr(a, "numba_type", None) or numba.typeof(a) for a in example)
        # Only a plugin's code can change while we run, and a digest takes time.
        owners = [
            getattr(function, "py_func", function),
            *(type(a) for a in example if isinstance(a, tuple)),
        ]
        is_ours = all(each.__module__.startswith(("spikeplast.", "builtins")) for each in owners)
        digest = "" if is_ours else code_of(function, signature).hexdigest()
        self._call = _specialise(function, signature, digest)

    def __call__(self, *arguments: Any) -> Any:
        with interrupts_deferred():
            return self._call(*(getattr(a, "compiled", a) for a in arguments))


@functools.cache
def _specialise(function: Any, signature: tuple[Any, ...], digest: str) -> Any:
    options = dict(getattr(function, "targetoptions", {}))
    options.pop("nopython", None)
    options["no_cfunc_wrapper"] = True
    return dispatcher(getattr(function, "py_func", function), **options).compile(signature)


def interruptible(work: Callable[[], Outcome], stop: Bools) -> Outcome:
    """Do work in a thread, so that Ctrl-C can set `stop[0]`, which its kernels watch."""
    stop[0] = False
    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(work)
            # Without a timeout, Windows would not deliver Ctrl-C.
            while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
                pass
        except BaseException:
            stop[0] = True
            raise
    return future.result()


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
