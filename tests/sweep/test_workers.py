"""Local workers and Dask give the rows that one process gives."""

import json
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.pipeline.protocol import Protocol
from spikeplast.sweep.workers.file_copies import read_files, write_copies
from spikeplast.sweep.workers.request import RequestRunner, RunRequest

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

protocol["sweep"] = {"repeats": 5, "rule": [Imported(), Clipped()], "rule.max_epochs": [9, 20]}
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


def test_editing_a_rule_in_a_script_changes_the_fingerprint():
    from spikeplast.pipeline.fingerprint import Fingerprint

    def fingerprint(script):
        scope = {"__name__": "__main__"}
        exec(script.partition("# The study")[0], scope)
        digest = Fingerprint()
        digest.add_data_and_code(Protocol.read(scope["protocol"]).experiment())
        return repr(digest.work())

    assert fingerprint(SCRIPT) == fingerprint(SCRIPT.replace("script runs", "script is running"))
    edits = [("STEP = 2", "STEP = 4"), ("<= 0", "< 0"), ("<= 0", "<= 1"), ("rule.h_max", "rule.r")]
    assert len({fingerprint(SCRIPT.replace(*edit)) for edit in [("", ""), *edits]}) == 5


def test_one_job_two_jobs_and_dask_give_the_same_rows(study, cli, cluster, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    study.write(
        measure=[*study.tables["measure"], {"type": "threads"}],
        sweep={"repeats": 3, "rule.type": ["bpi", "gradient"], "data.load": [0.3, 0.6]},
    )
    cluster.add_worker()
    ways = {"one": ("--jobs", 1), "two": ("--jobs", 2)}
    ways["dask"] = ("--scheduler", cluster.scheduler.address)
    for out, options in ways.items():
        assert cli("run", "study.toml", "--out", out, *options).code == 0
    assert study.untimed("one") == study.untimed("two") == study.untimed("dask")
    assert len(study.untimed("one")) == 12
    assert {row["threads"] for row in study.untimed("one")} == {"1"}
    pids = [{pid for _, pid in study.log("ended")[start:][:12]} for start in (0, 12, 24)]
    assert pids[0] == {os.getpid()} and os.getpid() not in pids[1] | pids[2]


def test_a_killed_dask_worker_loses_no_run_and_workers_need_no_shared_disk(toy, cluster):
    study, drive = toy, Path("drive.txt")
    drive.write_text("1 2")
    groups = {"exc": {"drive": "drive.txt"}, "inh": {"n": 2000, "drive": np.ones(2000)}}
    settings = {"model.groups": groups}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    options = ["--nthreads", 1, "--no-nanny", "--local-directory", "scratch", *local]
    doomed = study.start("-m", "dask", "worker", cluster.scheduler.address, *options, stderr=None)
    Path("hold").touch()
    with ThreadPoolExecutor(1) as thread:
        try:
            sweep = thread.submit(
                sp.run, "study.toml", settings=settings, out="out", scheduler=cluster.client
            )
            study.wait_for(lambda: study.log("held") or sweep.done())
            # Workers that read the original would now get nothing but zeros.
            stat = drive.stat()
            drive.write_text("0 0")
            os.utime(drive, ns=(stat.st_atime_ns, stat.st_mtime_ns))
            os.kill(doomed.pid, signal.SIGKILL)
            study.wait_for(lambda: not study.is_alive(study.log("held")[0][1]))
        finally:
            Path("hold").unlink()
        survivor = cluster.add_worker()
        rows = sweep.result().rows
    seeds = [seed for seed, _ in study.log("ended")]
    assert len(seeds) == len(set(seeds)) == 12
    assert len(study.log("started")) == 13
    assert {row["total"] for row in rows} == {2003}
    drive.write_text("1 2")
    assert study.untimed(rows) == study.untimed(study.run(settings=settings).rows)
    assert cluster.client.status == "running"
    assert not [name for name in survivor.plugins if "spikeplast" in name]
    assert not list(Path(survivor.local_directory).glob("spikeplast*"))


def test_a_worker_reads_its_own_copy_of_the_data(study, tmp_path):
    patterns = np.random.default_rng(0).random((30, 100, 10)) < 0.07
    np.savez("data", patterns=patterns, label=np.arange(30) % 2)
    experiment = Protocol.read("study.toml", {"data": {"path": "data.npz"}}).experiment()
    request = RunRequest(experiment, wants_theory=False)
    here = RequestRunner().run(request)
    write_copies(read_files(experiment.source.files()), tmp_path / "worker")
    Path("data.npz").unlink()
    there = RequestRunner(tmp_path / "worker").run(request)
    assert study.untimed([there.metrics]) == study.untimed([here.metrics]) != [{}]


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
