"""Execute a sweep's runs on Dask, whose workers may be lost at any time.

Outcomes and checkpoints come through one queue on the scheduler, so they arrive in order and
outlive their worker. An *attempt* is one submission of a run. When its worker is lost, the run gets
a new attempt, with its latest checkpoints. `cluster_task` has the code that runs on the workers.

A run that keeps losing workers may be what kills them, and is called a *suspect*. Only one suspect
runs at a time, beside the ordinary runs, so that it does not make other suspects fail with it.
"""

import contextlib
import functools
import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import distributed
from distributed.comm import CommClosedError

from spikeplast.errors import InputError
from .cluster_task import Message, WorkerSetup, attempt_run
from .executors import Executor, Reply
from .pickling import RequestPickler
from .request import RunOutcome, RunRequest
from .run_checkpoints import CheckpointFiles

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_COUNTS = 5  # of the cluster's threads
# Even a small cluster gets this many runs at once, so that an adaptive one sees it should grow.
_FEWEST_SUBMITTED = 64
_MOST_WAITING_MESSAGES = 32
_TRIES_TO_REGISTER = 3
# A run that has lost this many workers becomes a suspect.
_LOSSES_OF_A_SUSPECT = 4
# A run that has lost this many fails.
_MOST_LOSSES = 12


@dataclass(eq=False)
class _SubmittedRun:
    packed: bytes
    """Its pickled request."""
    checkpoints: CheckpointFiles
    reply: Reply
    n_losses: int = 0
    """The workers that were lost while they ran it, since its last checkpoint."""


@dataclass(frozen=True)
class _Attempt:
    run: _SubmittedRun
    future: distributed.Future


class _DaskExecutor(Executor):
    """The sweep's thread submits runs, and a listening thread handles the workers' messages."""

    def __init__(self, client: distributed.Client, plugin_name: str) -> None:
        self._client = client
        self._plugin_name = plugin_name
        self._pickler = RequestPickler()
        self._n_threads = 0
        self._counted_at = -float("inf")
        self._attempts: dict[str, _Attempt] = {}
        """Those that are under way, by name."""
        self._suspects: deque[_SubmittedRun] = deque()
        """Only the first is submitted."""
        self._lock = threading.RLock()
        self._error: Exception | None = None
        """An error of another thread, which the sweep's thread raises."""
        self._listener = threading.Thread(target=self._listen, daemon=True)

    def open(self, files: Sequence[Path]) -> None:
        """Prepare the workers, and listen to them."""
        queue_name = uuid.uuid4().hex
        self._messages = distributed.Queue(queue_name, self._client, maxsize=_MOST_WAITING_MESSAGES)
        self._listener.start()
        setup = WorkerSetup(files, queue_name)
        for _ in range(_TRIES_TO_REGISTER - 1):
            # A worker may be lost at this very moment.
            with contextlib.suppress(OSError):
                self._client.register_plugin(setup, name=self._plugin_name)
                return
        self._client.register_plugin(setup, name=self._plugin_name)

    def close(self) -> None:
        """End the runs, and remove what the sweep has put on the cluster."""
        if self._client.status != "running":
            return
        with contextlib.suppress(Exception):
            # None tells the listener to stop.
            self._messages.put(None, timeout=_SECONDS_TO_CONNECT)
            self._listener.join(_SECONDS_TO_CONNECT)
        with contextlib.suppress(Exception):
            for attempt in list(self._attempts):
                self._forget(attempt)
            self._messages.close()
            self._client.unregister_worker_plugin(self._plugin_name)

    @property
    def most_submitted(self) -> int:
        if time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS:
            self._require_scheduler()
            try:
                self._n_threads = sum(self._client.nthreads().values())
            except OSError:
                raise _scheduler_lost() from None
            self._counted_at = time.monotonic()
        # Several runs for each thread, so that none has to wait for its next.
        return max(_FEWEST_SUBMITTED, 4 * self._n_threads)

    def submit(self, request: RunRequest, reply: Reply) -> None:
        self._require_scheduler()
        # A sweep on Dask gives every run a place for checkpoints, even without an output folder.
        assert request.checkpoints is not None
        self._start_attempt(_SubmittedRun(self._pickler.pack(request), request.checkpoints, reply))

    def reason_to_wait(self) -> str | None:
        self._require_scheduler()
        return "waiting for Dask workers to join" if self._n_threads == 0 else None

    def _start_attempt(self, run: _SubmittedRun) -> None:
        attempt = uuid.uuid4().hex
        checkpoints = run.checkpoints.read()
        # The lock holds back the attempt's first message until the attempt is recorded.
        with self._lock:
            future = self._client.submit(
                attempt_run,
                plugin_name=self._plugin_name,
                attempt=attempt,
                packed=run.packed,
                run=run.checkpoints.run,
                checkpoints=checkpoints,
                key=f"spikeplast-{attempt}",
            )
            self._attempts[attempt] = _Attempt(run, future)
            future.add_done_callback(functools.partial(self._report_error, attempt))

    def _report_error(self, attempt: str, future: distributed.Future) -> None:
        """If a task has ended with an error, send the message that it could not send itself."""
        try:
            if future.status == "cancelled" and attempt in self._attempts:
                raise _scheduler_lost()
            if future.status == "error":
                self._messages.put(self._message_for(attempt, future.exception()))
        except Exception as error:
            if attempt in self._attempts:
                self._error = error

    def _message_for(self, attempt: str, error: BaseException) -> Message:
        if isinstance(error, distributed.KilledWorker):
            # Dask also gives this error to the tasks that were only waiting on the worker. A task
            # sets its attempt's event when it begins. One such error counts as one loss.
            had_begun = distributed.Event(attempt, self._client).is_set()
            return Message(attempt=attempt, kind="lost", had_begun=had_begun)
        if isinstance(error, CommClosedError | TimeoutError):
            return Message(attempt=attempt, kind="lost", had_begun=True)
        return Message(
            attempt=attempt, kind="outcome", outcome=RunOutcome.of_error(error).to_json()
        )

    def _listen(self) -> None:
        try:
            while (message := self._messages.get()) is not None:
                with self._lock:
                    self._receive(message)
        except Exception as error:
            self._error = error

    def _receive(self, message: Message) -> None:
        attempt = message["attempt"]
        if attempt not in self._attempts:
            return
        run = self._attempts[attempt].run
        if message["kind"] == "checkpoint":
            run.checkpoints.write(message["checkpoints"])
            run.n_losses = 0
            self._clear_suspect(run)
            return
        self._forget(attempt)
        if message["kind"] == "outcome":
            self._end(run, RunOutcome.from_json(message["outcome"]))
            return
        if message["had_begun"]:
            run.n_losses += 1
        self._try_again(run)

    def _try_again(self, run: _SubmittedRun) -> None:
        if run.n_losses >= _MOST_LOSSES:
            failure = (
                f"{run.n_losses} Dask workers in a row were lost while they ran it; it may need "
                "more memory than they have, or more time between checkpoints than they last"
            )
            self._end(run, RunOutcome.of_failure(failure))
            return
        if run.n_losses >= _LOSSES_OF_A_SUSPECT and run not in self._suspects:
            self._suspects.append(run)
        if run not in self._suspects or run is self._suspects[0]:
            self._start_attempt(run)

    def _end(self, run: _SubmittedRun, outcome: RunOutcome) -> None:
        run.reply(lambda: outcome)
        self._clear_suspect(run)

    def _clear_suspect(self, run: _SubmittedRun) -> None:
        """A suspect that has saved a checkpoint, or has ended, lets the next one start."""
        if run in self._suspects:
            self._suspects.remove(run)
            if self._suspects:
                self._start_attempt(self._suspects[0])

    def _forget(self, attempt: str) -> None:
        self._attempts.pop(attempt).future.release()
        distributed.Event(attempt, self._client).clear()

    def _require_scheduler(self) -> None:
        if self._client.status != "running" or isinstance(self._error, OSError):
            raise _scheduler_lost()
        if self._error is not None:
            raise self._error


def _scheduler_lost() -> InputError:
    return InputError(
        "the Dask scheduler has stopped, or has cancelled the runs; start it, and run the same "
        "command again"
    )


@contextlib.contextmanager
def cluster(
    scheduler: "str | distributed.Client", files: Sequence[Path], identity: str
) -> Iterator[Executor]:
    """Provide the workers of a scheduler, given as an address or as a client that stays open.

    What a killed sweep left on the workers is replaced by the next one of the same `identity`.
    """
    with contextlib.ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        else:
            # The client would log a traceback for errors that the messages here explain.
            log = logging.getLogger("distributed.client")
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
            client = stack.enter_context(_connect(scheduler))
        executor = _DaskExecutor(client, f"spikeplast-{identity}")
        stack.callback(executor.close)
        try:
            executor.open(files)
        except Exception as error:
            raise InputError(
                f"the Dask cluster cannot take the sweep ({type(error).__name__}: {error}); "
                "check that it runs, and that each of its machines has spikeplast installed"
            ) from None
        yield executor


def _connect(address: object) -> distributed.Client:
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
