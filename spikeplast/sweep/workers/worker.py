"""A worker process: it reads pickled requests from standard input, and writes lines of JSON.

Each line is the name of a new checkpoint or, last, the run's outcome.
"""

import json
import os
import queue
import sys
import threading
import warnings
from pathlib import Path
from typing import BinaryIO

from spikeplast.backends.cache import compile_in_turns
from spikeplast.errors import InputWarning
from spikeplast.io.locks import has_locks
from .pickling import unpack
from .request import RequestRunner, failed


def _listen(pipe: BinaryIO, requests: "queue.SimpleQueue[bytes]") -> None:
    while size := int.from_bytes(pipe.read(8), "little"):
        requests.put(pipe.read(size))
    # The sweep is over, or was killed: leave even in the middle of a run.
    os._exit(0)


def main(lock: str, root: str | None = None) -> None:
    """Serve until standard input closes."""
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    # What a plugin prints must not be taken for a reply.
    os.dup2(2, 1)
    # Nor may anything else touch the requests' pipe. On Windows, a library that looks at standard
    # input as it loads, as SciPy's do, would wait for the thread that reads it.
    pipe = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    if has_locks(Path(lock).parent):
        compile_in_turns(lock)
    # The sweep's own process has shown these warnings already.
    warnings.simplefilter("ignore", InputWarning)
    runner = RequestRunner(Path(root) if root else None)

    def saved(name: str) -> None:
        print(json.dumps(name), file=replies)

    while True:
        try:
            outcome = runner.run(unpack(requests.get()), saved)
        except Exception as error:
            outcome = failed(error)
        sys.stdout.flush()
        print(outcome.to_json(), file=replies)


if __name__ == "__main__":
    main(*sys.argv[1:])
