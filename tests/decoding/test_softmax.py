"""The rule `softmax` against its definition, SciPy's optimiser, Brian2, and spike counts."""

import csv
import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import f_oneway

import spikeplast as sp
from spikeplast.measures.decoding import SpikeCount, TimeBins
from spikeplast.measures.replay import Brian2Replay
from spikeplast.models import Tempotron
from spikeplast.models.tempotron import population_engine
from spikeplast.plugins import Gradient, Softmax

UNRECORDED = sp.Record(n_trials=0)


def traces_of(spikes, moments, tau_m):
    """Return [trial, moment, input], spike by spike."""
    lags = (moments - spikes.times[:, None]).clip(0)
    psps = (np.exp(-lags / tau_m) - np.exp(-4 * lags / tau_m)) * 4 ** (4 / 3) / 3
    traces = np.zeros((len(spikes), spikes.n_inputs, len(moments)))
    np.add.at(traces, (spikes.trial_positions(), spikes.inputs), psps)
    return traces.transpose(0, 2, 1)


def soft_peaks(traces, weights, temperature):
    scaled = np.einsum("tmi,cni->tcnm", traces, weights) / temperature
    return temperature * logsumexp(scaled, axis=3, b=1 / traces.shape[1]), softmax(scaled, axis=3)


@pytest.mark.parametrize(("n_neurons", "temperature"), [(2, 0.05), (5, 30), (25, 1)])
def test_the_engine_follows_the_definition(three_classes, n_neurons, temperature, monkeypatch):
    monkeypatch.setattr(population_engine, "_BYTES_IN_A_BATCH", 30_000)
    rng, moments = np.random.default_rng(0), np.arange(10.0, 201, 10)
    psp, traces = Tempotron(tau_m="12 ms").psp, traces_of(three_classes, moments, 12)
    engine = population_engine.PopulationEngine(three_classes, psp, moments, temperature, n_neurons)
    weights, errors, seen = rng.normal(size=engine.shape), rng.normal(size=(45, 3)), []

    def teach(peaks, labels):
        seen.extend(peaks)
        return errors[len(seen) - len(peaks) : len(seen)]

    found = engine.present(weights, teach)
    peaks, hazards = soft_peaks(traces, weights, temperature)
    np.testing.assert_allclose(seen, peaks, atol=1e-5 * (1 + temperature))
    expected = np.einsum("tc,tcnm,tmi->cni", errors, hazards, traces)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    np.testing.assert_allclose(engine.mean, traces.mean(axis=(0, 1)), rtol=1e-6)
    np.testing.assert_allclose(engine.spread, traces.std(axis=(0, 1)), rtol=1e-6)


def test_selectivity_ranks_units_as_an_analysis_of_variance_does(rates):
    spikes = rates([[200, 200, 200], [200, 300, 500]], 60)
    counts = np.zeros((60, 3))
    np.add.at(counts, (spikes.trial_positions(), spikes.inputs), 1)
    f_values = f_oneway(counts[::2], counts[1::2]).statistic
    assert list(np.argsort(population_engine.selectivity_of(spikes))) == list(np.argsort(f_values))


def test_training_ends_in_a_minimum_of_the_stated_loss(three_classes):
    rule = Softmax(decay=0.1, temperature=0.7, selective=False, max_epochs=500)
    result = sp.train(Tempotron(neurons_per_class=2), rule, three_classes, record=UNRECORDED)
    traces = traces_of(three_classes, np.arange(5.0, 201, 5), 20)
    spread = traces.std(axis=(0, 1))
    scale = spread + 0.1 * spread.mean()

    def probabilities(point):
        peaks = soft_peaks(traces, point[3:].reshape(3, 2, 5), 0.7)[0]
        return softmax(peaks.sum(axis=2) - point[:3], axis=1)

    def loss(point):
        own = probabilities(point)[np.arange(45), three_classes.labels]
        return -np.log(own).mean() + 0.05 * np.sum((point[3:].reshape(-1, 5) * scale) ** 2)

    learned = np.append(result.threshold.sum(axis=1), result.weights)
    np.testing.assert_allclose(result.predictions.probabilities, probabilities(learned), atol=1e-10)
    assert loss(learned) < 1.001 * minimize(loss, learned, options={"maxiter": 10}).fun
    assert not result.weights[..., 4].any() and result.metrics["epochs"] < 500


def test_brian2_replays_it(three_classes):
    result = sp.train(Tempotron(), Softmax(), three_classes, measures=[Brian2Replay(dt="1 ms")])
    assert result.metrics["brian2_agreement"] == 1
    assert result.metrics["brian2_max_peak_difference"] < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_it_reads_synchrony_where_counts_cannot(synchrony, seed):
    options = {"folds": 5, "measures": [SpikeCount()], "record": UNRECORDED}
    metrics = sp.train(Tempotron(), Softmax(), synchrony(seed), **options).metrics
    assert metrics["accuracy"] > 0.95 and metrics["spike_count_accuracy"] == 0.5


def tuned_to_directions(seed):
    rng, angles = np.random.default_rng(seed), np.arange(8)[:, None] * np.pi / 4
    return rng.lognormal(2.3, 0.8, 50) * np.exp(
        rng.random(50) * np.cos(angles - rng.uniform(0, 7, 50))
    )


@pytest.mark.parametrize(
    ("tuning", "n_trials", "duration"),
    [(lambda _: [[58], [36]], 50, 2000), (tuned_to_directions, 160, 500)],
)
def test_it_keeps_up_with_counts_on_a_rate_code(rates, tuning, n_trials, duration):
    options = {"folds": 5, "measures": [SpikeCount()], "record": UNRECORDED}
    recordings = (rates(tuning(seed), n_trials, duration, seed) for seed in range(4))
    runs = [sp.train(Tempotron(), Softmax(), each, **options).metrics for each in recordings]
    assert np.mean([m["spike_count_accuracy"] - m["accuracy"] for m in runs]) < 0.05


def test_the_seven_objects(recordings):
    data = sp.load(recordings / "monkey-it" / "pseudopopulation.npz", window=["0 ms", "500 ms"])
    runs = (sp.train(Tempotron(), Softmax(), data, folds=5, seed=seed) for seed in range(5))
    assert np.mean([run.metrics["accuracy"] for run in runs]) >= 0.89


def test_defaults_scale_with_the_window_and_leave_other_rules_alone(three_classes):
    times, stop = 7 * three_classes.times, 7 * three_classes.t_stop
    slow = dataclasses.replace(three_classes, times=times, t_stop=stop)
    first, second = (sp.train(Tempotron(), Softmax(), each) for each in (three_classes, slow))
    assert (first.model.tau_m, second.model.tau_m, second.model.tau_s) == (20, 140, 35)
    np.testing.assert_allclose(first.weights, second.weights, atol=0.01)
    assert Tempotron(tau_m="10 ms").resolve(slow, Softmax())[0].tau_m == 10
    assert Tempotron().tau_m == Tempotron().resolve(slow, Gradient())[0].tau_m == 10


def test_without_any_spike_it_gives_the_shares_of_the_classes(rates):
    silent = rates([[0], [0]], 20, labels=[0] * 15 + [1] * 5)
    result = sp.train(Tempotron(), Softmax(), silent, folds=5, measures=[SpikeCount(), TimeBins()])
    np.testing.assert_allclose(result.predictions.probabilities, [[0.75, 0.25]] * 20, atol=1e-3)
    assert result.metrics["balanced_accuracy"] == 0.5
    assert result.metrics["time_bins_accuracy"] == 0.75


def test_new_trials_are_read_at_the_trainings_moments(three_classes):
    result = sp.train(Tempotron(), Softmax(), three_classes)
    expected = result.predictions.probabilities
    moved = {"times": three_classes.times + 500, "t_start": 500.0, "t_stop": 700.0}
    later = dataclasses.replace(three_classes, **moved)
    np.testing.assert_allclose(result.predict(later).probabilities, expected, atol=1e-9)
    np.testing.assert_allclose(result.predict(three_classes[[7]]).probabilities, expected[[7]])
    with pytest.warns(sp.InputWarning, match="from 0 to 200 ms.*some spikes lie outside"):
        result.predict(later.windowed("0 ms", "600 ms"))


def test_the_run_folder_says_what_carries_each_class(rates, tmp_path):
    early, late = (rates(20 + 150 * np.eye(3)[:2], 40, 100, seed) for seed in (1, 2))
    # Unit 0 tells class 0 in the first half, and unit 1 tells class 1 in the second.
    kept = [early.inputs != 1, late.inputs != 0]
    parts = [(each.trial_positions(), each.inputs, each.times) for each in (early, late)]
    trial, unit, time = (np.append(a[kept[0]], b[kept[1]]) for a, b in zip(*parts, strict=True))
    time[kept[0].sum() :] += 100
    data = sp.Spikes.from_events(trial, unit, time, ["left", "right"] * 20).windowed(
        "0 ms", "200 ms"
    )
    result = sp.train(Tempotron(neurons_per_class=2), Softmax(), data, record=sp.Record(n_trials=2))
    by_unit, by_moment = (result.figure_data[f"evidence_by_{key}"] for key in ("unit", "moment"))
    np.testing.assert_allclose(by_unit.sum(axis=1), by_moment.sum(axis=1), rtol=1e-4)
    assert np.abs(by_unit[:, 2]).max() < 0.1 * by_unit[:, :2].min()
    folder = result.save(tmp_path / "run")
    assert {"evidence-by-unit", "evidence-by-moment"} < {
        f.stem for f in (folder / "figures").iterdir()
    }
    rows = list(csv.DictReader((folder / "predictions.csv").read_text().splitlines()))
    again = sp.predict(folder, data)
    np.testing.assert_allclose([float(row["p_right"]) for row in rows], again.probabilities[:, 1])
    names = {train.name for train in result.to_neo(per_unit=True).segments[0].spiketrains}
    assert any("right/1" in name for name in names)
    for suffix in ("csv", "mat", "nwb"):
        assert sp.load(sp.export(folder, tmp_path / f"run.{suffix}")).n_inputs == 3


@pytest.mark.parametrize(
    ("model", "rule", "message"),
    [
        (Tempotron(neurons_per_class=3), Gradient(), 'set rule.type = "softmax"'),
        (Tempotron(weights=[1] * 5), Softmax(), "no use for model.weights"),
        (Tempotron(threshold=2), Softmax(), "no use for model.threshold"),
        (Tempotron(synapses="+-1"), Softmax(), "it learns: real"),
        (sp.models.DiscreteTempotron(), Softmax(), "does not fit model"),
    ],
)
def test_settings_that_do_not_fit(three_classes, model, rule, message):
    with pytest.raises(sp.InputError, match=message):
        sp.train(model, rule, three_classes)
