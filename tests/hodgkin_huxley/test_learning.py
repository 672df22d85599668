"""Training, transfer from a tempotron, and the recording."""

import numpy as np
import pytest
import quantities as pq

import spikeplast as sp
from spikeplast.contracts import Job
from spikeplast.errors import InputError
from spikeplast.models.hodgkin_huxley import HodgkinHuxley, training
from spikeplast.plugins import BPI, Gradient
from spikeplast.random_data import RandomSpikes


def small_task(n_patterns=8):
    source = RandomSpikes(n_patterns=n_patterns, duration="60 ms", rate="10 Hz")
    return source.generate(40, np.random.default_rng(0))


@pytest.fixture(scope="module")
def result():
    return sp.run("hodgkin-huxley-gradient")


def test_gradient_learns_load_0_2_and_scipy_agrees(result, scipy_solution):
    assert (result.model.n_inputs, len(result.data)) == (200, 40)
    assert result.metrics["train_error"] == 0 < result.curves[0][0]
    for trial in result.data.sample(2):
        times, inputs = result.data.spikes_of(trial)
        _, spikes = scipy_solution(-73.553, times, result.weights[inputs], np.array([0, 500.0]))
        assert bool(len(spikes)) == result.data.labels[trial]


def test_training_is_that_of_one_pattern_at_a_time_however_it_is_divided(monkeypatch):
    def weights_after(stretches):
        job = Job(Gradient(), small_task(40), np.random.default_rng(1))
        trainer, epoch = HodgkinHuxley().trainer(job), 0
        for stretch in stretches:
            epoch += len(trainer.advance(epoch, stretch))
        return trainer.arrays["weights"]

    side_by_side = weights_after([4])
    monkeypatch.setattr(training, "WIDTH", 1)
    np.testing.assert_array_equal(weights_after([1, 3]), side_by_side)


def test_training_in_brian2_learns():
    spikes = sp.data.Spikes.from_events([0, 1], [0, 1], [0.2, 0.2], [0, 1]).windowed("0 ms", "4 ms")
    model, rule = HodgkinHuxley(weights=[0.5, 0.1]), Gradient(rate=40, momentum=0, max_epochs=9)
    result = sp.train(model, rule, spikes, backend="brian2")
    assert result.curves[0][0] == 1 and result.metrics["train_error"] == 0
    np.testing.assert_allclose(result.weights, sp.train(model, rule, spikes).weights, atol=0.01)


def test_a_neuron_that_only_inhibition_reaches_can_still_learn():
    model = HodgkinHuxley(weights=[-0.01] * 40)
    assert sp.train(model, Gradient(max_epochs=300), small_task()).metrics["solved"]


def test_one_neuron_for_each_of_three_classes():
    data = small_task(9).relabelled(np.arange(9) % 3, ("a", "b", "c"))
    result = sp.train(HodgkinHuxley(), Gradient(max_epochs=300), data)
    assert result.weights.shape == (3, 40) and result.metrics["train_error"] == 0


def test_a_rule_for_binary_weights_is_refused():
    with pytest.raises(InputError, match=r"does not fit model 'hodgkin-huxley'; use: .*gradient"):
        sp.train(HodgkinHuxley(), BPI(), small_task())


def test_a_tempotrons_weights_transfer_by_measure_and_by_file(tmp_path):
    tempotron = sp.run("hodgkin-huxley-transfer")
    error = tempotron.metrics["transfer_train_error"]
    assert error <= 0.25

    np.savez(tmp_path / "state.npz", **tempotron.state)
    model = HodgkinHuxley(weights=tmp_path / "state.npz")
    transferred = sp.train(model, None, tempotron.data)
    assert transferred.metrics["train_error"] == error
    np.testing.assert_array_equal(np.sign(transferred.weights), np.sign(tempotron.weights))
    assert sp.train(model, Gradient(), tempotron.data).metrics["solved"]


def test_the_recording_has_units(result):
    segments = result.to_neo().segments
    n_fired = 0
    for segment in (each for each in segments if each.spiketrains):
        signals = {signal.name: signal for signal in segment.analogsignals}
        assert signals["potential"][0, 0].rescale("V").item() == pytest.approx(-0.073553, abs=1e-6)
        assert signals["g_inhibitory"].rescale(pq.S / pq.m**2).max() > 0
        assert all(0 < signals[gate].min() < signals[gate].max() < 1 for gate in "hnb")
        n_fired += any(len(train) for train in segment.spiketrains if train.name == "output")
    assert 0 < n_fired < 6


def test_its_own_saved_weights_are_not_converted(result, tmp_path):
    np.savez(tmp_path / "state.npz", **result.state)
    model = HodgkinHuxley(n_inputs=200, weights=tmp_path / "state.npz")
    again = sp.train(model, None, RandomSpikes(n_patterns=2))
    np.testing.assert_array_equal(again.weights, result.weights)
