"""A single run resumes from its checkpoints to the very same weights."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.pipeline import checkpoints

pytestmark = pytest.mark.usefixtures("no_figures")

FINISHED = {
    "figures",
    "predictions.csv",
    "protocol.toml",
    "recording.nix",
    "report.html",
    "result.json",
    "state.npz",
}


@pytest.fixture
def single(study):
    study.write(
        sweep=None, measure=None, data={"type": "random", "load": 3.0}, record={"n_trials": 0}
    )
    return study


def interrupt(monkeypatch, study, name):
    """Run with a checkpoint after every stretch, until the second of one training is saved."""
    save, saved = checkpoints.Checkpoints._save, []

    def save_then_stop(self, training, snapshot):
        save(self, training, snapshot)
        self._interval = 0
        saved.append(training)
        if saved.count(name) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "_SECONDS_BETWEEN", 0)
        patch.setattr(checkpoints.Checkpoints, "_save", save_then_stop)
        with pytest.raises(KeyboardInterrupt):
            study.run(out="out")


def assert_same(resumed, undisturbed):
    assert resumed.state.keys() == undisturbed.state.keys()
    for key, values in undisturbed.state.items():
        np.testing.assert_array_equal(resumed.state[key], values)
    np.testing.assert_array_equal(resumed.curves, undisturbed.curves)
    np.testing.assert_array_equal(resumed.predictions["peak"], undisturbed.predictions["peak"])


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"data": {"type": "random", "load": 3.0, "folds": 3}}, "fold 2"),
        ({"rule": {"type": "gradient", "max_epochs": 30}}, "all"),
        (
            {
                "backend": "brian2",
                "rule": {"type": "bpi", "max_epochs": 3},
                "data": {"type": "random", "n_patterns": 12},
                "model": {"type": "discrete-tempotron", "n_inputs": 6},
            },
            "all",
        ),
    ],
    ids=["folds", "momentum", "brian2"],
)
def test_an_interrupted_training_resumes_exactly(single, monkeypatch, capsys, settings, name):
    single.write(**settings)
    interrupt(monkeypatch, single, name)
    resumed = single.run(out="out", progress=True)
    assert f"resuming training ({name}) after epoch" in capsys.readouterr().err
    assert_same(resumed, single.run())
    assert {path.name for path in Path("out").iterdir()} == FINISHED


def test_checkpoints_of_other_settings_or_damaged_ones_are_not_used(single, monkeypatch):
    interrupt(monkeypatch, single, "all")
    before = single.contents("out")
    with pytest.raises(sp.InputError, match="another protocol"):
        single.run(out="out", settings={"rule.r": 0.1})
    assert single.contents("out") == before
    (checkpoint,) = Path("out/.unfinished").glob("*.npz")
    checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    assert_same(single.run(out="out"), single.run())


def test_a_killed_run_resumes_and_a_finished_one_gets_a_new_folder(single, cli):
    single.write(rule={"type": "bpi", "max_epochs": 15_000})
    eager = (
        "import spikeplast.pipeline.checkpoints, spikeplast.cli; "
        "spikeplast.pipeline.checkpoints._SECONDS_BETWEEN = 0; spikeplast.cli.main()"
    )
    process = single.start("-c", eager, "run", "study.toml")
    single.wait_for(lambda: any(Path("runs").glob("study/.unfinished/*.npz")))
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    assert "resuming training" in cli("run", "study.toml").err
    assert "runs/study-2" in cli("run", "study.toml").out
    with np.load("runs/study/state.npz") as resumed, np.load("runs/study-2/state.npz") as fresh:
        np.testing.assert_array_equal(resumed["hidden"], fresh["hidden"])
    before = single.contents("runs/study")
    assert cli("run", "study.toml", "--out", "runs/study").code == 2
    assert single.contents("runs/study") == before


def test_a_disk_too_full_for_the_recording_is_explained(single):
    single.write(record={"n_trials": 4})
    limited = (
        "import resource, spikeplast.cli; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000)); spikeplast.cli.main()"
    )
    # This fills the cache, which the limit would keep the process from doing.
    single.run(out="roomy")
    process = single.start("-c", limited, "run", "study.toml", "--out", "out")
    _, err = process.communicate()
    assert process.returncode == 2
    assert "out cannot be written" in err
    assert "Traceback" not in err
    assert {path.name for path in Path("out").glob("*")} <= {".unfinished"}
