"""A worker process: it reads pickled requests from standard input, and writes JSON outcomes."""

import json
import os
import queue
import sys
import threading
import warnings
from pathlib import Path

from spikeplast.backends.cache import compile_in_turns
from spikeplast.errors import InputWarning
from .pickling import unpack
from .request import RequestRunner, failed


def _listen(requests: "queue.SimpleQueue[bytes]") -> None:
    while size := int.from_bytes(sys.stdin.buffer.read(8), "little"):
        requests.put(sys.stdin.buffer.read(size))
    # The sweep is over, or was killed: leave even in the middle of a run.
    os._exit(0)


def main(lock: str, root: str | None = None) -> None:
    """Serve until standard input closes."""
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    # What a plugin prints must not be taken for a reply.
    os.dup2(2, 1)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    compile_in_turns(lock)
    # The sweep's own process has given these.
    warnings.simplefilter("ignore", InputWarning)
    runner = RequestRunner(Path(root) if root else None)
    while True:
        try:
            outcome = runner.run(unpack(requests.get()))
        except Exception as error:
            outcome = failed(error)
        sys.stdout.flush()
        print(json.dumps(outcome), file=replies)


if __name__ == "__main__":
    main(*sys.argv[1:])
