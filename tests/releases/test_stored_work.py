"""Sweeps and checkpoints of a release are not stranded by an upgrade."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import spikeplast as sp

VERSIONS = {"c3bd874": "0.1.0", "eb72932": "0.2.0"}
SWEEPS = [(release, name) for release in VERSIONS for name in ("grid", "file-grid", "search")]
SWEEPS += [("eb72932", "lif-grid"), ("eb72932", "softmax-grid")]
each_sweep = pytest.mark.parametrize(("release", "name"), SWEEPS)

pytestmark = pytest.mark.usefixtures("released")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("spikeplast.io.write.report.save_figure", lambda plot, path: path.touch())


def rows_in(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def untimed(rows):
    return [{key: cell for key, cell in row.items() if not key.endswith("_s")} for row in rows]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def change_since(release):
    return f"spikeplast was {VERSIONS[release]} and is {sp.__version__}"


def remark_after(release):
    # The first fingerprint is one digest, which cannot tell what has changed.
    return "too little to fully check" if release == "c3bd874" else change_since(release)


def summary_in(folder):
    return json.loads(Path(folder, "result.json").read_text())


@each_sweep
def test_a_finished_sweep_opens_and_runs_nothing(release, name):
    folder = Path("finished", name)
    stored, summary = rows_in(folder / "sweep.csv"), summary_in(folder)
    with pytest.warns(sp.InputWarning, match=f"nothing is run again: {change_since(release)}"):
        result = sp.run(f"{name}.toml", out=folder)
    assert [row["run_time_s"] for row in result.rows] == [float(r["run_time_s"]) for r in stored]
    assert result.summary == summary["metrics"].get("capacities", result.summary)
    assert (rows_in(folder / "sweep.csv"), summary_in(folder)) == (stored, summary)
    assert rows_in(sp.export(folder, "rows.csv")) == stored


@each_sweep
def test_a_finished_sweep_runs_again_from_its_protocol(name):
    moved = {"data.path": "bins.npz"} if name == "file-grid" else {}
    sp.run(f"finished/{name}/protocol.toml", settings=moved, out="again", jobs=1)
    assert untimed(rows_in("again/sweep.csv")) == untimed(rows_in(f"finished/{name}/sweep.csv"))


@each_sweep
def test_an_unfinished_sweep_is_read_and_resumed_as_its_message_says(cli, release, name):
    folder = f"unfinished/{name}"
    before = contents(folder)
    code, _, err = cli("run", f"{name}.toml", "--out", folder)
    assert code == 2
    assert change_since(release) in err
    resume, read = err.split("`")[1::2]

    assert cli(*read.split()[1:]).code == 0
    done, whole = rows_in("rows.csv"), untimed(rows_in(f"finished/{name}/sweep.csv"))
    assert len(done) == 4
    assert all(row in whole for row in untimed(done))
    assert contents(folder) == before

    code, _, err = cli("run", f"{name}.toml", "--jobs", 1, *resume.split())
    assert (code, "resuming: 4 of" in err) == (0, True)
    rows = rows_in(f"{folder}/sweep.csv")
    assert untimed(rows) == whole
    assert all(row in rows for row in done)  # with their timings, so they did not run again
    assert remark_after(release) in summary_in(folder)["resumed_after"][0]
    assert "done before a change" in Path(folder, "report.html").read_text()


@pytest.mark.parametrize(
    ("release", "name"),
    [
        ("c3bd874", "training"),
        *(("eb72932", f"{kind}training") for kind in ("", "lif-", "softmax-")),
    ],
)
def test_a_checkpoint_resumes_to_the_same_weights(cli, release, name):
    folder = f"unfinished/{name}"
    code, _, err = cli("run", f"{name}.toml", "--out", folder)
    assert (code, "--resume-anyway" in err, "export" in err) == (2, True, False)
    code, _, err = cli("run", f"{name}.toml", "--out", folder, "--resume-anyway")
    assert (code, "resuming training (" in err) == (0, True)
    with np.load(f"{folder}/state.npz") as ours, np.load(f"finished/{name}/state.npz") as theirs:
        assert ours.keys() == theirs.keys()
        for key in theirs:
            # Another processor may round differently.
            np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-4, atol=1e-6)
    ours, theirs = (rows_in(f"{each}/predictions.csv") for each in (folder, f"finished/{name}"))
    if name == "training":
        assert ours == theirs
    assert remark_after(release) in summary_in(folder)["resumed_after"][0]


@pytest.mark.parametrize(
    ("protocol", "folder", "settings"),
    [
        ("grid", "unfinished/grid", {"rule.max_epochs": 41}),
        ("grid", "unfinished/grid", {"seed": 3}),
        ("grid", "unfinished/grid", {"sweep.repeats": 1}),
        ("grid", "unfinished/grid", {"sweep.rule.r": [0.1]}),
        ("grid", "unfinished/training", {}),
        ("grid", "finished/grid", {"backend": "brian2"}),
        ("grid", "finished/grid", {"sweep.repeats": 3}),
        ("search", "unfinished/search", {"model.n_bins": 4}),
        ("training", "unfinished/grid", {}),
        ("training", "unfinished/training", {"rule.max_epochs": 2}),
        ("training", "unfinished/training", {"data.folds": 5000}),
        ("training", "unfinished/training", {"model.n_inputs": 21}),
        ("training", "unfinished/training", {"rule.type": "gradient"}),
    ],
)
def test_the_flag_does_not_mix_in_other_work(protocol, folder, settings):
    before = contents(folder)
    with pytest.raises(sp.InputError, match=r"another protocol|does not fit|folds = "):
        sp.run(f"{protocol}.toml", out=folder, settings=settings, resume_anyway=True, jobs=1)
    assert contents(folder) == before


def test_a_finished_sweep_is_not_taken_for_one_on_other_data():
    np.savez("bins", patterns=np.ones((8, 20, 3)), label=np.arange(8) % 2)
    with pytest.raises(sp.InputError, match="already exists"):
        sp.run("file-grid.toml", out="finished/file-grid", resume_anyway=True)


def test_without_out_the_earlier_work_is_named_and_left_alone(cli):
    before = contents(Path("unfinished/grid").rename("runs/grid"))
    code, _, err = cli("run", "grid.toml", "--resume-anyway")
    assert (code, "name it with --out" in err) == (2, True)
    code, out, err = cli("run", "grid.toml", "--jobs", 1)
    assert (code, "runs/grid-2" in out) == (0, True)
    assert "--out runs/grid --resume-anyway" in err
    assert contents("runs/grid") == before


def test_a_run_that_was_killed_before_its_first_checkpoint_just_starts():
    for checkpoint in Path("unfinished/training").rglob("*.npz"):
        checkpoint.unlink()
    sp.run("training.toml", out="unfinished/training")
    assert summary_in("unfinished/training")["resumed_after"] == []


def test_a_finished_sweep_whose_protocol_is_invalid_is_recognised_by_its_rows():
    protocol = Path("finished/grid/protocol.toml")
    protocol.write_text(protocol.read_text().replace("folds = 0", 'folds = "auto"'))
    with pytest.raises(sp.InputError, match="another protocol"):
        sp.run("grid.toml", out="finished/grid", settings={"rule.max_epochs": 41})
    with pytest.warns(sp.InputWarning, match="nothing is run again"):
        assert len(sp.run("grid.toml", out="finished/grid").rows) == 6
