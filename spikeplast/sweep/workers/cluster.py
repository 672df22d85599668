"""Execute a sweep's runs on Dask, whose workers may be lost at any time.

Outcomes and checkpoints come through one queue on the scheduler, so they arrive in order and
outlive their worker. A run whose worker is lost is submitted again, with its latest checkpoints.
"""

import contextlib
import functools
import json
import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import distributed
from distributed.comm import CommClosedError

from spikeplast.errors import InputError
from .cluster_task import CHECKPOINT, LOST, OUTCOME, WorkerSetup, attempt_run
from .executors import Executor, Reply
from .pickling import RequestPickler
from .request import RunOutcome, RunRequest, failed
from .run_checkpoints import CheckpointFiles

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_COUNTS = 5
# Enough waiting runs for an adaptive cluster to see that it should grow.
_SMALLEST_WINDOW = 64
_MOST_WAITING_MESSAGES = 32
_TRIES_TO_REGISTER = 3
# A run that has lost so many workers is suspected of killing them. Suspects run one at a time, so
# that such a run does not make another fail with it.
_LOSSES_OF_A_SUSPECT = 4
_MOST_LOSSES = 12


@dataclass(eq=False)
class _Run:
    packed: bytes
    checkpoints: CheckpointFiles
    reply: Reply
    future: Any = None
    n_losses: int = 0
    """The workers that were lost while they ran it, since its last checkpoint."""


class _Cluster(Executor):
    def __init__(self, client: Any, name: str) -> None:
        self._client, self._name = client, name
        self._pickler = RequestPickler()
        self._threads, self._counted = 0, -float("inf")
        self._attempts: dict[str, _Run] = {}
        self._suspects: deque[_Run] = deque()
        """Only the first is submitted."""
        self._turn = threading.RLock()
        self._error: Exception | None = None
        self._listener = threading.Thread(target=self._listen, daemon=True)

    def open(self, files: Sequence[Path]) -> None:
        """Prepare the workers, and listen to them."""
        token = uuid.uuid4().hex
        self._messages = distributed.Queue(token, self._client, _MOST_WAITING_MESSAGES)
        self._listener.start()
        setup = WorkerSetup(files, token)
        for _ in range(_TRIES_TO_REGISTER - 1):
            # A worker may be lost at this very moment.
            with contextlib.suppress(OSError):
                self._client.register_plugin(setup, name=self._name)
                return
        self._client.register_plugin(setup, name=self._name)

    def close(self) -> None:
        """End the runs, and remove what the sweep has put on the cluster."""
        if self._client.status != "running":
            return
        with contextlib.suppress(Exception):
            self._messages.put(None, timeout=_SECONDS_TO_CONNECT)
            self._listener.join(_SECONDS_TO_CONNECT)
        with contextlib.suppress(Exception):
            for attempt in list(self._attempts):
                self._forget(attempt)
            self._messages.close()
            self._client.unregister_worker_plugin(self._name)

    @property
    def window(self) -> int:
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            self._require_scheduler()
            try:
                self._threads = sum(self._client.nthreads().values())
            except OSError:
                raise _lost() from None
            self._counted = time.monotonic()
        return max(_SMALLEST_WINDOW, 4 * self._threads)

    def submit(self, request: RunRequest, reply: Reply) -> None:
        self._require_scheduler()
        assert request.checkpoints is not None
        self._attempt(_Run(self._pickler.pack(request), request.checkpoints, reply))

    def reason_to_wait(self) -> str | None:
        self._require_scheduler()
        return None if self._threads else "waiting for Dask workers to join"

    def _attempt(self, run: _Run) -> None:
        attempt = uuid.uuid4().hex
        given = self._name, attempt, run.packed, run.checkpoints.run, run.checkpoints.read()
        # Its first message may come before `submit` has returned.
        with self._turn:
            run.future = self._client.submit(attempt_run, *given, key=f"spikeplast-{attempt}")
            self._attempts[attempt] = run
            run.future.add_done_callback(functools.partial(self._report_error, attempt))

    def _report_error(self, attempt: str, future: Any) -> None:
        """Send the message that a task could not send itself."""
        try:
            if future.status == "cancelled" and attempt in self._attempts:
                raise _lost()
            if future.status != "error":
                return
            error = future.exception()
            if isinstance(error, distributed.KilledWorker):
                # Dask also blames the tasks that were only waiting on the worker.
                message = LOST, distributed.Event(attempt, self._client).is_set()
            elif isinstance(error, CommClosedError | TimeoutError):
                message = LOST, True
            else:
                message = OUTCOME, failed(error).to_json()
            self._messages.put((attempt, *message))
        except Exception as error:
            if attempt in self._attempts:
                self._error = error

    def _listen(self) -> None:
        try:
            while message := self._messages.get():
                with self._turn:
                    self._receive(*message)
        except Exception as error:
            self._error = error

    def _receive(self, attempt: str, kind: str, content: Any) -> None:
        if (run := self._attempts.get(attempt)) is None:
            return
        if kind == CHECKPOINT:
            run.checkpoints.write(content)
            run.n_losses = 0
            self._clear_suspect(run)
            return
        self._forget(attempt)
        if kind == OUTCOME:
            self._end(run, RunOutcome(*json.loads(content)))
        else:
            run.n_losses += content
            self._try_again(run)

    def _try_again(self, run: _Run) -> None:
        if run.n_losses >= _MOST_LOSSES:
            failure = (
                f"{run.n_losses} Dask workers in a row were lost while they ran it; it may need "
                "more memory than they have, or more time between checkpoints than they last"
            )
            self._end(run, RunOutcome({}, {}, failure))
            return
        if run.n_losses >= _LOSSES_OF_A_SUSPECT and run not in self._suspects:
            self._suspects.append(run)
        if run not in self._suspects or run is self._suspects[0]:
            self._attempt(run)

    def _end(self, run: _Run, outcome: RunOutcome) -> None:
        run.reply(lambda: outcome)
        self._clear_suspect(run)

    def _clear_suspect(self, run: _Run) -> None:
        """A suspect that has saved a checkpoint, or ended, lets the next one start."""
        if run in self._suspects:
            self._suspects.remove(run)
            if self._suspects:
                self._attempt(self._suspects[0])

    def _forget(self, attempt: str) -> None:
        self._attempts.pop(attempt).future.release()
        distributed.Event(attempt, self._client).clear()

    def _require_scheduler(self) -> None:
        if self._client.status != "running" or isinstance(self._error, OSError):
            raise _lost()
        if self._error is not None:
            raise self._error


def _lost() -> InputError:
    return InputError(
        "the Dask scheduler has gone, or cancelled the runs; start it, and run the same command "
        "again"
    )


@contextlib.contextmanager
def cluster(scheduler: Any, files: Sequence[Path], identity: str) -> Iterator[Executor]:
    """Provide the workers of a scheduler, given as an address or a client, which stays open.

    What a killed sweep left on the workers is replaced by the next one of the same `identity`.
    """
    with contextlib.ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            # Our own client would log a traceback for what we explain in a line.
            log = logging.getLogger("distributed.client")
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
            client = stack.enter_context(_connect(scheduler))
        executor = _Cluster(client, f"spikeplast-{identity}")
        stack.callback(executor.close)
        try:
            executor.open(files)
        except Exception as error:
            raise InputError(
                f"the Dask cluster cannot take the sweep ({type(error).__name__}: {error}); "
                "check that it runs, and that each of its machines has spikeplast installed"
            ) from None
        yield executor


def _connect(address: Any) -> Any:
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"scheduler = {address!r}: give a distributed.Client, or an address such as "
            '"tcp://127.0.0.1:8786"'
        )
    try:
        return distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`, "
            "and give the address that it prints"
        ) from None
