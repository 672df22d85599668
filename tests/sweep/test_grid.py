"""The grid, its cases and its seeds."""

import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
import quantities as pq

import spikeplast as sp
from spikeplast.plugins import BPI

pytestmark = pytest.mark.usefixtures("no_figures")

CASES = [
    {"name": "deep", "rule": {"type": "bpi", "max_epochs": 9}, "sweep.rule.h_max": [9, 11]},
    {"name": "real", "rule": {"type": "gradient", "max_epochs": 7}, "model": {"n_bins": 5}},
]


def without(rows, *names):
    return [{k: v for k, v in row.items() if k not in names} for row in rows]


def test_a_row_for_every_combination_and_repeat(study):
    study.write(
        sweep={"repeats": 2, "data.load": [0.2, 0.3], "measure": {"probe": {"value": [1, 5]}}}
    )
    rows = study.run().rows
    assert [(r["data.load"], r["twice"], r["repeat"]) for r in rows] == [
        (load, twice, repeat) for load in (0.2, 0.3) for twice in (2, 10) for repeat in (1, 2)
    ]
    assert len({row["seed"] for row in rows}) == 8
    assert sp.check("study.toml").n_runs == 8


def test_adding_values_or_keys_changes_no_other_run(study):
    study.write(sweep={"repeats": 2, "data.load": [0.4]})
    few = without(study.untimed(study.run().rows), "point")
    study.write(sweep={"repeats": 3, "rule.rho_epochs": [5, 1000], "data.load": [0.1, 0.4]})
    many = without(study.untimed(study.run().rows), "point", "rule.rho_epochs")
    assert many[9:11] == few
    study.write(seed=4)
    assert not {row["seed"] for row in study.run().rows} & {row["seed"] for row in many}


def test_compared_rules_meet_the_same_instances(study):
    study.write(sweep={"repeats": 3, "rule.type": ["bpi", "gradient"], "data.load": [0.2, 0.3]})
    checksums = [row["checksum"] for row in study.run().rows]
    assert checksums[:6] == checksums[6:]
    assert len(set(checksums)) == 6
    study.write(data_seed=5)
    assert len({row["checksum"] for row in study.run().rows}) == 2


def test_cases_replace_tables_and_every_row_repeats_as_a_single_run(study):
    study.write(rule={"type": "bpi", "r": 0.2}, sweep={"case": CASES, "data.load": [0.9]})
    result = study.run(out="out")
    assert [(r["case"], r["rule.h_max"], r["model.n_bins"]) for r in result.rows] == [
        ("deep", 9, None),
        ("deep", 11, None),
        ("real", None, 5),
    ]
    for row in result.rows:
        single = sp.run(result.protocol_of(row))
        assert study.untimed([single.metrics])[0].items() <= row.items()
        assert getattr(single.rule, "r", 0.4) == 0.4
    assert study.untimed(study.run().rows) == study.untimed(result.rows)
    again = sp.run("out/protocol.toml", jobs=1)
    assert study.untimed(again.rows) == study.untimed(result.rows)


def test_a_row_repeats_on_the_command_line(study):
    row = study.run().rows[5]
    settings = {key: row[key] for key in ("seed", "data_seed", "measure.probe.value")}
    single = sp.run("study.toml", settings=settings | {"sweep": False})
    assert study.untimed([single.metrics])[0].items() <= row.items()


def test_a_swept_seed_is_the_seed_of_a_single_run(study):
    study.write(sweep={"seed": [7, 8]})
    single = sp.run("study.toml", settings={"sweep": False, "seed": 8})
    assert study.untimed([single.metrics])[0].items() <= study.run().rows[1].items()


def test_a_setting_holds_for_every_run(study):
    whole = study.untimed(study.run().rows)
    narrowed = study.untimed(study.run(settings={"measure.probe.value": 2}).rows)
    assert without(narrowed, "point") == without(whole[4:8], "point")
    study.write(sweep={"case": CASES}, sizes={"tiny": {"rule.max_epochs": 1, "data.load": 0.9}})
    assert [row["epochs"] for row in study.run(settings={"size": "tiny"}).rows] == [1, 1, 1]
    rows = study.run(settings={"size": "tiny", "sweep.data.load": [0.1, 0.2]}).rows
    assert {row["data.load"] for row in rows} == {0.1, 0.2}


def test_values_from_python(study):
    grid = {
        "rule": [BPI(max_epochs=2)],
        "data.load": np.array([0.1, 0.2]),
        "rule.h_max": range(3, 6, 2),
    }
    model = {"type": "discrete-tempotron", "n_inputs": 50, "tau_s": 2 * pq.ms}
    tables = study.tables | {"model": model, "sweep": grid | {"model.tau_m": [5, 10] * pq.ms}}
    result = sp.run(tables, out="out", jobs=1)
    assert [row["model.tau_m"] for row in result.rows] == ["5.0 ms", "10.0 ms"] * 4
    again = sp.run("out/protocol.toml", jobs=1)
    assert [row["seed"] for row in again.rows] == [row["seed"] for row in result.rows]


def test_swept_files_are_found_from_the_written_protocol(study):
    rng = np.random.default_rng(0)
    for name in "ab":
        np.savez(name, patterns=rng.random((12, 100, 10)) < 0.07, label=np.arange(12) % 2)
    study.write(data={"folds": 2}, sweep={"repeats": 2, "data.path": ["a.npz", "b.npz"]})
    rows = study.run(out="out").rows
    assert [row["checksum"][4:] for row in rows[::2]] == [
        sp.run("study.toml", settings={"sweep": False, "data.path": name}).data.checksum()
        for name in ("a.npz", "b.npz")
    ]
    written = tomllib.loads(Path("out/protocol.toml").read_text())
    assert written["sweep"]["data.path"] == [str(study.place / f"{name}.npz") for name in "ab"]
    assert written["rule"]["rho_epochs"] == 1000


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sweep": 3}, "must be one table"),
        ({"sweep": {"repeat": 3}}, "did you mean 'repeats'"),
        ({"sweep": {"repeats": 0}}, "sweep.repeats = 0"),
        ({"sweep": {"data.load": 0.5}}, "must be a list"),
        ({"sweep": {"data.load": []}}, "one or more values"),
        ({"sweep": {"data.load": [0.5, 0.5]}}, "0.5 twice"),
        ({"sweep": {"data.load": [0.5, -1]}}, "in the sweep at data.load = -1"),
        ({"sweep": {"data.laod": [0.5]}}, "did you mean 'load'"),
        ({"sweep": {"modle.n_bins": [5]}}, "did you mean 'model.n_bins'"),
        ({"sweep": {"model.n_inputs": [10, 10**9]}}, "limits.memory"),
        ({"sweep": {"measure.absent.x": [1]}}, "name a measure"),
        ({"sweep": {"case": {"rule.r": 1}}}, "[[sweep.case]]"),
        ({"sweep": {"case": [{"name": 1}]}}, "must be text"),
        ({"sweep": {"case": [{"rule.r": 1}], "rule.r": [0]}}, "by a case and by the grid"),
        ({"sweep": {"seed": [1, 2], "repeats": 2}}, "seed cannot be swept together with repeats"),
        ({"sweep": {"x": "rule.r", "data.load": [1]}}, "is not a swept key"),
        ({"sweep": {"capacity.high": [1]}}, "[capacity], which is missing"),
        ({"capacity": {"low": 0.1, "high": 1}}, "set capacity.runs"),
        ({"capacity": {"low": 2, "high": 1}, "sweep": None}, "must be below"),
        ({"capacity": {"low": 1}, "sweep": None}, "capacity.high is missing"),
        ({"capacity": {"low": 1, "high": 2}, "sweep": {"data.load": [1]}}, "chooses the loads"),
        (
            {"capacity": {"low": 1, "high": 2}, "sweep": None, "data": {"path": "a.npz"}},
            "have no load",
        ),
        ({"data": {"path": "absent.npz"}}, "absent.npz"),
    ],
)
def test_bad_sweeps_are_refused_before_any_run(study, cli, tables, message):
    study.write(**tables)
    for command in ("check", "run"):
        code, _, err = cli(command, "study.toml")
        assert code == 2
        assert err.startswith("error: study.toml: ")
        assert message in err
    assert not study.log("started")
    assert not Path("runs").exists()


def test_bad_workers_are_refused(study, cli):
    assert "jobs = 0" in cli("run", "study.toml", "--jobs", "0").err
    assert "only one" in cli("run", "study.toml", "--jobs", "1", "--scheduler", "127.0.0.1:1").err


def test_a_sweep_past_the_limit_is_refused_at_once(study, cli):
    values = list(range(1, 1001))
    study.write(sweep=dict.fromkeys(("model.n_inputs", "model.n_bins", "rule.max_epochs"), values))
    started = time.process_time()
    for command in ("check", "run"):
        code, _, err = cli(command, "study.toml")
        assert code == 2
        assert "1,000,000,000 runs, more than limits.runs" in err
    assert time.process_time() - started < 1
    study.write(sweep={"repeats": 2_000_000})
    assert cli("check", "study.toml").code == 2
    assert "2,000,000" in cli("check", "study.toml", "--set", "limits.runs=2000000").out
    study.write(
        sweep={"capacity.runs": [4, 7]}, capacity={"low": 1, "high": 2}, limits={"runs": 10}
    )
    assert "has 11 runs" in cli("check", "study.toml").err
