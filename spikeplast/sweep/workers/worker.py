"""The program of a worker process, which `pool` starts.

It reads requests from standard input: 8 bytes with the length, then the pickle. It answers on
standard output with lines of JSON: a string for each new checkpoint file, which is its name, and
then an object with the run's outcome.
"""

import json
import os
import queue
import sys
import threading
import warnings
from pathlib import Path
from typing import BinaryIO, TextIO

from spikeplast.backends.cache import compile_in_turns
from spikeplast.errors import InputWarning
from spikeplast.io.locks import has_locks
from .pickling import unpack
from .request import RequestRunner, RunOutcome

_STDIN = 0
_STDOUT = 1
_STDERR = 2


def main(compile_lock: str, root: str | None = None) -> None:
    """Execute requests until standard input closes.

    Workers with the same `compile_lock` file compile one at a time. `root` is given on a Dask
    worker: the folder with the checkpoints and the copies of the data files.
    """
    replies = _take_standard_output()
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(_take_standard_input(), requests), daemon=True).start()
    if has_locks(Path(compile_lock).parent):
        compile_in_turns(compile_lock)
    # The sweep's own process has shown these warnings already.
    warnings.simplefilter("ignore", InputWarning)
    runner = RequestRunner(None if root is None else Path(root))

    def on_checkpoint(name: str) -> None:
        print(json.dumps(name), file=replies)

    while True:
        try:
            outcome = runner.run(unpack(requests.get()), on_checkpoint)
        except Exception as error:
            outcome = RunOutcome.of_error(error)
        sys.stdout.flush()
        print(outcome.to_json(), file=replies)


def _take_standard_output() -> TextIO:
    """Keep standard output for the replies. What a plugin prints goes to standard error."""
    replies = os.fdopen(os.dup(_STDOUT), "w", buffering=1)
    os.dup2(_STDERR, _STDOUT)
    return replies


def _take_standard_input() -> BinaryIO:
    """Keep standard input for the requests, and give all other code an empty one.

    On Windows, a library that looks at standard input as it loads, as those of SciPy do, would
    otherwise wait for the thread that reads the requests.
    """
    pipe = os.fdopen(os.dup(_STDIN), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), _STDIN)
    return pipe


def _listen(pipe: BinaryIO, requests: "queue.SimpleQueue[bytes]") -> None:
    while size := int.from_bytes(pipe.read(8), "little"):
        requests.put(pipe.read(size))
    # The sweep is over, or was killed. So exit, even in the middle of a run.
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
