"""Say so when numba cannot compile the kernels: it is switched off, or its internals differ."""

import contextlib
import functools
import importlib
import pkgutil
import sys
import traceback
from collections.abc import Iterator
from importlib import metadata
from typing import Any

from spikeplast.errors import InputError

_NEWEST_TESTED = "0.68"


@contextlib.contextmanager
def numba_explained() -> Iterator[None]:
    """Replace an error in the block by a plain one, if numba is its cause."""
    try:
        yield
    except Exception as error:
        # Trying takes a second, which bad input must not wait for.
        if _involves_numba(error):
            _require_compiler()
        raise


def _involves_numba(error: BaseException | None) -> bool:
    while error is not None:
        frames = traceback.walk_tb(error.__traceback__)
        modules = {str(frame.f_globals.get("__name__")) for frame, _ in frames} - {__name__}
        is_ours = any(name.startswith(("numba.", f"{__package__}.")) for name in modules)
        names_numba = isinstance(error, ImportError) and "numba" in str(error.name)
        if names_numba or (is_ours and not isinstance(error, InputError | OSError | MemoryError)):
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
    """Import, cache and compile as the kernels do, but with no code that a user could break."""
    for module in pkgutil.iter_modules(sys.modules[__package__].__path__):
        if module.name != "brian":
            importlib.import_module(f"{__package__}.{module.name}")
    import numba
    import numpy as np

    from .bits import trailing_zeros
    from .jit import dispatcher
    from .llvm import borrowed, instruction
    from .parts import OPTIONS, part

    twice = instruction()(lambda builder, value: builder.add(value, value))

    @part
    def first(values: Any) -> Any:
        return borrowed(values)[0]

    def probe(values: Any) -> Any:
        return twice(trailing_zeros(first(values)))

    # Code from the cache would skip the compiler.
    for compiled in (dispatcher(probe, _nrt=False), numba.njit(**OPTIONS)(probe)):
        compiled(np.ones(1, np.int64))
