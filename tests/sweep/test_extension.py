"""A wider grid or more runs extend a finished sweep."""

from pathlib import Path

import pytest

import spikeplast as sp

pytestmark = pytest.mark.usefixtures("no_figures")
WIDER = {"sweep.repeats": 5, "sweep.measure.probe.value": [0, 3, 2, 1]}


def test_only_the_new_runs_run_and_the_rows_are_those_of_a_fresh_sweep(study):
    study.run(out="grown")
    study.run(out="grown", settings=WIDER)
    assert len(study.log("started")) == len(set(study.log("started"))) == 20
    study.run(out="fresh", settings=WIDER)
    assert study.untimed("grown") == study.untimed("fresh")
    assert not Path("grown/.unfinished").exists()
    assert sp.run("grown/protocol.toml", out="grown").metrics["runs"] == 20
    assert len(study.log("started")) == 40


def test_a_search_goes_on_where_it_ended(study):
    study.write(sweep=None, capacity={"low": 0.2, "high": 1.0, "runs": 8})
    study.run(out="grown")
    grown = study.run(out="grown", settings={"capacity.runs": 14})
    assert len(study.log("started")) == 14
    assert grown.summary == study.run(settings={"capacity.runs": 14}).summary


def test_points_with_the_same_seeds_are_told_apart(study):
    study.write(sweep={"seed": [1], "data.load": [0.2, 2.0]})
    study.run(out="grown")
    settings = {"sweep.data.load": [2.0, 0.1, 0.2]}
    rows = study.run(out="grown", settings=settings).rows
    assert [row["solved"] for row in rows] == [False, True, True]
    assert len(study.log("started")) == 3


def test_an_interrupted_extension_resumes(study, monkeypatch):
    study.run(out="grown")

    def interrupt(self, failure):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("spikeplast.pipeline.progress.RunCounter.count", interrupt)
        study.run(out="grown", settings=WIDER)
    assert len(study.untimed("grown")) == 12
    assert len(study.run(out="grown", settings=WIDER).rows) == 20
    assert len(set(study.log("started"))) == 20 > len(study.log("started")) - 3


@pytest.mark.parametrize(
    "settings",
    [
        {"sweep.repeats": 3},
        {"sweep.measure.probe.value": [2, 3, 4, 5]},
        WIDER | {"rule.max_epochs": 31},
        WIDER | {"seed": 4},
    ],
)
def test_what_would_lose_runs_is_refused(study, settings):
    study.run(out="done")
    before = study.contents("done")
    with pytest.raises(sp.InputError, match="results of another protocol"):
        study.run(out="done", settings=settings)
    assert study.contents("done") == before


def test_edited_rows_and_other_software_are_not_mixed_in_silently(study, monkeypatch):
    study.run(out="done")
    table = Path("done/sweep.csv")
    rows = table.read_bytes()
    table.write_bytes(rows.replace(b"True", b"False"))
    with pytest.raises(sp.InputError, match="its runs cannot be reused"):
        study.run(out="done", settings=WIDER)
    table.write_bytes(rows)
    monkeypatch.setattr("spikeplast.pipeline.fingerprint._own_files", lambda: "edited")
    with pytest.raises(sp.InputError, match="--resume-anyway"):
        study.run(out="done", settings=WIDER)
    study.run(out="done", settings=WIDER, resume_anyway=True)
    assert "before a change" in Path("done/report.html").read_text()
