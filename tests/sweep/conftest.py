"""A study to sweep, with a plugin that reports on its runs."""

import csv
import logging
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import tomli_w

import spikeplast as sp

ENTRY_POINTS = """\
[spikeplast.measures]
probe = sweep_probe:Probe
threads = sweep_probe:Threads
[spikeplast.models]
toy = sweep_toy:Toy
"""


@pytest.fixture(scope="session")
def probe_package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probe")
    for name in ("sweep_probe.py", "sweep_toy.py"):
        shutil.copy(Path(__file__).with_name(name), folder)
    record = folder / "sweep_probe-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: sweep-probe\nVersion: 1\n")
    (record / "entry_points.txt").write_text(ENTRY_POINTS)
    return folder


class Study:
    """Twelve short trainings, as `study.toml` in the current folder."""

    def __init__(self, place):
        self.place, self.processes = place, []
        self.tables = {
            "format": 1,
            "seed": 3,
            "model": {"type": "discrete-tempotron", "n_inputs": 100},
            "data": {"type": "random", "load": 0.4},
            "rule": {"type": "bpi", "max_epochs": 30},
            "measure": [{"type": "probe", "place": str(place)}],
            "sweep": {"repeats": 4, "measure.probe.value": [1, 2, 3], "plot": ["twice"]},
        }
        self.write()

    def write(self, **tables):
        self.tables = {k: v for k, v in (self.tables | tables).items() if v is not None}
        (self.place / "study.toml").write_text(tomli_w.dumps(self.tables))

    def run(self, **options):
        return sp.run("study.toml", **({"jobs": 1} | options))

    def start(self, *arguments, **options):
        """Start Python in a process group of its own, as a shell would."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *map(str, arguments)]
        self.processes.append(subprocess.Popen(command, process_group=0, **pipes | options))
        return self.processes[-1]

    def start_sweep(self, *options):
        return self.start("-m", "spikeplast", "run", "study.toml", *options)

    def log(self, name):
        """Return the seed and the process of each run that `started`, was `held` or `ended`."""
        path = self.place / name
        lines = path.read_text().splitlines() if path.exists() else []
        return [tuple(map(int, line.split())) for line in lines]

    @staticmethod
    def wait_for(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    @staticmethod
    def is_alive(pid):
        import psutil

        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    @staticmethod
    def untimed(rows):
        """Return rows, or those of a folder's `sweep.csv` as text, without the timings."""
        if isinstance(rows, str):
            with Path(rows, "sweep.csv").open(newline="", encoding="utf-8") as file:
                rows = list(csv.DictReader(file))
        return [{k: v for k, v in row.items() if not k.endswith("_s")} for row in rows]

    @staticmethod
    def contents(folder):
        return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture
def study(probe_package, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(probe_package)
    monkeypatch.setenv("PYTHONPATH", str(probe_package), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    study = Study(tmp_path)
    yield study
    for process in study.processes:
        process.kill()
        process.communicate()


@pytest.fixture
def toy(study):
    """The study with a model that compiles nothing, so that its processes start sooner."""
    model = {"type": "toy", "groups": {"exc": {"n": 1}}}
    study.write(model=model, data=None, rule=None)
    return study


class Cluster:
    """A scheduler on the loopback interface. Its workers are threads, which start at once."""

    def __init__(self, client):
        self.client, self.scheduler = client, client.cluster.scheduler
        self.workers = []

    def add_worker(self, n_threads=1):
        import distributed

        async def start():
            local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
            return await distributed.Worker(self.scheduler.address, nthreads=n_threads, **local)

        self.workers.append(self.client.sync(start))
        return self.workers[-1]

    def lose(self, worker):
        """The scheduler does this when a worker's connection breaks."""
        self.workers.remove(worker)
        self.client.sync(self.scheduler.remove_worker, worker.address, stimulus_id="lost")
        self.client.sync(worker.finished)


@pytest.fixture
def cluster(study):
    """A scheduler in this process, without workers."""
    distributed = pytest.importorskip("distributed")
    # Without a dashboard, Dask still serves HTTP: that too stays on loopback.
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    local |= {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with (
        # Dask's profiler would sample all threads a hundred times a second.
        pytest.importorskip("dask").config.set({"distributed.worker.profile.enabled": False}),
        distributed.LocalCluster(n_workers=0, processes=False, **local) as started,
        distributed.Client(started) as client,
    ):
        cluster = Cluster(client)
        yield cluster
        for worker in list(cluster.workers):
            cluster.lose(worker)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small sweep's time; `test_report.py` draws."""
    monkeypatch.setattr("spikeplast.io.write.report.save_figure", lambda plot, path: path.touch())
