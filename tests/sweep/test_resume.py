"""Interrupted sweeps, failing runs, and folders that must not be touched."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("no_figures")

FINISHED = {"protocol.toml", "result.json", "sweep.csv", "report.html", "figures"}


# `test_lost_workers.py` kills a sweep that has worker processes.
@pytest.mark.parametrize(
    ("stop", "jobs"), [(signal.SIGKILL, 1), (signal.SIGINT, 2)], ids=["SIGKILL", "Ctrl-C"]
)
def test_a_killed_sweep_loses_and_repeats_nothing(toy, cli, stop, jobs):
    study = toy
    Path("hold").touch()
    sweep = study.start_sweep("--jobs", jobs)
    study.wait_for(lambda: len(study.log("held")) == jobs)
    time.sleep(0.5)

    before = study.contents("runs")
    code, _, err = cli("run", "study.toml", "--jobs", "1")
    assert code == 2
    assert "in use by another process" in err
    assert study.contents("runs") == before

    os.killpg(sweep.pid, stop)
    _, err = sweep.communicate()
    if stop == signal.SIGINT:
        assert sweep.returncode == 130
        assert "same command again to resume" in err
    assert "Traceback" not in err
    study.wait_for(lambda: not any(study.is_alive(pid) for _, pid in study.log("held")))

    Path("hold").unlink()
    n_ended = len(study.log("ended"))
    code, _, err = cli("run", "study.toml", "--jobs", "1")
    assert code == 0
    assert f"resuming: {n_ended} of 12" in err
    seeds = [seed for seed, _ in study.log("ended")]
    assert len(seeds) == len(set(seeds)) == 12
    assert {path.name for path in Path("runs/study").iterdir()} == FINISHED
    study.run(out="undisturbed")
    assert study.untimed("runs/study") == study.untimed("undisturbed")


def test_failing_and_crashing_runs_are_reported_and_alone_retried(toy, cli):
    study = toy
    # The runs also check that they cannot reach the pipe that their worker waits on. On Windows,
    # loading SciPy hangs while a thread reads standard input.
    Path("read").touch()
    study.write(sweep={"measure.probe.value": [1, 2, 3, 4]})
    Path("fail-2").touch()
    # This run has saved its finished training when it crashes. That is progress only once.
    Path("crash-3").touch()
    code, _, err = cli("run", "study.toml", "--jobs", "2")
    assert code == 1
    assert "2 of 4 runs failed" in err
    failures = [row["failure"] for row in study.untimed("runs/study")]
    assert failures[:2] == ["", "ZeroDivisionError: as <b>asked</b>"]
    assert "ended by signal 9" in failures[2]
    assert failures[3] == ""
    assert "as &lt;b&gt;asked" in Path("runs/study/report.html").read_text()

    Path("fail-2").unlink()
    Path("crash-3").unlink()
    Path("read").unlink()
    assert cli("run", "study.toml", "--jobs", "1").code == 0
    assert len(study.log("ended")) == 4
    assert {path.name for path in Path("runs/study").iterdir()} == FINISHED
    study.run(out="undisturbed")
    assert study.untimed("runs/study") == study.untimed("undisturbed")


def test_a_full_disk_is_explained_and_corrupts_nothing(toy, cli):
    study = toy
    limited = (
        "import resource, sys, spikeplast.cli; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (45_000, 45_000)); spikeplast.cli.main()"
    )
    sweep = study.start("-c", limited, "run", "study.toml", "--jobs", 1)
    _, err = sweep.communicate()
    assert sweep.returncode == 2
    assert "runs/study cannot be written" in err
    assert "Traceback" not in err
    assert [path.name for path in Path("runs/study").iterdir()] == [".unfinished"]
    n_ended = len(study.log("ended"))
    assert 1 < n_ended < 12

    # Only the run that could not be stored is done again.
    assert f"resuming: {n_ended - 1} of 12" in cli("run", "study.toml", "--jobs", "1").err
    study.run(out="undisturbed")
    assert study.untimed("runs/study") == study.untimed("undisturbed")


def test_a_disk_that_fills_during_the_report_loses_no_run(study, cli, monkeypatch):
    with monkeypatch.context() as patch:
        full = Path("/dev/full")
        if not full.exists():
            pytest.skip("this system has no /dev/full")
        patch.setattr(
            "spikeplast.io.write.report.save_figure", lambda *_: full.write_text("figure")
        )
        code, _, err = cli("run", "study.toml", "--jobs", "1")
    assert code == 2
    assert "No space left on device" in err
    assert [path.name for path in Path("runs/study").iterdir()] == [".unfinished"]
    assert cli("run", "study.toml", "--jobs", "1").code == 0
    assert len(study.log("ended")) == 12


def test_a_finished_sweep_runs_nothing_and_can_be_plotted_anew(study, cli):
    rows = study.run(out="runs/study").rows
    code, out, _ = cli("run", "study.toml", "--set", "sweep.plot=draw")
    assert code == 0
    assert "draw" in out
    assert "figures/draw.png" in Path("runs/study/report.html").read_text()
    assert study.run(out="runs/study").rows == rows
    assert cli("run", "runs/study/protocol.toml", "--out", "runs/study").code == 0
    assert len(study.log("started")) == 12
    assert "holds a sweep" in cli("predict", "runs/study", "study.toml").err

    Path("runs/study/sweep.csv").write_text("edited")
    assert "has been changed" in cli("run", "study.toml").err
    assert Path("runs/study/sweep.csv").read_text() == "edited"


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("change", ["protocol", "repeats", "data", "plugin"])
def test_a_change_never_reuses_results(study, cli, probe_package, finished, change):
    def save(seed):
        patterns = np.random.default_rng(seed).random((8, 100, 10)) < 0.07
        np.savez("data", patterns=patterns, label=np.arange(8) % 2)

    save(0)
    study.write(data={"path": "data.npz"}, sweep={"repeats": 2, "measure.probe.value": [1, 2]})
    if not finished:
        Path("fail-2").touch()
    study.run(out="runs/study")
    before = study.contents("runs/study")
    if change == "data":
        save(1)
    elif change == "plugin":
        with (probe_package / "sweep_probe.py").open("a") as file:
            file.write("# edited\n")
    elif change == "repeats":
        study.write(sweep=study.tables["sweep"] | {"repeats": 1})
    else:
        study.write(rule={"type": "bpi", "max_epochs": 31})
    code, _, err = cli("run", "study.toml", "--out", "runs/study")
    assert code == 2
    assert "already exists" in err
    assert "runs/study-2" in cli("run", "study.toml", "--jobs", "1").out
    assert len(study.log("started")) == (6 if change == "repeats" else 8)
    assert study.contents("runs/study") == before


def test_a_data_file_that_changes_in_mid_sweep_stops_it(study, cli):
    # The probe's log stands in for the file: it grows with every run.
    Path("started").symlink_to("weights.txt")
    Path("weights.txt").write_text("1 1\n")
    study.write(
        rule=None, data=None, model={"type": "discrete-tempotron", "weights": "weights.txt"}
    )
    code, _, err = cli("run", "study.toml", "--jobs", "1")
    assert code == 2
    assert "changed during the sweep" in err


def test_other_files_are_left_alone(study, cli):
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("keep")
    for out in ("mine", "mine/notes.txt", "mine/notes.txt/below"):
        assert cli("run", "study.toml", "--out", out).code == 2
    assert study.contents("mine") == {Path("mine/notes.txt"): b"keep"}


def test_a_metric_that_is_not_finite_fails_its_run(study):
    study.write(sweep={"measure.probe.value": [1, 1e308]})
    fine, failed = study.run().rows
    assert fine["failure"] is None
    assert "measure 'probe' gave twice = inf" in failed["failure"]


def test_a_damaged_store_is_explained(study, cli):
    Path("fail-2").touch()
    study.run(out="out")
    Path("out/.unfinished/runs.sqlite").write_text("no database " * 100)
    code, _, err = cli("run", "study.toml", "--out", "out")
    assert code == 2
    assert "runs.sqlite is damaged" in err
