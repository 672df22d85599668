"""A worker process: packed orders come in on standard input, and outcomes go out as JSON lines."""

import json
import os
import queue
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

import filelock
from numba.core import event, registry

from ..notes import InputWarning
from .transport import unpack
from .work import Performer, failed


class _TakeTurns(event.Listener):  # type: ignore[misc]
    """Holds a lock while numba compiles, so that the other workers find the code in the cache."""

    def __init__(self, path: str) -> None:
        self._lock = filelock.FileLock(path)

    def on_start(self, _: Any) -> None:
        self._lock.acquire(poll_interval=0.01)

    def on_end(self, _: Any) -> None:
        self._lock.release()


def _listen(orders: "queue.SimpleQueue[bytes]") -> None:
    while size := int.from_bytes(sys.stdin.buffer.read(8), "little"):
        orders.put(sys.stdin.buffer.read(size))
    # The sweep is over, or was killed: leave even in the middle of a run.
    os._exit(0)


def main(lock: str, root: str | None = None) -> None:
    """Serve until standard input closes."""
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    # What a plugin prints must not be taken for a reply.
    os.dup2(2, 1)
    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    # Every process does this slow step before its first kernel; it need not wait its turn.
    registry.cpu_target.target_context.refresh()
    event.register("numba:compiler_lock", _TakeTurns(lock))
    # The sweep's own process has given these.
    warnings.simplefilter("ignore", InputWarning)
    performer = Performer(Path(root) if root else None)
    while True:
        try:
            outcome = performer.perform(unpack(orders.get()))
        except Exception as error:
            outcome = failed(error)
        sys.stdout.flush()
        print(json.dumps(outcome), file=replies)


if __name__ == "__main__":
    main(*sys.argv[1:])
