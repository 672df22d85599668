"""A measure that logs each run, and can hold it up, fail it or crash it."""

import os
import signal
import sys
import time
from pathlib import Path

from spikeplast.contracts import Measure, Measurement


class Probe(Measure):
    name = "probe"
    needs_data = False
    needs_weights = False

    value: float = 0.0
    note: str = ""
    place: str = ""
    """A folder for the log; files that the test puts there steer the runs."""

    def measure(self, result, rng):
        seed, source = result.experiment.seed, result.experiment.source
        if self.place:
            self.obey(Path(self.place), seed)
        metrics = {"draw": rng.random(), "twice": 2 * self.value, "pair": [1, self.value]}
        if result.task is not None:
            metrics["checksum"] = "sha " + result.data.checksum()
            metrics["light"] = (getattr(source, "load", None) or 0) < self.value
        return Measurement(metrics)

    def obey(self, place, seed):
        def log(name):
            with (place / name).open("a") as file:
                print(seed, os.getpid(), file=file)

        log("started")
        print("a plugin may print")
        if (place / "read").exists():
            assert os.path.samestat(os.fstat(0), Path(os.devnull).stat())
            assert not sys.stdin.read()
        if (place / "hold").exists() and len((place / "started").read_text().splitlines()) > 5:
            log("held")
            while (place / "hold").exists():
                time.sleep(0.02)
        if (place / f"fail-{self.value:g}").exists():
            raise ZeroDivisionError("as <b>asked</b>")
        if (place / f"crash-{self.value:g}").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        log("ended")


class Threads(Measure):
    name = "threads"
    needs_data = False
    needs_weights = False

    def measure(self, result, rng):
        from threadpoolctl import threadpool_info

        from spikeplast.backends.threads import thread_count

        pools = [pool["num_threads"] for pool in threadpool_info()]
        return Measurement({"threads": max(thread_count(), *pools)})
