"""Keep compiled code on disk between runs, and share it between processes.

numba's own cache notices an edit only in the file of the compiled function. The cache here has
one folder for each digest (hash) of the function and of all that it uses; see `loaded_code.py`.
So an edit to any helper or constant leads to a new folder, and old code never runs.

A dispatcher is the object that `numba.njit` returns. It compiles its function once for each
signature, which is a tuple of argument types.
"""

import contextlib
import functools
import inspect
import os
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import filelock
import numba
import platformdirs
from numba.core import caching, codegen, event, registry
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from .llvm import Context, NumbaType, Signature
from .loaded_code import LoadedCode


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder that belongs to this user, or None if there is none."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    usual = Path(chosen, "spikeplast") if chosen else platformdirs.user_cache_path("spikeplast")
    if _is_writable(usual):
        return usual
    user = os.getuid() if hasattr(os, "getuid") else None
    try:
        fallback = Path(tempfile.gettempdir(), f"spikeplast-{user}")
    except OSError:
        return None
    if not _is_writable(fallback):
        return None
    # Cached code is executed, so a folder in a shared place must not belong to another user.
    if user is not None and fallback.lstat().st_uid != user:
        return None
    return fallback


def _is_writable(folder: Path) -> bool:
    # On Windows, `tempfile` answers a PermissionError by trying other names, almost without end.
    probe = folder / f"probe-{uuid.uuid4().hex}"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
    except OSError:
        return False
    # A virus scanner may hold the new file open. The folder is writable all the same.
    with contextlib.suppress(OSError):
        probe.unlink()
    return True


def code_of(function: Callable[..., object], signature: Signature = ()) -> LoadedCode:
    """Digest a function, and the named tuples among its arguments, whose methods it may call."""
    argument_types = getattr(signature, "args", signature)
    code = LoadedCode()
    code.add((function, str(signature), *_classes_in(argument_types)))
    code.add_operators()
    return code


def _classes_in(numba_types: Iterable[NumbaType]) -> Iterator[type]:
    """Yield the Python class of each named tuple among these types, at any depth."""
    for numba_type in numba_types:
        if hasattr(numba_type, "instance_class"):
            yield numba_type.instance_class
        yield from _classes_in(getattr(numba_type, "types", ()))


class _CacheEntry(NamedTuple):
    """Where the code for one signature is stored, and the digest that chose this place."""

    digest: str
    files: caching.FunctionCache


class CodeCache(caching.NullCache):  # type: ignore[misc]
    """The cache of one dispatcher. It takes the digest when numba is about to compile."""

    def __init__(self, dispatcher: CPUDispatcher) -> None:
        self._dispatcher = dispatcher
        self._entries: dict[Signature, _CacheEntry] = {}

    def load_overload(self, signature: Signature, context: Context) -> CompileResult | None:
        """Return the stored code. After None, numba compiles and calls `save_overload`."""
        code = code_of(self._dispatcher, signature)
        digest = code.hexdigest()
        files = _files_for(self._dispatcher.py_func, digest)
        self._entries[signature] = _CacheEntry(digest, files)
        found = files.load_overload(signature, context)
        if found is None:
            self._recompile_outdated(code.compiled)
        return found

    def _recompile_outdated(self, helpers: list[CPUDispatcher]) -> None:
        """A helper that is compiled already, or has numba's own cache, may hold old constants."""
        for helper in helpers:
            if helper is self._dispatcher:
                continue
            if not isinstance(helper._cache, CodeCache) or helper._cache.is_outdated():
                helper.recompile()

    def save_overload(self, signature: Signature, result: CompileResult) -> None:
        self._entries[signature].files.save_overload(signature, result)

    def is_outdated(self) -> bool:
        """Return whether anything that the function uses has changed since it was compiled."""
        return any(
            code_of(self._dispatcher, signature).hexdigest() != entry.digest
            for signature, entry in self._entries.items()
        )

    def flush(self) -> None:
        self._entries.clear()


class _DigestFolder(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache files for one function, in the folder of one digest."""

    def _index_key(self, signature: Signature, generator: codegen.Codegen) -> tuple[object, ...]:
        # numba would add a hash of the closure, which differs between processes. The digest
        # covers the closure already.
        return signature, generator.magic_tuple()

    def load_overload(self, signature: Signature, context: Context) -> CompileResult | None:
        try:
            # numba would set up its whole compiler here, in half a second. Its allocator is enough.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            # The entry is damaged, or names a class that has moved. Compile again.
            self.flush()
            return None


def _files_for(function: Callable[..., object], digest: str) -> caching.FunctionCache:
    """Return the cache files for a digest, or a cache that stores nothing if there can be none."""
    folder = cache_folder()
    if folder is None or not Path(inspect.getfile(function)).is_file():
        return caching.NullCache()
    # numba reads this setting only while it creates the cache object.
    users_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / "numba" / digest[:20])
    try:
        return _DigestFolder(function)
    finally:
        numba.config.CACHE_DIR = users_setting


class _CompileLock(event.Listener):  # type: ignore[misc]
    """Holds a file lock while numba compiles. Other processes wait, and then use the cache."""

    def __init__(self, path: str) -> None:
        self._lock = filelock.FileLock(path)

    def on_start(self, _: event.Event) -> None:
        self._lock.acquire(poll_interval=0.01)

    def on_end(self, _: event.Event) -> None:
        self._lock.release()


def compile_in_turns(lock: str) -> None:
    """Make this process compile only while no other process with the same lock file does."""
    # The lock only saves time, so it is left out if a later numba lacks these names.
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        # Every process needs this slow step before its first kernel, so it is done unlocked.
        registry.cpu_target.target_context.refresh()
        event.register("numba:compiler_lock", _CompileLock(lock))
