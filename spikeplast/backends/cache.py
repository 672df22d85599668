"""Where compiled code is kept between runs."""

import functools
import os
import tempfile
from pathlib import Path

import platformdirs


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
