"""Local workers and Dask give the rows that one process gives."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import spikeplast as sp

pytestmark = pytest.mark.usefixtures("no_figures")

SCRIPT = """\
import json
import spikeplast as sp
from spikeplast.plugins import BPI

STEP = 2
print("the script runs")


class Clipped(BPI):
    @staticmethod
    def update(rule, event, rng, weights, hidden):
        if event.margin <= 0:
            for i in event.inputs:
                hidden[i] = min(max(hidden[i] + STEP * event.sign, -rule.h_max), rule.h_max)
                weights[i] = 1 if hidden[i] > 0 else -1


protocol = {
    "model": {"type": "discrete-tempotron", "n_inputs": 100},
    "data": {"type": "random", "load": 0.3},
    "rule": Clipped(max_epochs=20),
}
# The study:
from beside import Imported

protocol["sweep"] = {"repeats": 10, "rule": [Imported(), Clipped()], "rule.max_epochs": [9, 20]}
for jobs in (2, 1):
    with open(f"rows-{jobs}.json", "w") as file:
        json.dump(sp.run(protocol, jobs=jobs).rows, file)
"""


def test_a_plain_script_sweeps_its_own_rules_and_code_compiles_once(study, monkeypatch):
    Path("script.py").write_text(SCRIPT)
    rule = SCRIPT.partition("protocol =")[0].replace("Clipped", "Imported").replace("print", "str")
    Path("beside.py").write_text(rule)
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    script = study.start("script.py")
    out, err = script.communicate()
    assert script.returncode == 0, err
    assert (out + err).count("the script runs") == 1
    one, two = (json.loads(Path(f"rows-{jobs}.json").read_text()) for jobs in (1, 2))
    assert study.untimed(one) == study.untimed(two)
    assert {row["failure"] for row in two} == {None}
    # What workers print goes to standard error.
    lines = [line for line in err.splitlines() if "Imported.update" in line]
    assert sum("data saved" in line for line in lines) == 1
    assert sum("data loaded" in line for line in lines) <= 1


def test_a_run_cannot_reach_the_pipe_that_its_worker_waits_on(study):
    """On Windows, loading SciPy hangs while a thread reads standard input."""
    study.write(rule=None, data=None, sweep={"repeats": 2})
    Path("read").touch()
    assert [row["failure"] for row in study.run(jobs=2).rows] == [None, None]


def test_editing_a_rule_in_a_script_changes_the_fingerprint():
    from spikeplast.pipeline.fingerprint import Fingerprint
    from spikeplast.pipeline.protocol import Protocol

    def fingerprint(script):
        scope = {"__name__": "__main__"}
        exec(script.partition("# The study")[0], scope)
        digest = Fingerprint()
        digest.add_data_and_code(Protocol.read(scope["protocol"]).experiment())
        return repr(digest.work())

    assert fingerprint(SCRIPT) == fingerprint(SCRIPT.replace("script runs", "script is running"))
    edits = [("STEP = 2", "STEP = 4"), ("<= 0", "< 0"), ("<= 0", "<= 1"), ("rule.h_max", "rule.r")]
    assert len({fingerprint(SCRIPT.replace(*edit)) for edit in [("", ""), *edits]}) == 5


@pytest.fixture(scope="module")
def cluster(probe_package, tmp_path_factory):
    """A scheduler and two workers, each a process, on the loopback interface only."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    search_path = os.pathsep.join([str(probe_package), *sys.path])
    # Without a dashboard, Dask still serves HTTP: that too stays on loopback.
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", "scheduler.json"]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *local],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": search_path},
            stderr=subprocess.DEVNULL,
        )
        for command in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        file = str(folder / "scheduler.json")
        with distributed.Client(scheduler_file=file, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_one_job_two_jobs_and_dask_give_the_same_rows(study, cli, cluster, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    study.write(
        measure=[*study.tables["measure"], {"type": "threads"}],
        sweep={"repeats": 10, "rule.type": ["bpi", "gradient"], "data.load": [0.3, 0.6]},
    )
    ways = {"one": ("--jobs", 1), "two": ("--jobs", 2)}
    ways["dask"] = ("--scheduler", cluster.scheduler.address)
    for out, options in ways.items():
        assert cli("run", "study.toml", "--out", out, *options).code == 0
    assert study.untimed("one") == study.untimed("two") == study.untimed("dask")
    assert len(study.untimed("one")) == 40
    assert {row["threads"] for row in study.untimed("one")} == {"1"}
    assert len({pid for _, pid in study.log("ended")[80:]}) == 2


def test_a_killed_dask_worker_loses_no_run_and_workers_need_no_shared_disk(study, cluster):
    patterns = np.random.default_rng(0).random((30, 100, 10)) < 0.07
    np.savez("data", patterns=patterns, label=np.arange(30) % 2)
    # Each point reads the file anew.
    study.write(data={"path": "data.npz"}, sweep={"data.folds": list(range(2, 14))})
    pids = cluster.run(os.getpid)
    Path("hold").touch()
    with ThreadPoolExecutor(1) as thread:
        try:
            sweep = thread.submit(sp.run, "study.toml", out="out", scheduler=cluster)
            study.wait_for(lambda: len(study.log("held")) == 2)
            # Workers that read the original would now get nothing but zeros.
            original, stat = Path("data.npz").read_bytes(), Path("data.npz").stat()
            Path("data.npz").write_bytes(bytes(len(original)))
            os.utime("data.npz", ns=(stat.st_atime_ns, stat.st_mtime_ns))
            os.kill(next(iter(pids.values())), signal.SIGKILL)
            study.wait_for(lambda: len(cluster.nthreads()) == 1)
        finally:
            Path("hold").unlink()
        rows = sweep.result().rows
    seeds = [seed for seed, _ in study.log("ended")]
    assert len(seeds) == len(set(seeds)) == 12
    assert len(study.log("started")) == 13
    Path("data.npz").write_bytes(original)
    assert study.untimed(rows) == study.untimed(study.run().rows)
    assert cluster.status == "running"
    left = cluster.run(lambda dask_worker: list(dask_worker.plugins))
    assert not [name for names in left.values() for name in names if "spikeplast" in name]


def test_a_scheduler_that_does_not_answer_is_explained(study, cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("spikeplast.sweep.workers.cluster._SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        code, _, err = cli("run", "study.toml", "--scheduler", address)
    assert code == 2
    assert f"no Dask scheduler answers at {address}" in err
    assert not Path("runs/study").exists()
