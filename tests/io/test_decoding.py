"""The measures of a decoding, and units that keep their names."""

import csv

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.errors import InputWarning
from spikeplast.measures.decoding import ShuffledLabels, SpikeCount, spike_counts
from spikeplast.measures.discriminant import classify
from spikeplast.models import Tempotron
from spikeplast.plugins import Gradient

RULE = Gradient(max_epochs=60)


def test_three_classes_get_a_confusion_matrix_of_the_held_out_trials(decodable):
    result = sp.train(Tempotron(), RULE, decodable("xyz", by="nothing"), folds=2)
    pairs = list(zip(result.predictions["label"], result.predictions["prediction"], strict=True))
    counted = [[pairs.count((label, answer)) for answer in "xyz"] for label in "xyz"]
    assert result.metrics["confusion_matrix"] == counted
    assert counted != np.transpose(counted).tolist()
    assert result.metrics["accuracy"] == pytest.approx(1 - result.metrics["test_error"])
    assert "confusion_matrix" not in sp.train(Tempotron(), RULE, decodable("xy")).metrics


def test_timing_is_told_from_rate(decodable):
    measures = [SpikeCount(), ShuffledLabels(n_shuffles=19)]
    timing, rate = (
        sp.train(Tempotron(), RULE, decodable("xy", by=by), folds=2, measures=measures).metrics
        for by in ("timing", "rate")
    )
    assert timing["accuracy"] == rate["accuracy"] == rate["spike_count_accuracy"] == 1
    assert timing["spike_count_accuracy"] == 0.5
    assert timing["p_value"] == 1 / 20
    assert timing["shuffled_accuracy"] == pytest.approx(0.5, abs=0.1)


def test_p_values_are_not_small_without_a_signal(decodable):
    measures = [ShuffledLabels(n_shuffles=9)]
    sets = (decodable("xy", by="nothing", seed=seed) for seed in range(20))
    results = (sp.train(Tempotron(), RULE, data, folds=2, measures=measures) for data in sets)
    # Uniform on 0.1, ..., 1 has mean 0.55 and, over 20, a standard error of 0.064; ties add to it.
    assert 0.4 < np.mean([result.metrics["p_value"] for result in results]) < 0.85


def test_a_test_set_takes_the_place_of_folds(decodable):
    measures = [SpikeCount(), ShuffledLabels(n_shuffles=9)]
    test = decodable("xyz", seed=1)
    metrics = sp.train(Tempotron(), RULE, decodable("xyz"), test=test, measures=measures).metrics
    assert (metrics["spike_count_accuracy"], metrics["p_value"]) == (1, 0.1)


@pytest.mark.parametrize("n_inputs", [5, 60])
def test_the_discriminant_is_the_textbook_formula(n_inputs):
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=40)
    mixing = rng.normal(size=(n_inputs, n_inputs)) + 1
    known, new = rng.normal(size=(40, n_inputs)) @ mixing, rng.normal(size=(500, n_inputs)) @ mixing
    scaled, asked = ((rows - known.mean(0)) / known.std(0) for rows in (known, new))
    means = np.array([scaled[labels == label].mean(0) for label in range(3)])
    residuals = scaled - means[labels]
    sample = residuals.T @ residuals / 40
    target = np.trace(sample) / n_inputs * np.eye(n_inputs)
    noise = sum(np.sum((np.outer(row, row) - sample) ** 2) for row in residuals) / 40**2
    shrinkage = min(noise / np.sum((sample - target) ** 2), 1)
    inverse = np.linalg.inv((1 - shrinkage) * sample + shrinkage * target)
    distances = [np.sum((asked - mean) @ inverse * (asked - mean), 1) for mean in means]
    likeliest = np.argmax(np.log(np.bincount(labels)) - np.transpose(distances) / 2, axis=1)
    assert np.array_equal(classify(known, labels, new), likeliest)


def test_counts_of_spikes_and_of_bins():
    spikes = sp.Spikes.from_events([0, 0, 0, 2], [1, 1, 1, 0], [1, 2, 8, 3])
    assert spike_counts(spikes).tolist() == [[0, 3], [0, 0], [1, 0]]
    bins = sp.bin_spikes(spikes.windowed("0 ms", "10 ms"), 2)
    assert spike_counts(bins).tolist() == [[0, 2], [0, 0], [1, 0]]


def test_units_are_found_again_by_name(decodable):
    data = decodable("xy")
    result = sp.train(Tempotron(), RULE, data)
    peaks, rows = result.predict(data)["peak"], data.trial_positions()

    def renamed(units, inputs=data.inputs):
        return sp.Spikes.from_events(rows, inputs, data.times, units=units)

    assert result.predict(renamed("cba", 2 - data.inputs))["peak"] == pytest.approx(peaks)
    with pytest.warns(InputWarning, match="matched in order"):
        assert result.predict(renamed(range(4)))["peak"] == pytest.approx(peaks)
    for units in ("abe", range(3), range(1, 5)):
        with pytest.raises(sp.InputError, match="never saw unit"):
            result.predict(renamed(units))


def test_another_session_is_cut_at_its_own_events(cli, write):
    write("day1.csv", "cell,t\n0,1.01\n1,2.01\n")
    write("day2.csv", "unit,time_ms\n1,5010\n0,7010\n")
    write("events1.csv", "time_s,label\n1,a\n2,b\n")
    write("events2.csv", "time_s\n5\n7\n")
    data = 'path = "day1.csv"\ntime_unit = "s"\nevents = "events1.csv"\nwindow = ["0 ms", "50 ms"]'
    write("p.toml", f'model.type = "tempotron"\nrule.type = "gradient"\n[data]\n{data}')
    assert cli("run", "p.toml", "--out", "run").code == 0
    outcome = cli("predict", "run", "day2.csv", "--set", "data.events=events2.csv")
    assert [row["prediction"] for row in csv.DictReader(outcome.out.splitlines())] == ["b", "a"]


def test_only_sampled_times_are_rounded_and_only_for_training():
    rng = np.random.default_rng(0)
    ticks, free = rng.integers(6000, size=2000) / 30, rng.uniform(0, 200, 2000)

    def loaded(times):
        trials = np.arange(len(times)) % 2
        return sp.load({"trial": trials, "unit": np.arange(len(times)) % 9, "time_ms": times})

    assert np.array_equal(np.sort(loaded(ticks).times), np.sort(ticks))
    assert np.array_equal(loaded(ticks).for_training().times, loaded(ticks.round(3)).times)
    for times in (free, free[:5]):
        assert np.array_equal(np.sort(loaded(times).for_training().times), np.sort(times))


@pytest.mark.parametrize("model", ["tempotron", "discrete-tempotron"])
def test_all_forms_of_a_real_recording_agree(recordings, tmp_path, model):
    folder = recordings / "linear-track"
    forms = [folder / name for name in ("linear_track.nwb", "trials.npz", "linear_track.csv")]
    protocol = {"model": {"type": model}, "rule": {"type": "gradient"}, "data": {"folds": 5}}
    first = sp.run(protocol, settings={"data.path": forms[0]}, out=tmp_path / "run")
    final = first.predict(sp.load(forms[0]))["prediction"]
    for form in [*forms, folder / "linear_track_4trials.nix"]:
        answers = sp.predict(tmp_path / "run", form)["prediction"]
        assert np.array_equal(answers, final[: len(answers)])
    window = {} if model == "tempotron" else {"data.window": ["0 s", "2 s"]}
    for form in forms[1:]:
        other = sp.run(protocol, settings={"data.path": form, **window})
        assert np.array_equal(other.weights, first.weights)
        assert np.array_equal(other.predictions["prediction"], first.predictions["prediction"])
