"""Training on the tuned paths equals the papers' rules written out step by step."""

import itertools

import numpy as np
import pytest
from scipy.integrate import quad

import spikeplast as sp
from spikeplast.backends.random import shuffle
from spikeplast.contracts import Job
from spikeplast.data import Bins
from spikeplast.families.tempotron.epochs import find_peaks
from spikeplast.models import DiscreteTempotron, Tempotron
from spikeplast.models.discrete_tempotron import RandomBins
from spikeplast.models.discrete_tempotron.engines import PackedBins, SparseBins
from spikeplast.models.tempotron import RandomSpikes
from spikeplast.models.tempotron.training import fewest_errors_threshold
from spikeplast.plugins import BPI, Gradient


def start(model, rule, data, seed=0):
    model, rule = model.resolve(data, rule)
    return model.trainer(Job(rule, model.prepare(data), np.random.default_rng(seed))), rule


def papers_bpi(matrices, labels, trainer, rule, low, n_epochs):
    """Sections III B and VI A, drawing the same random numbers as the trainer would."""
    hidden, order, rng = trainer.state["hidden"].astype(int), trainer.order, trainer.rng
    for epoch in range(n_epochs):
        shuffle(order, rng)
        rho = min(epoch // rule.rho_epochs * rule.rho_step, rule.rho)
        for pattern in order:
            sigma, xi = 2 * labels[pattern] - 1, matrices[pattern]
            delta = np.where(hidden > 0, 1, low) @ xi - trainer.threshold
            phi = sigma * delta.max() - rho * trainer.threshold
            if phi > 1 or (phi > 0 and rng.random() >= rule.r):
                continue
            for i in np.flatnonzero(xi[:, delta.argmax()]):
                level = xi[i, delta.argmax()]
                if (level >= 1 or rng.random() < level) and (phi <= 0 or hidden[i] * sigma > 0):
                    hidden[i] = np.clip(hidden[i] + 2 * sigma, -rule.h_max, rule.h_max)
    return hidden


@pytest.mark.parametrize(
    ("n_inputs", "synapses", "graded", "engine"),
    [
        (40, "+-1", False, SparseBins),
        (64, "+-1", False, PackedBins),
        (601, "+-1", False, PackedBins),
        (130, "0/1", False, PackedBins),
        (100, "+-1", True, SparseBins),
    ],
)
def test_discrete_bpi_is_the_papers(n_inputs, synapses, graded, engine):
    rng = np.random.default_rng(1)
    matrices = (rng.random((n_inputs, n_inputs, 6)) < 0.11) * 1.0
    matrices *= rng.uniform(0, 1.5, matrices.shape) if graded else 1
    labels = rng.integers(2, size=n_inputs)
    data = sp.Patterns.from_array(matrices, labels)
    model, rule = (
        DiscreteTempotron(synapses=synapses),
        BPI(h_max=5, rho=0.02 * graded, rho_epochs=2),
    )
    trainer, rule = start(model, rule, data)
    assert isinstance(trainer.engine, engine)
    low = -1 if synapses == "+-1" else 0
    expected = papers_bpi(matrices, labels, start(model, rule, data)[0], rule, low, 8)
    assert len(trainer.advance(0, 8)) == 8
    np.testing.assert_array_equal(trainer.state["hidden"], expected)
    np.testing.assert_array_equal(trainer.state["weights"], np.where(expected > 0, 1, low))


@pytest.mark.parametrize("shunting", [False, True])
def test_gradient_is_guetig_and_sompolinskys(slow, shunting):
    source = RandomSpikes(n_patterns=12, duration="100 ms", rate="15 Hz")
    spikes = source.generate(20, np.random.default_rng(2))
    model = Tempotron(weights=np.random.default_rng(3).normal(0.1, 0.3, 20))
    rule = Gradient(rate=0.05, momentum=0.7, decay=0.5, shunting=shunting)
    twin = start(model, rule, spikes)[0]
    weights, change, grid = twin.state["weights"], np.zeros(20), np.arange(0, 100, 0.002)
    n_shunted = 0
    for epoch in range(3):
        shuffle(twin.order, twin.rng)
        for pattern in twin.order:
            times, inputs = spikes.spikes_of(pattern)
            if shunting and (above := slow.potential(grid, times, weights[inputs]) > 1).any():
                heard = times < grid[above.argmax()]
                times, inputs, n_shunted = times[heard], inputs[heard], n_shunted + (~heard).sum()
            peak, time = slow.peak(times, weights[inputs], 100)
            if (peak > 1) != spikes.labels[pattern]:
                rate = 0.05 * twin.constants["weight_scale"] / (1 + 0.5 * epoch)
                traces = np.bincount(inputs, slow.kernel(time - times), 20)
                change = (2 * spikes.labels[pattern] - 1) * rate * traces + 0.7 * change
                weights = weights + change
    trainer = start(model, rule, spikes)[0]
    assert trainer.advance(0, 3).min() > 0
    assert bool(n_shunted) == shunting
    np.testing.assert_allclose(trainer.state["weights"], weights, atol=1e-6)


def test_binning_is_equation_65(slow):
    spikes = slow.pattern([3.0, 12.5, 31.0], units=[0, 0, 1], t_stop=40)
    xi = sp.bin_spikes(spikes, 4, tau_m="10 ms", tau_s="2.5 ms").matrix(0)

    def share(spike, k):
        def kernel(t):
            return np.exp(-(t - spike) / 10) - np.exp(-(t - spike) / 2.5)

        return quad(kernel, max(10 * k, spike), max(10 * k + 10, spike))[0] / (10 - 2.5)

    expected = [[share(3, k) + share(12.5, k) for k in range(4)], [share(31, k) for k in range(4)]]
    np.testing.assert_allclose(xi, expected, atol=1e-9)
    assert sp.bin_spikes(spikes, 4).matrix(0).tolist() == [[1, 1, 0, 0], [0, 0, 0, 1]]


def test_binned_engine_equals_the_matrix_of_equation_65():
    spikes = RandomSpikes(n_patterns=5, rate="5 Hz").generate(60, np.random.default_rng(4))
    bins = sp.bin_spikes(spikes, 50, tau_m="10 ms", tau_s="2.5 ms")
    inner = start(Tempotron(), BPI(n_bins=50), spikes)[0].inner
    weights = inner.state["weights"]
    for pattern, peak in enumerate(inner.peaks()):
        levels = weights @ bins.matrix(pattern)
        assert peak == pytest.approx(levels.max(), abs=1e-7)
        inputs, traces = inner.engine.find_traces(weights, pattern, 50 * pattern + levels.argmax())
        column = bins.matrix(pattern)[:, levels.argmax()]
        np.testing.assert_allclose(np.bincount(inputs, traces, 60), column, atol=1e-8)


def test_threshold_with_fewest_errors_beats_every_other():
    rng = np.random.default_rng(5)
    labels = rng.random(80) < 0.5
    peaks = np.maximum(rng.normal(1 + labels, 1), 0).round(1)
    errors = [np.sum((peaks > level) != labels) for level in np.arange(0.05, 6, 0.1)]
    assert np.sum((peaks > fewest_errors_threshold(peaks, labels)) != labels) == min(errors)


@pytest.mark.parametrize(
    ("model", "rule", "source"),
    [
        (DiscreteTempotron(n_inputs=1000), BPI(), RandomBins(load=0.6)),
        (DiscreteTempotron(n_inputs=500, synapses="0/1"), BPI(), RandomBins(load=0.4)),
        (DiscreteTempotron(n_inputs=200), Gradient(), RandomBins(load=1.5)),
        (DiscreteTempotron(n_inputs=200, n_bins=1), Gradient(), RandomBins(load=1)),
        (Tempotron(n_inputs=1000), BPI(max_epochs=2000), RandomSpikes(load=0.4)),
        (Tempotron(n_inputs=500, synapses="0/1"), BPI(), RandomSpikes(load=0.1)),
        (Tempotron(n_inputs=1000), BPI(n_bins=50), RandomSpikes(load=0.1)),
        (Tempotron(n_inputs=200), Gradient(), RandomSpikes(load=2, kind="one-spike")),
        (Tempotron(n_inputs=200), Gradient(shunting=True), RandomSpikes(load=1, kind="one-spike")),
    ],
)
def test_defaults_learn(model, rule, source):
    """The claim is a rate of nine in ten; three of four then hold 95 times in a hundred."""
    solved = (sp.train(model, rule, source, seed=seed).metrics["solved"] for seed in range(4))
    assert len(list(itertools.islice(filter(None, solved), 3))) == 3


def test_jittered_templates_generalise():
    source = RandomSpikes(kind="templates", n_patterns=100, n_templates=4, folds=4)
    assert sp.train(Tempotron(n_inputs=200), Gradient(), source).metrics["test_error"] < 0.1


def test_neuron_that_starts_fully_inhibited_learns(slow):
    result = sp.train(Tempotron(weights=[-1, -1]), Gradient(), slow.pattern([5, 30]))
    assert result.metrics["solved"]


def test_any_spelling_of_a_label_gives_the_same_update(slow):
    patterns = [slow.pattern([5, 6], label=label) for label in (1, True, np.True_, 1.0, "1")]
    learned = [sp.train(Tempotron(), Gradient(max_epochs=3), each).weights for each in patterns]
    start_weights = sp.train(Tempotron(), Gradient(rate=1e-30, max_epochs=1), patterns[0]).weights
    assert (learned[0] > start_weights).all()
    assert all(np.array_equal(weights, learned[0]) for weights in learned)


@pytest.mark.parametrize("rule", [BPI(), BPI(n_bins=20, rho_epochs=3), Gradient()])
def test_result_does_not_depend_on_the_stretches(rule):
    spikes = RandomSpikes(load=3).generate(60, np.random.default_rng(6))
    whole, pieces = (start(Tempotron(), rule, spikes)[0] for _ in range(2))
    curve = whole.advance(0, 30)
    parts = [pieces.advance(first, n) for first, n in [(0, 1), (1, 6), (7, 2), (9, 21)]]
    np.testing.assert_array_equal(np.concatenate(parts), curve)
    np.testing.assert_equal(pieces.learned(), whole.learned())


def test_a_subclass_may_add_arrays_to_a_trainer():
    spikes = RandomSpikes(load=1).generate(20, np.random.default_rng(6))
    trainer = start(Tempotron(), Gradient(), spikes)[0]
    trainer.arrays |= {"own": np.zeros(1)}
    assert {"weights", "own"} <= set(trainer.arrays)


def test_unsolvable_task_keeps_its_best_weights():
    source = RandomBins(load=1.5)
    result = sp.train(DiscreteTempotron(n_inputs=100), BPI(max_epochs=300), source)
    assert (result.metrics["solved"], result.metrics["epochs"]) == (False, 300)
    assert 0 < result.metrics["train_error"] < np.mean(result.curves[0][-100:])


def test_divergence_is_an_error():
    with pytest.raises(sp.InputError, match="lower its rate"):
        sp.train(Tempotron(n_inputs=20), Gradient(rate=1e308), RandomSpikes(load=3))


def test_papers_defaults():
    result = sp.train(DiscreteTempotron(n_inputs=1000), BPI(max_epochs=1), RandomBins(load=0.5))
    assert result.threshold == pytest.approx(11.847, abs=5e-4)
    assert (result.rule.h_max, result.rule.r) == (19, 0.4)
    assert isinstance(result.data, Bins)
    assert len(result.data.inputs) / (500 * 10_000) == pytest.approx(1 - 0.5**0.1, rel=0.01)


@pytest.mark.parametrize("synapses", ["+-1", "0/1"])
def test_default_threshold_makes_unbiased_weights_fire_half_the_time(synapses):
    weights = np.tile([1, -1 if synapses == "+-1" else 0], 2000)
    model = DiscreteTempotron(weights=weights, synapses=synapses)
    fired = sp.train(
        model, None, RandomBins(n_patterns=2000).generate(4000, 10, np.random.default_rng(7))
    )
    assert np.mean(fired.response.prediction) == pytest.approx(0.5, abs=0.06)


def test_generators_have_their_statistics():
    rng = np.random.default_rng(8)
    poisson = RandomSpikes(n_patterns=2000, rate="4 Hz", output_level=0.2).generate(10, rng)
    counts = np.bincount(poisson.trial_positions() * 10 + poisson.inputs)
    assert (counts.mean(), counts.var()) == pytest.approx((2, 2), rel=0.05)
    assert poisson.labels.mean() == pytest.approx(0.2, abs=0.03)
    single = RandomSpikes(n_patterns=3, kind="one-spike").generate(50, rng)
    assert all(sorted(single.spikes_of(k)[1]) == list(range(50)) for k in range(3))
    copies = RandomSpikes(n_patterns=2000, kind="templates", jitter="0.01 ms").generate(20, rng)
    first_spikes = copies.times[copies.offsets[:-1:2]]
    assert first_spikes.std() == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("shunting", [False, True])
@pytest.mark.parametrize(("n_inputs", "n_bins"), [(64, 1), (513, 4), (1100, 9), (70_000, 3)])
@pytest.mark.parametrize("synapses", ["+-1", "0/1"])
def test_packed_bins_peak_where_dense_ones_do(n_inputs, n_bins, synapses, shunting):
    rng = np.random.default_rng(2)
    matrices = rng.random((20, n_inputs, n_bins)) < rng.uniform(0, 0.46, (20, 1, 1))
    bins = Bins.from_patterns(sp.Patterns.from_array(matrices, np.arange(20) % 2))
    engine, peaks = PackedBins.of(bins, synapses, shunting), np.empty(20)
    for share in (0, 0.5, 1):
        weights = np.where(rng.random(n_inputs) < share, 1, -(synapses == "+-1")).astype(np.int8)
        levels = np.einsum("pit,i->pt", matrices, weights.astype(float))
        threshold = float(np.median(levels)) + 0.5
        find_peaks(engine, weights, peaks, threshold)
        is_cut = shunting & (levels > threshold).any(axis=1)
        first_above = levels[np.arange(20), (levels > threshold).argmax(axis=1)]
        np.testing.assert_array_equal(peaks, np.where(is_cut, first_above, levels.max(axis=1)))
