"""Give a clear error when numba cannot compile our kernels.

That happens when numba is switched off, or when a new version has changed the internal functions
that this package uses. To tell that from an error in a user's code, a small kernel is compiled.
"""

import contextlib
import functools
import importlib
import pkgutil
import sys
import traceback
from collections.abc import Iterator
from importlib import metadata
from typing import TYPE_CHECKING

from spikeplast.errors import InputError

if TYPE_CHECKING:
    from spikeplast.arrays import Ints

_NEWEST_TESTED = "0.68"


@contextlib.contextmanager
def numba_explained() -> Iterator[None]:
    """Replace an error in the block by an `InputError`, if numba cannot compile at all."""
    try:
        yield
    except Exception as error:
        # The check takes a second. An error about bad input should not wait for it.
        if _involves_numba(error):
            _require_compiler()
        raise


def _involves_numba(error: BaseException | None) -> bool:
    """Return whether this error, or one that led to it, could come from numba."""
    while error is not None:
        if isinstance(error, ImportError) and "numba" in str(error.name):
            return True
        frames = traceback.walk_tb(error.__traceback__)
        modules = {str(frame.f_globals.get("__name__")) for frame, _ in frames} - {__name__}
        in_compiler = any(name.startswith(("numba.", f"{__package__}.")) for name in modules)
        if in_compiler and not isinstance(error, InputError | OSError | MemoryError):
            return True
        error = error.__context__
    return False


def _require_compiler() -> None:
    try:
        _use_internals()
    except InputError as error:
        raise error from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(
            f"spikeplast cannot compile with numba {metadata.version('numba')} ({cause}); upgrade "
            f'spikeplast, or install a numba that it was tested with: pip install "numba=='
            f'{_NEWEST_TESTED}.*"'
        ) from None


@functools.cache
def _use_internals() -> None:
    """Import, cache and compile as our kernels do, without any code of the user's."""
    for module in pkgutil.iter_modules(sys.modules[__package__].__path__):
        if module.name != "brian":
            importlib.import_module(f"{__package__}.{module.name}")
    import numba
    import numpy as np

    from .bits import trailing_zeros
    from .inline_helpers import OPTIONS, inline_helper
    from .jit import dispatcher
    from .llvm import borrowed, instruction

    twice = instruction()(lambda builder, value: builder.add(value, value))

    @inline_helper
    def first(values: "Ints") -> object:
        return borrowed(values)[0]

    def probe(values: "Ints") -> object:
        return twice(trailing_zeros(first(values)))

    # The first may come from the cache, so the second checks the compiler itself.
    for compiled in (dispatcher(probe, _nrt=False), numba.njit(**OPTIONS)(probe)):
        compiled(np.ones(1, np.int64))
