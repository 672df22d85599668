"""Sweeps whose workers are lost, as at the end of a job's time."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from spikeplast.sweep.workers import pool
from spikeplast.sweep.workers.pickling import unpack
from spikeplast.sweep.workers.request import RunOutcome

pytestmark = pytest.mark.usefixtures("no_figures")


def in_background(study, **options):
    thread = ThreadPoolExecutor(1)
    sweep = thread.submit(study.run, **options)
    thread.shutdown(wait=False)
    return sweep


@pytest.fixture
def long_runs(toy):
    study = toy
    model = study.tables["model"] | {"steps": 20, "place": str(study.place)}
    study.write(model=model, measure=None, sweep={"repeats": 3})
    Path("hold").touch()
    yield study
    Path("hold").unlink(missing_ok=True)


def n_from_the_start(study):
    return [epoch for epoch, _ in study.log("epochs")].count(0)


def has_checkpoint():
    return any(Path("out/.unfinished").glob("*.npz"))


def test_lost_workers_change_no_row_and_a_long_run_goes_on(long_runs, cluster):
    study, events = long_runs, cluster.scheduler.extensions["events"]._events
    sweep = in_background(study, out="out", scheduler=cluster.client, jobs=None)
    # After four, the runs are suspects, and Dask itself has given up on their tasks.
    for number in range(5):
        before = set(events)
        worker = cluster.add_worker()
        # Each is lost in the middle of a run, and the first after a checkpoint.
        study.wait_for(lambda before=before: set(events) - before or sweep.done())
        study.wait_for(lambda number=number: number or has_checkpoint() or sweep.done())
        cluster.lose(worker)
    Path("hold").unlink()
    worker = cluster.add_worker()
    rows = sweep.result(180).rows
    cluster.lose(worker)
    assert n_from_the_start(study) == 3
    assert study.untimed(rows) == study.untimed(study.run().rows)
    assert not events
    assert not Path("out/.unfinished").exists()


def test_a_run_that_kills_every_worker_fails_alone(toy, cluster, monkeypatch):
    import distributed

    study = toy
    monkeypatch.setattr("spikeplast.sweep.workers.cluster._LOSSES_OF_A_SUSPECT", 2)
    monkeypatch.setattr("spikeplast.sweep.workers.cluster._MOST_LOSSES", 4)
    killed, running = [], {}

    def run(self, packed, on_checkpoint):
        """Run 1 kills its worker. Run 2 is so slow that it dies too, whenever both are there."""
        value, worker = unpack(packed).experiment.measures[0].value, distributed.get_worker()
        running.setdefault(worker, threading.Event())
        if value == 2:
            running[worker].set()
        both = len(killed) < 2
        if value == 1:
            assert not both or running[worker].wait(60)
            killed.append(worker)
        if value == 1 or both or worker in killed:
            study.wait_for(lambda: self._closed)
            raise RuntimeError("the sweep has stopped")
        return RunOutcome({"twice": 2 * value}, {})

    monkeypatch.setattr(pool.WorkerProcesses, "run", run)
    study.write(sweep={"measure.probe.value": [1, 2]})
    sweep = in_background(study, scheduler=cluster.client, jobs=None)
    while not sweep.done():
        worker = cluster.add_worker(n_threads=2)
        study.wait_for(lambda worker=worker: worker in killed or sweep.done())
        cluster.lose(worker)
    killer, other = sweep.result().rows
    assert len(killed) == 4
    assert "4 Dask workers in a row were lost" in killer["failure"]
    assert (other["failure"], other["twice"]) == (None, 4)


def test_a_killed_local_sweep_goes_on_from_its_checkpoints(long_runs):
    study = long_runs
    sweep = study.start_sweep("--jobs", 2, "--out", "out")
    study.wait_for(lambda: [epoch for epoch, _ in study.log("epochs")].count(1) == 2)
    os.killpg(sweep.pid, signal.SIGKILL)
    sweep.communicate()
    study.wait_for(lambda: not any(study.is_alive(pid) for _, pid in study.log("epochs")))
    Path("hold").unlink()
    rows = study.run(out="out").rows
    assert n_from_the_start(study) == 3
    assert study.untimed(rows) == study.untimed(study.run().rows)
