"""Held-out trials stay out: of defaults, of tuning, and of their own group's training."""

import dataclasses
import json
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import spikeplast as sp
from spikeplast.contracts import Response, Task
from spikeplast.data.folds import assign_folds, shuffled_labels
from spikeplast.measures import logistic
from spikeplast.measures.controls import jittered
from spikeplast.measures.decoding import ShuffledLabels, SpikeJitter, TimeBins, spike_counts
from spikeplast.models import Tempotron
from spikeplast.pipeline import validation
from spikeplast.pipeline.accuracy import balanced_accuracy
from spikeplast.pipeline.loading import prepare
from spikeplast.pipeline.protocol import Protocol
from spikeplast.pipeline.training import Observer
from spikeplast.plugins import Gradient, Softmax

UNRECORDED = sp.Record(n_trials=0)


@pytest.mark.parametrize(
    ("model", "rule", "tune"),
    [
        ({"type": "tempotron"}, "softmax", False),
        ({"type": "tempotron"}, "softmax", {"rule.decay": [0.01, 0.1, 1], "folds": 2}),
        ({"type": "tempotron"}, "gradient", False),
        ({"type": "tempotron"}, "bpi", False),
        ({"type": "discrete-tempotron"}, "bpi", False),
        ({"type": "hodgkin-huxley"}, "gradient", False),
        ({"type": "lif"}, "multi-spike", False),
        ({"type": "lif"}, "reward-stdp", False),
        ({"type": "dendritic"}, "lal", False),
        ({"type": "dendritic"}, "sgd", False),
        ({"type": "recurrent", "n_hidden": 8}, "dcm", False),
    ],
)
def test_no_training_changes_with_the_held_out_trials(rates, monkeypatch, model, rule, tune):
    folds, states, fit = np.arange(40) // 20, [], validation.fit

    def watched(experiment, data, name, observer):
        learned, trainings = fit(experiment, data, name, observer)
        states.extend([learned.state] * (name == "fold 2"))
        return learned, trainings

    monkeypatch.setattr(validation, "fit", watched)
    known = rates([[20] * 30, [25] * 30], 20, 100)
    for level, labels in ((20, [0, 1] * 10), (90, [0] * 3 + [1] * 17)):
        held = rates([[level] * 30] * 2, 20, 100, seed=level, labels=labels)
        parts = [
            (s.trial_positions() + k, s.inputs, s.times, s.labels)
            for s, k in ((known, 0), (held, 20))
        ]
        data = sp.Spikes.from_events(*map(np.append, *parts)).windowed("0 ms", "100 ms")
        if model["type"] in ("dendritic", "recurrent"):
            data = sp.Patterns.from_array(1 * (spike_counts(data) > 2), data.labels)
        tables = {"model": model, "rule": {"type": rule, "max_epochs": 3}, "tune": tune}
        experiment, task = prepare(Protocol(tables).experiment(), Task(data, folds=2))
        validation.cross_validate(
            experiment, dataclasses.replace(task, fold_of_trial=folds), Observer()
        )
    assert len(states) == 2
    np.testing.assert_equal(*states)


@pytest.fixture
def protocol(synchrony, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = synchrony()
    np.savez(
        "a.npz",
        trial=data.trial_positions(),
        unit=data.inputs,
        time_ms=data.times,
        label=data.labels,
    )
    return {
        "model": {"type": "tempotron"},
        "data": {"path": "a.npz", "window": ["0 ms", "300 ms"], "folds": 3},
        "rule": {"type": "softmax", "max_epochs": 20},
        "tune": {"model": {"tau_m": ["3 s", "15 ms"]}, "rule.decay": ["auto"]},
        "record": {"n_trials": 0},
    }


def test_tuning_reports_its_choices_and_its_folder_repeats_it(protocol):
    result = sp.run(protocol, out="run")
    stored = json.loads(Path("run/result.json").read_text())["metrics"]
    assert stored["tuned.model.tau_m"] == "15 ms" and result.model.tau_s == 3.75
    assert stored["tuned_by_fold.model.tau_m"] == ["15 ms"] * 3 and stored["test_error"] < 0.05
    np.testing.assert_array_equal(sp.run("run/protocol.toml").weights, result.weights)
    expected = result.response.probabilities
    np.testing.assert_array_equal(sp.predict("run", "a.npz").probabilities, expected)
    pinned = sp.run(protocol, settings={"model.tau_m": "3 s"})
    assert pinned.model.tau_m == 3000 and "tuned.model.tau_m" not in pinned.metrics
    assert sp.run(protocol, settings={"tune": False}).model.tau_m == 30


def test_a_sweep_tunes_at_each_point(protocol):
    sweep = {"sweep": {"model.neurons_per_class": [1, 2], "plot": []}}
    for source, out in ((protocol | sweep, "first"), ("first/protocol.toml", "again")):
        sp.run(source, jobs=1, out=out)
        assert pd.read_csv(f"{out}/sweep.csv")["tuned.model.tau_m"].tolist() == ["15 ms"] * 2


def test_open_trials_can_tune_the_time_constant(protocol):
    del protocol["data"]["window"]
    protocol["tune"] = {"model.tau_m": ["5 ms", "20 ms"]}
    result = sp.run(protocol, settings={"rule.type": "gradient"})
    assert result.data.t_stop > 399 and result.model.tau_m in (5, 20)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tune.rule.decai": [1]}, "tune: rule.decai: unknown key; did you mean 'decay'"),
        ({"tune.rule.decay": [1, -1]}, "tune: rule.decay = -1"),
        ({"tune.rule.decay": 1}, "must be a list"),
        ({"tune.rule.decay": []}, "must be a list"),
        ({"tune.data.folds": [2, 3]}, r"cannot be tuned.*\[sweep\]"),
        ({"tune.folds": 1}, "tune.folds = 1"),
        ({"tune": {}}, "0 combinations"),
        ({"tune": 3}, "must be one table"),
        (
            {
                "model.type": "discrete-tempotron",
                "rule.type": "bpi",
                "tune": {"model.n_bins": [4, 8]},
            },
            "change how the model converts the data",
        ),
    ],
)
def test_mistakes_in_tune(protocol, settings, message):
    with pytest.raises(sp.InputError, match=message):
        sp.check(protocol, settings=settings)


@pytest.mark.parametrize("tune", [None, {"rule.decay": [0.01, 0.1, 1]}])
def test_shuffled_labels_stay_at_chance(synchrony, tune):
    options = {"folds": 4, "tune": tune, "measures": [ShuffledLabels(n_shuffles=12)]}
    metrics = sp.train(Tempotron(), Softmax(max_epochs=15), synchrony(), **options).metrics
    # Three standard errors of the mean of 12, each of 80 trials that are not quite independent.
    assert metrics["shuffled_accuracy"] == pytest.approx(0.5, abs=0.06)
    assert metrics["p_value"] == 1 / 13


def test_results_do_not_depend_on_the_number_of_threads(three_classes, monkeypatch):
    measures, found, threads = (
        [ShuffledLabels(n_shuffles=4), SpikeJitter(jitter=["9 ms"] * 3)],
        [],
        [],
    )
    train_one = validation.train_one

    def watched(*arguments):
        threads[-1].add(threading.get_ident())
        return train_one(*arguments)

    monkeypatch.setattr(validation, "train_one", watched)
    for count in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", count)
        threads.append(set())
        for rule in (Softmax(), Gradient(max_epochs=20)):
            result = sp.train(Tempotron(), rule, three_classes, folds=3, measures=measures)
            found.append((result.metrics | {"train_time_s": 0}, dict(result.predictions)))
    np.testing.assert_equal(found[:2], found[2:])
    assert len(threads[0]) == 1 < len(threads[1])


def test_groups_take_away_what_a_drift_of_rates_seems_to_tell(rates):
    """Each of 12 blocks has rates of its own and a single class, which the rates do not show."""
    blocks = np.repeat(np.arange(12), 8)
    drifting = rates(np.random.default_rng(0).uniform(5, 80, (12, 30)), 96, labels=blocks)
    data = drifting.relabelled(blocks % 2, ("0", "1"))
    options = {"folds": 3, "measures": [ShuffledLabels(n_shuffles=9)], "record": UNRECORDED}
    mixed, apart = (
        sp.train(Tempotron(), Softmax(), d, **options) for d in (data, data.with_groups(blocks))
    )
    assert mixed.metrics["balanced_accuracy_low"] > 0.8 and mixed.metrics["p_value"] == 0.1
    assert apart.metrics["balanced_accuracy_low"] < 0.5 and apart.metrics["p_value"] > 0.1
    assert all(len(set(apart.folds[blocks == block])) == 1 for block in range(12))
    assert np.bincount(2 * apart.folds + data.labels).tolist() == [16] * 6


def test_shuffles_stay_within_groups_or_move_them_whole(rates):
    rng, groups = np.random.default_rng(0), np.tile(np.arange(6), 10)
    mixed = rates([[1], [1]], 60, labels=1 * (rng.random(60) < groups / 6)).with_groups(groups)
    shuffled = shuffled_labels(mixed, rng)
    assert (shuffled != mixed.labels).any()
    np.testing.assert_array_equal(np.bincount(groups, shuffled), np.bincount(groups, mixed.labels))
    whole = shuffled_labels(mixed.relabelled(groups // 3), rng)
    assert (whole.reshape(10, 6) == whole[:6]).all() and whole.sum() == 30


@pytest.mark.parametrize(
    ("labels", "groups", "message"),
    [
        ([0] * 8 + [1] * 2, None, "no more than the 2 trials of class '1'"),
        ([0, 1] * 5, [0] * 5 + [1] * 5, "no more than the 2 groups"),
        ([0] * 8 + [1] * 2, list("aabbccddee"), "all trials of class '1' lie in group 'e'"),
    ],
)
def test_folds_that_cannot_be_made(rates, labels, groups, message):
    data = rates([[9], [9]], 10, labels=labels)
    with pytest.raises(sp.InputError, match=message):
        assign_folds(data.with_groups(groups) if groups else data, 3, np.random.default_rng(0))


def test_tuning_needs_two_trials_of_each_class_in_every_training(rates):
    data = rates([[9], [9]], 10, labels=[0] * 8 + [1] * 2)
    with pytest.raises(sp.InputError, match=r"\(fold 1\) again, which needs two trials of each"):
        sp.train(Tempotron(), Softmax(), data, folds=2, tune={"rule.decay": [1, 2]})


@pytest.mark.filterwarnings("ignore::spikeplast.InputWarning")
def test_groups_are_read_wherever_labels_are(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, days = list("abcabc"), ["mon"] * 3 + ["tue"] * 3
    spikes = {"trial": np.arange(6), "unit": np.arange(6) % 2, "time_ms": 5.0 + np.arange(6)}
    table = pd.DataFrame(spikes | {"label": names, "day": days})
    table.to_csv("plain.csv", index=False)
    table.assign(trial=[1, 2, 3] * 2).to_csv("restarting.csv", index=False)
    np.savez("arrays.npz", **spikes, label=names, day=days)
    np.savez("raster.npz", counts=np.ones((6, 2, 9), int), label=names, day=days)
    events = pd.DataFrame({"time_ms": 100.0 * np.arange(6), "picture": names, "day": days})
    clock = {"unit": spikes["unit"], "time_ms": 100.0 * np.arange(6) + 5}
    for source, keys in [
        ("plain.csv", {}),
        ("restarting.csv", {}),
        ("restarting.csv", {"trial_column": ["day", "trial"]}),
        ("arrays.npz", {}),
        ("raster.npz", {"time_unit": "1 ms"}),
        (table, {}),
        (pd.DataFrame(clock), {"events": events, "window": ["0 ms", "50 ms"]}),
    ]:
        data = sp.load(source, groups="day", classes=["a", "c"], **keys)
        assert data.groups.tolist() == ["mon", "mon", "tue", "tue"], source
        assert data.labels.tolist() == [0, 1, 0, 1]
    assert sp.load("plain.csv", groups=[1, 1, 2, 2, 3, 3.0]).groups.tolist() == list("112233")
    for day, rows in table.groupby("day"):
        rows.drop(columns="day").to_csv(f"{day}.csv", index=False)
    assert sp.load(["mon.csv", "tue.csv"], join="trials", groups="file").groups.tolist() == days
    table.assign(day=["mon", None] * 3).to_csv("gaps.csv", index=False)
    table.assign(trial=0, label="a", side=names).to_csv("within.csv", index=False)
    for path, column, message in [
        ("plain.csv", "dai", "groups = 'dai'.*did you mean 'day'"),
        ("gaps.csv", "day", "trial 1 has no group"),
        ("within.csv", "side", "has two groups, 'a' and 'b'; give it one$"),
    ]:
        with pytest.raises(sp.InputError, match=message):
            sp.load(path, groups=column)


def test_balanced_accuracy_and_its_interval(rates):
    rng = np.random.default_rng(0)
    even, uneven = rates([[1]] * 3, 60), rates([[1]] * 3, 60, labels=[0] * 40 + [1, 2] * 10)
    guesses = np.where(rng.random(60) < 0.6, even.labels, 0)
    found = balanced_accuracy(Response(guesses), even)
    wilson = binomtest(int(np.sum(guesses == even.labels)), 60).proportion_ci(method="wilson")
    assert [found[f"balanced_accuracy_{end}"] for end in ("low", "high")] == pytest.approx(wilson)
    found = balanced_accuracy(Response(guesses), uneven)["balanced_accuracy"]
    assert found == pytest.approx(balanced_accuracy_score(uneven.labels, guesses))
    grouped, covered = even.with_groups(np.arange(60) // 6), 0
    for _ in range(300):
        right = rng.random(60) < np.repeat(rng.beta(1.4, 0.6, 10), 6)
        found = balanced_accuracy(Response(np.where(right, even.labels, -1)), grouped)
        covered += found["balanced_accuracy_low"] < 0.7 < found["balanced_accuracy_high"]
    assert 0.91 < covered / 300 < 0.99


def test_the_binned_baseline_is_logistic_regression(rates):
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=300)
    rows = rng.normal(rng.normal(0, 0.3, (3, 20))[labels])
    theirs = make_pipeline(StandardScaler(), LogisticRegression(tol=1e-9)).fit(
        rows[:60], labels[:60]
    )
    ours = logistic.classify(rows[:60], labels[:60], rows[60:])
    np.testing.assert_array_equal(ours, theirs.predict(rows[60:]))


def test_a_latency_code_needs_time_bins_and_fades_with_jitter():
    rng = np.random.default_rng(0)
    trials, units = np.indices((60, 8)).reshape(2, -1)
    times = rng.normal(np.where((trials + units) % 2, 90, 110), 2)
    data = sp.Spikes.from_events(trials, units, times, np.arange(60) % 2).windowed("0 ms", "200 ms")
    measures = [TimeBins(), TimeBins(n_bins=1), SpikeJitter(jitter=["500 ms", "2 ms"], repeats=3)]
    metrics = sp.train(Tempotron(), Softmax(), data, folds=3, measures=measures).metrics
    assert (metrics["time_bins_accuracy"], metrics["time_bins_accuracy_2"]) == (1, 0.5)
    assert metrics["jitter_ms"] == [2, 500]
    assert metrics["jitter_accuracy"] == pytest.approx([1, 0.5], abs=0.12)
    moved = jittered(data, 5, rng)
    assert np.std(moved.times[moved.inputs == 0][::2]) == pytest.approx(29**0.5, rel=0.3)
    np.testing.assert_array_equal(spike_counts(jittered(data, 500, rng)), spike_counts(data))


def test_a_test_file_may_lack_a_class_and_says_which_trials_it_leaves_out(three_classes, tmp_path):
    def save(name, spikes, names):
        columns = {
            "trial": spikes.trial_positions(),
            "unit": spikes.inputs,
            "time_ms": spikes.times,
        }
        np.savez(tmp_path / name, **columns, label=np.array(names)[spikes.labels])
        return str(tmp_path / name)

    data = {"path": save("a.npz", three_classes, ["-1", "1", "2"]), "window": ["0 ms", "200 ms"]}
    data["test_path"] = save("b.npz", three_classes[:9], ["-1", "up", "2"])
    with pytest.warns(sp.InputWarning, match="3 trials of the test set.*the labels up, but"):
        result = sp.run({"model": {"type": "tempotron"}, "data": data, "rule": {"type": "softmax"}})
    assert result.metrics["confusion_matrix"] == [[3, 0, 0], [0, 0, 0], [0, 0, 3]]
    assert result.predictions["p_class_1"][0] > 0.5 and result.metrics["balanced_accuracy"] == 1
