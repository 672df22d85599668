"""Execute a sweep's runs on Dask.

Each Dask thread hands its runs to a process of the same kind as a local sweep uses. So Brian2 is
never shared between threads, a crash takes no Dask worker with it, and the rows are the same.
"""

import contextlib
import logging
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import distributed

from spikeplast.errors import InputError
from spikeplast.pipeline.fingerprint import versions
from .executors import Executor, Reply
from .pickling import RequestPickler
from .pool import Pool
from .request import RunOutcome, RunRequest, copy_of, failed

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_COUNTS = 5
# Enough waiting runs for an adaptive cluster to see that it should grow.
_SMALLEST_WINDOW = 64


class _WorkerSetup(distributed.WorkerPlugin):  # type: ignore[misc]
    """Brings the data files to each Dask worker, present or future, and keeps its processes."""

    def __init__(self, files: Sequence[Path]) -> None:
        self.files = {path: path.read_bytes() for path in files}
        self.token = uuid.uuid4().hex
        self.versions = versions()

    def setup(self, worker: Any) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="spikeplast-", dir=worker.local_directory))
        for path, content in self.files.items():
            copy = copy_of(path, self.root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        self.files = {}
        self.pool = Pool(self.token, self.root)
        self.differing = [
            f"{name} {version}, not {self.versions.get(name)}"
            for name, version in versions().items()
            if version != self.versions.get(name)
        ]

    def teardown(self, worker: Any) -> None:
        self.pool.close()
        shutil.rmtree(self.root, ignore_errors=True)


def _run(name: str, packed: bytes) -> RunOutcome:
    setup = distributed.get_worker().plugins[name]
    if setup.differing:
        found = "; ".join(setup.differing)
        return RunOutcome({}, {}, f"its Dask worker has {found}; install the same versions on both")
    try:
        outcome: RunOutcome = setup.pool.run(packed)
    except RuntimeError:
        # This worker is closing, as at the end of its allotted time: another takes the run.
        raise distributed.Reschedule from None
    return outcome


class _Cluster(Executor):
    def __init__(self, client: Any, name: str) -> None:
        self._client, self._name = client, name
        self._pickler = RequestPickler()
        self._threads, self._counted = 0, -float("inf")
        self.futures: set[Any] = set()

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
        key = f"spikeplast-{uuid.uuid4().hex}"
        future = self._client.submit(_run, self._name, self._pickler.pack(request), key=key)
        self.futures.add(future)
        future.add_done_callback(lambda _: reply(lambda: self._fetch(future)))

    def reason_to_wait(self) -> str | None:
        self._require_scheduler()
        return None if self._threads else "waiting for Dask workers to join"

    def _fetch(self, future: Any) -> RunOutcome:
        self.futures.discard(future)
        if future.cancelled():
            raise _lost()
        try:
            return RunOutcome(*future.result())
        except Exception as error:
            self._require_scheduler()
            return failed(error)

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise _lost()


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
        executor = _Cluster(client, name := f"spikeplast-{identity}")
        stack.callback(_clear, client, name, executor.futures)
        try:
            client.register_plugin(_WorkerSetup(files), name=name)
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


def _clear(client: Any, name: str, futures: set[Any]) -> None:
    if client.status == "running":
        with contextlib.suppress(Exception):
            client.cancel(list(futures))
            client.unregister_worker_plugin(name)
