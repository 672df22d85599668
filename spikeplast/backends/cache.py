"""Where compiled code is kept between runs, and how processes share it."""

import contextlib
import functools
import inspect
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import filelock
import numba
import platformdirs
from numba.core import caching, event, registry
from numba.core.runtime import rtsys

from .loaded_code import LoadedCode


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder of this user's own, or None if there is none."""
    user = os.getuid() if hasattr(os, "getuid") else None
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    usual = Path(chosen, "spikeplast") if chosen else platformdirs.user_cache_path("spikeplast")
    if _is_writable(usual):
        return usual
    try:
        fallback = Path(tempfile.gettempdir(), f"spikeplast-{user}")
    except OSError:
        return None
    # Cached code gets executed, so a folder in shared space must not be someone else's.
    return fallback if _is_writable(fallback) and user in (None, fallback.lstat().st_uid) else None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def code_of(compiled: Any, signature: Any = ()) -> LoadedCode:
    """Digest a function, and the named tuples whose methods it may call on such arguments."""
    code = LoadedCode()
    code.add((compiled, str(signature), *_classes_in(getattr(signature, "args", signature))))
    code.add_operators()
    return code


def _classes_in(kinds: Iterable[Any]) -> Iterator[type]:
    for kind in kinds:
        if hasattr(kind, "instance_class"):
            yield kind.instance_class
        yield from _classes_in(getattr(kind, "types", ()))


class CodeCache(caching.NullCache):  # type: ignore[misc]
    """Gives numba a folder for each digest, which is taken at the moment of compiling."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self._entries: dict[Any, tuple[str, Any]] = {}

    def load_overload(self, signature: Any, context: Any) -> Any:
        code = code_of(self._compiled, signature)
        stored = _stored(self._compiled.py_func, code.hexdigest())
        self._entries[signature] = code.hexdigest(), stored
        found = stored.load_overload(signature, context)
        # A helper that is compiled already, or has numba's own cache, may hold older constants.
        for helper in code.compiled if found is None else ():
            is_ours = isinstance(helper._cache, CodeCache)
            if helper is not self._compiled and (not is_ours or helper._cache.is_outdated()):
                helper.recompile()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        self._entries[signature][1].save_overload(signature, result)

    def is_outdated(self) -> bool:
        """Whether anything that the function reaches has changed since it was compiled."""
        digests = {signature: digest for signature, (digest, _) in self._entries.items()}
        return any(code_of(self._compiled, s).hexdigest() != d for s, d in digests.items())

    def flush(self) -> None:
        self._entries.clear()


class _DigestedCache(caching.FunctionCache):  # type: ignore[misc]
    """The folder's digest covers a closure, which numba would key anew in each process."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Loading needs numba's allocator alone, not the half second of imports of a compiler.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            # The entry is damaged, or names a class that has since moved: compile anew.
            self.flush()
            return None


def _stored(function: Any, digest: str) -> Any:
    folder = cache_folder()
    if folder is None or not Path(inspect.getfile(function)).is_file():
        return caching.NullCache()
    # numba reads its setting at this moment only.
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder / "numba" / digest[:20])
    try:
        return _DigestedCache(function)
    finally:
        numba.config.CACHE_DIR = before


class _CompileLock(event.Listener):  # type: ignore[misc]
    """Holds a lock while numba compiles, so that other processes find the code in the cache."""

    def __init__(self, path: str) -> None:
        self._lock = filelock.FileLock(path)

    def on_start(self, _: Any) -> None:
        self._lock.acquire(poll_interval=0.01)

    def on_end(self, _: Any) -> None:
        self._lock.release()


def compile_in_turns(lock: str) -> None:
    """Make this process compile only while no other one with the same lock file does."""
    # Taking turns only saves time, so a numba that has moved these does without.
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        # Every process does this slow step before its first kernel; it need not wait its turn.
        registry.cpu_target.target_context.refresh()
        event.register("numba:compiler_lock", _CompileLock(lock))


@contextlib.contextmanager
def compiling_ahead(rehearse: Callable[[], object]) -> Iterator[None]:
    """Do nothing: copies of the models of 0.2 call this."""
    yield
