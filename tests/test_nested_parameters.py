"""A model may nest its parameters, hold arrays and rules, and run without `[rule]` or `[data]`."""

import json
import pickle
import tomllib
import typing
from pathlib import Path

import numpy as np
import pydantic
import pytest
import quantities as pq
import tomli_w

import spikeplast as sp
from spikeplast import registry
from spikeplast.contracts import Component, Model, Response, Trainer
from spikeplast.data.recording import Recorded, Signal, Train
from spikeplast.families.spiking import SpikingRule
from spikeplast.parameters import Count, NumberArray, Parameters
from spikeplast.pipeline import checkpoints
from spikeplast.pipeline.protocol import Protocol
from spikeplast.pipeline.restore import read_run
from spikeplast.plugins import STDP
from spikeplast.units import Duration, Time


class Cells(Component):
    """Counters that rise by their drive."""

    n: Count = 2
    tau: Duration = Time(10)
    drive: NumberArray | float | tuple[float, ...] | Path = 1.0


class Silent(Component):
    """Counters that stay at 0."""

    n: Count = 1


class Link(Parameters):
    rule: SpikingRule | None = None


class Counting(Trainer):
    done = False

    def __init__(self, model, rng):
        self.model, self.rng = model, rng
        self.arrays = {"total": np.zeros(()), "noise": np.zeros(())}

    def advance(self, first_epoch, n_epochs):
        for group in self.model.groups.values():
            drive = getattr(group, "drive", 0)
            drive = np.load(drive) if isinstance(drive, Path) else drive
            self.arrays["total"] += n_epochs * np.broadcast_to(drive, group.n).sum()
        self.arrays["noise"] += self.rng.integers(1000, size=n_epochs).sum()
        return np.full(n_epochs, np.nan)

    def learned(self):
        return self.arrays

    def metrics(self):
        rates = [link.rule.a_plus for link in self.model.links if link.rule]
        return {"total": float(self.arrays["total"]), "a_plus": sum(rates)}


class Counters(Model):
    """Adds up the drive of its groups, once in each step."""

    rules, sources, backends, variables = (), (), ("numba",), ("output", "total")
    single_neuron = False

    groups: dict[str, Cells | Silent]
    links: tuple[Link, ...] = ()
    steps: Count = 4

    def own_epochs(self):
        return self.steps

    def resolve(self, data, rule):
        return self, rule

    def prepare(self, data):
        return data

    def trainer(self, job):
        assert job.rule is None
        return Counting(self, job.rng)

    def given_state(self, data, rng):
        raise AssertionError("a model that runs by itself needs no given state")

    def respond(self, state, data, backend, rng):
        return Response()

    def record(self, state, data, options, rng):
        trains = {"output": Train(np.array([1.0]), np.array([0]))}
        return [Recorded(0, 2, trains, {"total": Signal(np.array([0, state["total"]]), 1.0)})]

    def plots(self, result):
        return {"total": lambda figure: figure.subplots().plot([0, result.state["total"]])}


@pytest.fixture
def tables(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    find = registry.find
    monkeypatch.setattr(
        registry, "find", lambda kind, name: Counters if name == "counters" else find(kind, name)
    )
    groups = {"exc": {"n": 3, "drive": 2}, "inh": {"type": "silent"}}
    links = [{"rule": {"type": "stdp", "a_plus": 0.25}}]
    return {"model": {"type": "counters", "groups": groups, "links": links}}


def test_nested_tables_become_objects_and_back(tables):
    model = Protocol(tables).experiment().model
    built = Counters(
        groups={"exc": Cells(n=3, drive=2), "inh": Silent()}, links=[Link(rule=STDP(a_plus=0.25))]
    )
    assert (model, hash(model)) == (built, hash(built))
    again = tomllib.loads(tomli_w.dumps({"model": model.to_table()}))
    assert Protocol(again).experiment().model == model
    assert model.non_defaults() == {
        "groups": {"exc": {"type": "cells", "n": 3, "drive": 2.0}, "inh": {"type": "silent"}},
        "links": [{"rule": {"type": "stdp", "a_plus": 0.25}}],
    }


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("groups.exc.tau", 5, r"model\.groups\.exc\.tau = 5: a time needs a unit"),
        ("groups.exc.taus", 5, r"model\.groups\.exc\.taus: unknown key; did you mean 'tau'"),
        ("groups.exc.type", "cell", r"model\.groups\.exc\.type .* did you mean 'cells'"),
        ("groups.exc.n.x", 5, r"model\.groups\.exc\.n = "),
        ("groups.exc.drive", np.array([np.nan]), r"model\.groups\.exc\.drive = .*finite"),
        ("groups.exc.drive", np.array(["a"]), r"model\.groups\.exc\.drive\[0\] = .a."),
        ("groups.exc.drive", {"array_file": "gone.npy"}, r"groups\.exc\.drive: .*gone\.npy"),
        ("links.0.rule.a_plus", "x", r"model\.links\.0\.rule\.a_plus = 'x'"),
        ("links.0.rule.type", "bpi", "does not fit here; use a SpikingRule"),
        ("links.7.rule", {"type": "stdp"}, r"model\.links\.7: .*only 1"),
    ],
)
def test_errors_name_the_whole_key(tables, key, value, message):
    with pytest.raises(sp.InputError, match=message):
        sp.check(tables, settings={f"model.{key}": value})


def test_settings_reach_nested_tables_and_objects_and_change_no_original(tables):
    settings = {"model.groups.exc.n": 5, "model.links.0.rule.a_plus": 0.5}
    model = Protocol(tables).experiment().model
    for protocol in (tables, {"model": model}):
        metrics = sp.run(protocol, settings=settings).metrics
        assert (metrics["total"], metrics["a_plus"]) == (4 * 5 * 2, 0.5)
    assert tables["model"]["groups"]["exc"]["n"] == model.groups["exc"].n == 3


def test_nested_paths_start_from_the_protocol_or_from_the_current_folder(tables):
    Path("study").mkdir()
    np.save("study/drive.npy", [1.0, 2, 3])
    np.save("drive.npy", [10.0, 20, 30])
    tables["model"]["groups"]["exc"]["drive"] = "drive.npy"
    Path("study/p.toml").write_text(tomli_w.dumps(tables))
    result = sp.run("study/p.toml")
    assert result.model.files() == [Path("study/drive.npy").absolute()]
    assert result.metrics["total"] == 4 * 6
    for settings in (
        {"model.groups.exc.drive": "drive.npy"},
        {"model": tables["model"]},
        {"model.groups.exc": {"n": 3, "drive": "drive.npy"}},
    ):
        assert sp.run("study/p.toml", settings=settings).metrics["total"] == 4 * 60


def test_an_array_stays_an_array_that_nobody_can_change():
    drive = np.arange(3)
    cells = Cells(n=3, drive=drive)
    drive[0] = 7
    assert isinstance(cells.drive, np.ndarray)
    assert cells.to_table()["drive"] == [0.0, 1.0, 2.0]
    assert cells == pickle.loads(pickle.dumps(cells)) != Cells(n=3, drive=drive)
    assert cells.replace(tau="1 ms").drive is cells.drive
    with pytest.raises(ValueError, match="read-only"):
        cells.drive[0] = 7


@pytest.mark.parametrize(
    "given",
    [
        np.ma.array([1.0, 2]),
        np.array([1, 2]) * pq.dimensionless,
        np.array([1, 2.0], object),
        np.array(["1", "2"]),
        np.array([1, 2], np.float32),
    ],
    ids=["masked", "dimensionless", "objects", "text", "float32"],
)
def test_any_array_of_numbers_equals_its_list(given):
    cells, listed = Cells(drive=given), Cells(drive=[1, 2])
    assert (cells, hash(cells), cells.to_table()) == (listed, hash(listed), listed.to_table())
    assert json.loads(cells.model_dump_json())["drive"] == [1, 2]
    assert cells != Cells(drive=[1, 3]) != Cells(drive=1)


def test_a_field_of_arrays_alone_makes_one_of_a_list():
    class Drive(Parameters):
        values: NumberArray | float

    assert isinstance(Drive(values=[1, 2]).values, np.ndarray)
    for wrong in ([[1], [1, 2]], np.ma.array([1, 2], mask=[0, 1])):
        with pytest.raises(sp.InputError, match="values = "):
            Drive(values=wrong)


class First(Parameters):
    a: int = 0


class Second(Parameters):
    b: int = 0


class Foreign(pydantic.BaseModel):
    gain: int = pydantic.Field(1, alias="Gain")
    log: Path = Path("log.txt")


@pytest.mark.parametrize(
    ("annotation", "given", "held"),
    [
        (typing.Dict, {"a": 1}, {"a": 1}),  # noqa: UP006
        (typing.List, [{"a": 1}], [{"a": 1}]),  # noqa: UP006
        (dict, {"a": 1, "b": 2}, {"b": 2, "a": 1}),
        (First | Second, {"b": 2}, Second(b=2)),
        (First | dict, {"z": 2}, {"z": 2}),
        (tuple[First, Second], [{"a": 2}, {"b": 2}], (First(a=2), Second(b=2))),
        (First | tuple[First, ...], [{"a": 2}], (First(a=2),)),
        (STDP, {"a_plus": 0.5}, STDP(a_plus=0.5)),
        (Foreign, {"Gain": 7}, Foreign(Gain=7)),
    ],
)
def test_other_types_of_fields_work_as_pydantic_has_them(annotation, given, held):
    cls = pydantic.create_model("Holder", __base__=Parameters, x=(annotation, ...))
    holder = cls(x=given).anchored(lambda _: Path.cwd())
    assert (holder.x, holder) == (held, cls(x=held))


def test_a_large_array_is_stored_beside_the_protocol(tables):
    drive = np.random.default_rng(0).random(5000)
    model = Counters(groups={"exc": Cells(n=5000, drive=drive)})
    sp.train(model).save("first")
    Path("first").rename("moved")
    assert Path("moved/protocol.toml").stat().st_size < 1000
    np.testing.assert_array_equal(np.load(*Path("moved/arrays").iterdir()), drive)
    again = sp.run("moved/protocol.toml")
    assert again.model == model == read_run(Path("moved"))[1].model
    assert again.metrics["total"] == pytest.approx(4 * drive.sum())


def test_a_run_without_rule_and_data_is_checked_saved_and_exported(tables):
    assert sp.check(tables).rule is None
    result = sp.run(tables, out="out")
    stored = json.loads(Path("out/result.json").read_text())["metrics"]
    assert (stored["total"], stored["epochs"]) == (4 * 3 * 2, 4)
    assert Path("out/figures/total.png").exists()
    segment = result.to_neo().segments[0]
    assert 24 in segment.analogsignals[0].magnitude
    assert sp.export("out", "out.mat").exists()
    with pytest.raises(sp.InputError, match=r"does not fit model 'counters'; leave \[rule\] out"):
        sp.run(tables | {"rule": {"type": "stdp"}})


def test_a_run_without_rule_and_data_resumes(tables, monkeypatch, capsys):
    def save_and_stop(self, name, epoch, max_epochs, error, snapshot):
        self._save(name, snapshot())
        raise KeyboardInterrupt

    whole = sp.run(tables).state
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints.Checkpoints, "progress", save_and_stop)
        sp.run(tables, out="out")
    with pytest.raises(sp.InputError, match="another protocol"):
        sp.run(tables, out="out", settings={"model.links.0.rule.a_plus": 0.5})
    np.testing.assert_equal(sp.run(tables, out="out", progress=True).state, whole)
    assert "resuming training (all) after epoch 1" in capsys.readouterr().err


def test_a_sweep_reaches_nested_keys(tables):
    tables["sweep"] = {"model.groups.exc.n": [1, 2], "model.links.0.rule.a_plus": [0.5, 1.0]}
    rows = sp.run(tables, jobs=1).rows
    found = [(row["total"], row["a_plus"]) for row in rows]
    assert found == [(8, 0.5), (8, 1), (16, 0.5), (16, 1)]
    assert len({row["seed"] for row in rows}) == 4
