"""Sweeps over nested keys, paths and arrays, of a model without a rule or data."""

import pickle
import sys
import tomllib
from pathlib import Path, PureWindowsPath, WindowsPath

import numpy as np
import pytest
import quantities as pq
import tomli_w
from matplotlib.figure import Figure

import spikeplast as sp
from spikeplast.pipeline.experiment import Experiment
from spikeplast.sweep import report
from spikeplast.sweep.report_figures import plots
from spikeplast.sweep.values import as_written
from spikeplast.sweep.workers import file_copies
from spikeplast.sweep.workers.pickling import RequestPickler, unpack
from spikeplast.sweep.workers.request import RequestRunner, RunRequest
from spikeplast.sweep.workers.run_checkpoints import CheckpointFiles

pytestmark = pytest.mark.usefixtures("no_figures")
N = "model.groups.exc.n"


@pytest.fixture
def nested(toy):
    groups = {"exc": {"n": 3, "drive": 2}, "inh": {"type": "silent"}}
    toy.write(model={"type": "toy", "groups": groups, "links": [{"weight": 1}]})
    return toy


def totals(result):
    return [row["total"] for row in result.rows]


def stored(folder="out"):
    return tomllib.loads(Path(folder, "protocol.toml").read_text())


def assert_repeats(study, result):
    """The stored protocol gives the same rows, and counts as the same work."""
    protocol = result.folder / "protocol.toml"
    assert study.untimed(sp.run(protocol, jobs=1).rows) == study.untimed(result.rows)
    n_started = len(study.log("started"))
    assert sp.run(protocol, out=result.folder).rows == result.rows
    assert len(study.log("started")) == n_started


def test_a_nested_setting_holds_for_every_run(nested):
    nested.write(sweep={N: [1, 2], "model.links.0.weight": [3, 4]}, sizes={"tiny": {N: 5}})
    assert totals(nested.run(settings={"size": "tiny"})) == [10, 10]
    rows = nested.run(settings={"model.links.0.weight": 7}).rows
    assert [(row["total"], row["weight"]) for row in rows] == [(2, 7), (4, 7)]
    assert totals(nested.run(settings={"size": "tiny", f"sweep.{N}": [4]})) == [8, 8]

    tables = [{"type": "cells", "drive": 10}, {"type": "silent"}]
    for sweep in (
        {"model.groups.exc": tables},
        {"case": [{"model": {"groups": {"exc": table}}} for table in tables]},
    ):
        nested.write(sweep=sweep)
        assert totals(nested.run()) == [20, 0]
        assert totals(nested.run(settings={N: 7})) == [70, 0]


def test_a_nested_table_is_replaced_before_its_keys_are_set(nested):
    from sweep_toy import Cells, Link, Silent

    tables = nested.tables | {"sweep": {N: [4], "model.groups.exc": [Cells(drive=5), Silent()]}}
    result = sp.run(tables, out="out", jobs=1)
    assert totals(result) == [20, 0]
    assert_repeats(nested, result)
    with pytest.raises(sp.InputError, match=r"sweep its keys instead, as model\.links\.0\.KEY"):
        sp.check(tables | {"sweep": {"model.links.0": [Link()]}})


def test_the_stored_protocol_has_the_nested_defaults_that_all_points_share(nested):
    cases = [{"model.groups.extra.n": 1}, {"model.links.0.cells.n": 5}]
    sweep = {"model.groups.exc.gain": [2, 3], "model.groups.inh.type": ["cells", "silent"]}
    nested.write(sweep=sweep | {"case": cases})
    result = nested.run(out="out")
    assert totals(result) == [15, 13, 21, 19, 19, 17, 25, 23]
    model = stored()["model"]
    assert model["groups"] == {
        "exc": {"type": "cells", "n": 3, "drive": 2},
        "inh": {"type": "silent"},
    }
    assert (model["links"], model["steps"]) == ([{"weight": 1, "delay": 1}], 1)
    assert_repeats(nested, result)


def test_nested_paths_are_stored_absolute_each_from_its_own_folder(nested):
    Path("study").mkdir()
    for name, value in {"a": 1, "b": 2, "study/a": 10, "study/b": 20}.items():
        Path(f"{name}.txt").write_text(str(value))
    cells = {"n": 1, "drive": "a.txt"}
    model = {"type": "toy", "Groups": {"exc": cells}, "links": [{"cells": cells}]}
    sweep = {"case": [{}, {"model.links.0.cells.drive": "b.txt"}]}
    Path("study/p.toml").write_text(tomli_w.dumps(nested.tables | {"model": model, "sweep": sweep}))
    result = sp.run("study/p.toml", out="first", jobs=1)
    again = sp.run("first/protocol.toml", jobs=1)
    assert totals(result) == totals(again) == [20, 30]
    assert [row["seed"] for row in again.rows] == [row["seed"] for row in result.rows]

    model["groups"] = model.pop("Groups")
    Path("study/p.toml").write_text(tomli_w.dumps(nested.tables | {"model": model, "sweep": sweep}))
    settings = {"sweep.model.groups.exc": [{"drive": "a.txt"}, {"drive": "b.txt"}]}
    result = sp.run("study/p.toml", settings=settings, out="out", jobs=1)
    assert totals(result) == [11, 12, 21, 22]
    assert stored()["model"]["links"][0]["cells"]["drive"] == str(Path("study/a.txt").absolute())
    assert totals(sp.run("out/protocol.toml", jobs=1)) == [11, 12, 21, 22]


def test_the_relative_path_of_an_object_is_stored_absolute(nested):
    from sweep_toy import Cells, Toy

    Path("a.txt").write_text("4")
    model = Toy(groups={"exc": Cells(drive=Path("a.txt"))})
    result = sp.run(nested.tables | {"model": model, "sweep": {N: [1, 2]}}, out="out", jobs=1)
    assert totals(result) == [4, 8]
    assert_repeats(nested, result)


def test_large_arrays_go_into_files_and_the_folder_repeats_the_sweep(nested):
    from sweep_toy import Cells

    base, first, second, in_case, in_object = np.random.default_rng(0).random((5, 2000))
    cases = [
        {"model.groups.inh": Cells(n=2000, drive=in_object)},
        {"model.links": [{"cells": {"n": 2000, "drive": in_case}}]},
    ]
    groups = {"exc": {"n": 2000}, "fixed": {"n": 2000, "drive": base}}
    tables = nested.tables | {"model": {"type": "toy", "groups": groups}}
    tables["sweep"] = {"model.groups.exc.drive": [first, second, 1], "case": cases}
    rows = sp.run(tables, out="first", jobs=1).rows
    swept = [first.sum(), second.sum(), 2000]
    expected = [base.sum() + own.sum() + each for own in (in_object, in_case) for each in swept]
    assert [row["total"] for row in rows] == pytest.approx(expected)

    folder = Path("first").rename("out")
    assert all((folder / name).stat().st_size < 3000 for name in ("protocol.toml", "sweep.csv"))
    assert len(list((folder / "arrays").iterdir())) == 5
    np.testing.assert_array_equal(np.load(folder / rows[1]["model.groups.exc.drive"]), second)
    result = sp.run(tables, out=folder)
    assert result.rows == rows
    assert_repeats(nested, result)

    n_started = len(nested.log("started"))
    wider = {"sweep.model.groups.exc.drive": [2 * first, first, second, 1]}
    assert len(sp.run(tables, settings=wider, out=folder, jobs=1).rows) == 8
    assert len(nested.log("started")) == n_started + 2


def test_an_array_gives_the_seeds_of_the_same_list(nested):
    drive = np.linspace(0, 1, 1500)
    seeds = [
        nested.run(settings={N: 1500, "sweep": {"model.groups.exc.drive": [each]}}).rows[0]["seed"]
        for each in (drive, drive.tolist())
    ]
    assert seeds[0] == seeds[1]
    assert as_written([1, 2.5] * pq.ms) == ["1 ms", "2.5 ms"]


def test_a_nested_sweep_is_resumed_and_extended(nested):
    nested.write(sweep={N: [1, 2], "measure.probe.value": [1, 2]})
    Path("fail-2").touch()
    assert len(nested.run(out="out").failures) == 2
    Path("fail-2").unlink()
    with pytest.raises(sp.InputError, match="another protocol"):
        nested.run(out="out", settings={"model.links.0.weight": 2})
    assert totals(nested.run(out="out")) == [2, 2, 4, 4]
    wider = {f"sweep.{N}": [3, 2, 1]}
    grown = nested.run(out="out", settings=wider)
    assert len(nested.log("ended")) == 6
    assert nested.untimed(grown.rows) == nested.untimed(nested.run(settings=wider).rows)


def test_the_report_names_nested_keys_and_leads_with_the_models_own_metric(nested):
    nested.write(sweep={N: [1, 2, 3], "model.groups.inh.n": [1, 2]})
    result = nested.run()
    assert report.finding(result) == (
        f"In 6 runs, the mean total ranges from 2 at {N} = 1 to 6 at {N} = 3."
    )
    figure = Figure()
    plots(result)["total"](figure)
    assert figure.axes[0].get_xlabel() == "cells $N$ of groups.exc"
    assert figure.axes[0].get_legend_handles_labels()[1] == [
        "n of groups.inh = 1",
        "n of groups.inh = 2",
    ]
    assert sp.check("study.toml").n_runs == 6
    with pytest.raises(sp.InputError, match=r"\[data\] is missing"):
        nested.run(settings={"capacity": {"low": 1, "high": 2}})


def windows_path(text):
    """Make what only Windows can make, by going round the check in `WindowsPath.__new__`."""
    if sys.version_info < (3, 12):
        return WindowsPath._from_parts([text])
    path = object.__new__(WindowsPath)
    PureWindowsPath.__init__(path, text)
    return path


@pytest.mark.skipif(sys.platform == "win32", reason="this is the worker's side, on POSIX")
def test_a_request_from_windows_runs_on_the_workers_own_copies(nested, tmp_path):
    from sweep_toy import Cells, Link, Toy

    first, second = windows_path(r"C:\study\a.txt"), windows_path(r"D:\study\a.txt")
    shared = windows_path(r"\\server\share\..\a.txt")
    with pytest.raises(NotImplementedError):
        pickle.loads(pickle.dumps(first))

    class Local(Cells):
        drive: Path = shared

    groups = {"exc": Cells(n=1, drive=first), "inh": Local.model_construct(n=1, drive=shared)}
    model = Toy(groups=groups, links=[Link(cells=Cells(n=1, drive=second))])
    request = RunRequest(Experiment(model), False, CheckpointFiles(windows_path(r"C:\out"), "run"))
    contents = {first: b"1", second: b"20", shared: b"300"}
    root = tmp_path / "worker"
    file_copies.write_copies({file_copies.to_portable(k): v for k, v in contents.items()}, root)
    assert len(list(root.rglob("a.txt"))) == 3
    outcome = RequestRunner(root).run(unpack(RequestPickler().pack(request)))
    assert (outcome.failure, outcome.metrics["total"]) == (None, 321)


def test_a_windows_worker_gets_names_that_it_can_create(monkeypatch):
    root = PureWindowsPath(r"E:\scratch")
    with monkeypatch.context() as patch:
        patch.setattr(file_copies.sys, "platform", "win32")
        paths = ["/home/me/12:30?.csv", "C:/me/a.csv"]
        copies = [file_copies.copy_of(PureWindowsPath(path), root) for path in paths]
    assert copies == [root / "home/me/12%3A30%3F.csv", root / "C%3A/me/a.csv"]
