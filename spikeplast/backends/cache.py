"""Where compiled code is kept between runs, and how processes share it."""

import functools
import os
import tempfile
from pathlib import Path
from typing import Any

import filelock
import platformdirs
from numba.core import event, registry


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
    # Every process does this slow step before its first kernel; it need not wait its turn.
    registry.cpu_target.target_context.refresh()
    event.register("numba:compiler_lock", _CompileLock(lock))
