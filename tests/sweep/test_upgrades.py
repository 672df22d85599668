"""Work that is resumed after a package or a plugin has changed."""

import json
import shutil
from pathlib import Path

import pytest

import spikeplast as sp
from spikeplast.pipeline import fingerprint

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def upgrade(monkeypatch):
    def install(package, version):
        versions = fingerprint.versions() | {package: version}
        monkeypatch.setattr(fingerprint, "versions", lambda: versions)

    install("numba", "0.1")
    return install


@pytest.fixture
def edit_plugin(probe_package):
    def edit():
        with (probe_package / "sweep_probe.py").open("a") as file:
            file.write("# edited\n")

    return edit


def test_each_change_is_named_and_recorded(study, cli, upgrade, edit_plugin):
    Path("fail-2").touch()
    study.run(out="out")
    upgrade("numba", "0.2")
    with pytest.raises(sp.InputError, match=r"a change: numba was 0\.1 and is 0\.2\. To use"):
        study.run(out="out")
    assert len(study.run(out="out", resume_anyway=True).failures) == 4
    assert len(study.run(out="out").failures) == 4

    edit_plugin()
    with pytest.raises(sp.InputError, match=r"a change: the code of sweep_probe has changed\."):
        study.run(out="out")
    assert cli("export", "out", "rows.csv").code == 0
    assert Path("rows.csv").read_text() == Path("out/sweep.csv").read_text()
    Path("fail-2").unlink()
    assert study.run(out="out", resume_anyway=True).failures == []
    assert len(study.log("ended")) == 12
    changes = ["numba was 0.1 and is 0.2", "the code of sweep_probe has changed"]
    assert json.loads(Path("out/result.json").read_text())["resumed_after"] == changes


def test_a_finished_sweep_opens_after_an_upgrade_but_not_after_an_edit(study, upgrade, edit_plugin):
    rows = study.run(out="out").rows
    upgrade("numba", "0.2")
    with pytest.warns(sp.InputWarning, match="nothing is run again: numba was"):
        assert study.run(out="out").rows == rows
    edit_plugin()
    with pytest.raises(sp.InputError, match="the code of sweep_probe has changed"):
        study.run(out="out")
    assert len(study.log("started")) == 12


def test_the_flag_accepts_neither_other_settings_nor_other_data(study):
    Path("weights.txt").write_text("1 1\n")
    model = {"type": "discrete-tempotron", "weights": "weights.txt"}
    study.write(rule=None, data=None, model=model)
    Path("fail-2").touch()
    study.run(out="out")
    with pytest.raises(sp.InputError, match="another protocol"):
        study.run(out="out", settings={"seed": 4}, resume_anyway=True)
    Path("weights.txt").write_text("1 2\n")
    with pytest.raises(sp.InputError, match="a data file changed"):
        study.run(out="out", resume_anyway=True)


@pytest.mark.parametrize("text", ['{"format": 3}', '{"format": 2, "sett', '{"format": 2}'])
def test_a_later_or_damaged_fingerprint_is_left_alone(study, text):
    Path("fail-2").touch()
    study.run(out="out")
    Path("out/.unfinished/fingerprint").write_text(text)
    before = study.contents("out")
    with pytest.raises(sp.InputError, match="later spikeplast, or damaged"):
        study.run(out="out", resume_anyway=True)
    assert study.contents("out") == before


def test_an_edited_default_in_a_script_is_a_change_of_code():
    from spikeplast.pipeline.protocol import Protocol

    def work(default):
        class Mine(sp.plugins.Gradient):
            rate: float = default

        digest = fingerprint.Fingerprint()
        digest.add_data_and_code(
            Protocol({"model": {"type": "tempotron"}, "rule": Mine()}).experiment()
        )
        return digest.work()

    assert work(0.1).changes_since(work(0.1)) == []
    assert len(work(0.2).changes_since(work(0.1))) == 1


def test_failed_rows_without_their_store_are_no_finished_sweep(study, upgrade):
    Path("fail-2").touch()
    study.run(out="out")
    shutil.rmtree("out/.unfinished")
    upgrade("numba", "0.2")
    with pytest.raises(sp.InputError, match="resume-anyway"):
        study.run(out="out")
