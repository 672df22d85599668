"""Using what was learned again: on new data, and as another run's weights."""

import brian2
import numpy as np
import pytest
import quantities as pq

import spikeplast as sp
from spikeplast.measures.decoding import ShuffledLabels
from spikeplast.models import LIF, Dendritic, DiscreteTempotron, InputNoise, Recurrent, Tempotron
from spikeplast.pipeline.protocol import Protocol
from spikeplast.plugins import DCM, LAL, Gradient

TABLE = "trial,unit,time_ms,label\n0,0,5,0\n0,1,60,0\n1,1,7,1\n1,0,70,1\n"


def test_prediction_keeps_the_window_of_a_training_from_python(tmp_path):
    path = tmp_path / "spikes.csv"
    path.write_text(TABLE)
    result = sp.train(Tempotron(), Gradient(), sp.load(path, window=["0 ms", "50 ms"]))
    result.save(tmp_path / "run")
    for again in (sp.predict(tmp_path / "run", path), result.predict(path)):
        np.testing.assert_array_equal(again["peak"], result.predictions["peak"])


def patterns(n_classes):
    bits = np.random.default_rng(0).integers(2, size=(12, 40))
    return sp.Patterns.from_array(bits, np.arange(12) % n_classes)


def test_weights_of_another_model_bring_a_note(tmp_path):
    sp.train(Dendritic(transfer="relu-sat"), LAL(max_epochs=2), patterns(2)).save(tmp_path)
    with pytest.warns(sp.InputWarning, match="transfer = 'relu-sat' there and 'polsky' here"):
        sp.train(Dendritic(weights=tmp_path / "state.npz"), None, patterns(2))


def test_weights_of_several_neurons_are_sent_to_predict(tmp_path):
    sp.train(Dendritic(), LAL(max_epochs=2), patterns(3)).save(tmp_path)
    with pytest.raises(sp.InputError, match="spikeplast predict"):
        sp.train(Dendritic(weights=tmp_path / "state.npz"), None, patterns(3))


def test_network_with_label_neurons_takes_its_own_state(tmp_path):
    trained = sp.train(Recurrent(n_hidden=5), DCM(max_epochs=1), patterns(2))
    np.savez(tmp_path / "weights.npz", **trained.state)
    again = sp.train(Recurrent(n_hidden=5, weights=tmp_path / "weights.npz"), None, patterns(2))
    np.testing.assert_array_equal(
        again.predictions["prediction"], trained.predictions["prediction"]
    )


@pytest.mark.parametrize(
    "values",
    [{"threshold": 15 * brian2.mV}, {"threshold": 15 * pq.mV}, {"weights": [1 * pq.mV, 2 * pq.mV]}],
    ids=["brian2", "quantities", "list"],
)
def test_a_unit_is_never_dropped_from_a_plain_number(values):
    with pytest.raises(sp.InputError, match="leave its unit out"):
        Tempotron(**values)


def test_labels_per_spike_are_not_taken_for_trials():
    with pytest.raises(sp.InputError, match="one label for each trial"):
        sp.Spikes.from_events([0, 0, 1, 1], [0, 1, 0, 1], [1, 2, 3, 4], [0, 0, 1, 1])


@pytest.mark.parametrize("row", ["NaN,0,9,1", "1,NA,9,1", "2,0,9,nan"])
def test_missing_values_do_not_become_names(tmp_path, row):
    (tmp_path / "spikes.csv").write_text(TABLE + row)
    with pytest.raises(sp.InputError, match=r"line 6: .* missing value"):
        sp.load(tmp_path / "spikes.csv")


@pytest.mark.parametrize(("column", "merged"), [("Session", "trial 0"), ("tetrode", "unit 0")])
def test_numbers_that_start_again_bring_a_note(tmp_path, column, merged):
    (tmp_path / "spikes.csv").write_text(f"{column},trial,unit,time_ms\n1,0,0,1\n2,0,0,5\n")
    with pytest.warns(sp.InputWarning) as notes:
        sp.load(tmp_path / "spikes.csv")
    assert f"{merged} appears under more than one {column}" in str(notes[-1].message)


def test_trials_that_may_count_from_one_bring_a_note(tmp_path):
    np.savez(tmp_path / "s.npz", trial=[1, 2], unit=[0, 1], time_ms=[1, 2], label=[0, 1, 1])
    with pytest.warns(sp.InputWarning, match="counting from 0"):
        assert np.diff(sp.load(tmp_path / "s.npz").offsets).tolist() == [0, 1, 1]


def spikes_of(n_inputs):
    rng = np.random.default_rng(0)
    trial, unit = np.divmod(np.arange(4 * n_inputs), n_inputs)
    spikes = sp.Spikes.from_events(trial, unit, rng.uniform(0, 20, len(unit)), [0, 1, 0, 1])
    return spikes.windowed("0 ms", "30 ms")


def bits_of(*shape):
    return sp.Patterns.from_array(np.random.default_rng(0).integers(2, size=shape), [0, 1, 0, 1])


@pytest.mark.parametrize(
    ("cls", "shape", "data", "more"),
    [
        (Tempotron, (1200,), spikes_of(1200), {"threshold": 1}),
        (DiscreteTempotron, (1200,), bits_of(4, 1200, 3), {"threshold": 1}),
        (Dendritic, (3, 400), bits_of(4, 1200), {"theta_d": 1, "theta_s": 0.5}),
        (Recurrent, (40, 40), bits_of(4, 40), {}),
        (
            LIF,
            (2, 600),
            spikes_of(600),
            {"delays": np.linspace(0, 2e-3, 1200).reshape(2, -1) * pq.s},
        ),
    ],
    ids=["tempotron", "discrete", "dendritic", "recurrent", "lif"],
)
def test_arrays_stay_arrays_and_are_stored_as_files(tmp_path, cls, shape, data, more):
    weights = np.random.default_rng(1).random(shape) / 50
    if cls is Recurrent:
        np.fill_diagonal(weights, 0)
    model = cls(weights=weights, **more)
    assert isinstance(model.weights, np.ndarray)
    as_lists = cls.parse({k: v for k, v in model.to_table().items() if k != "type"}, "model")
    assert isinstance(as_lists.weights, tuple)
    result, other = (
        sp.train(each, None, data, record=sp.Record(n_trials=0)) for each in (model, as_lists)
    )
    np.testing.assert_equal(dict(result.predictions), dict(other.predictions))

    folder = result.save(tmp_path / "run")
    assert (folder / "protocol.toml").stat().st_size < 2000
    np.testing.assert_equal(dict(sp.predict(folder, data)), dict(result.predictions))


def test_a_test_set_without_a_window_gets_the_trainings(tmp_path):
    path = tmp_path / "spikes.csv"
    path.write_text(TABLE)
    data = sp.load(path, window=["0 ms", "50 ms"])
    result = sp.train(Tempotron(), Gradient(), data, test=sp.load(path))
    np.testing.assert_array_equal(result.predictions["peak"], result.response.columns["peak"])


def test_an_unlabelled_test_set_is_answered_with_three_classes():
    test = sp.Patterns.from_array(patterns(3).values[:5])
    result = sp.train(Dendritic(), LAL(max_epochs=2), patterns(3), test=test)
    assert len(result.predictions["prediction"]) == 5
    assert result.metrics["test_error"] is None
    assert np.sum(result.metrics["confusion_matrix"]) == 12


def test_given_weights_get_no_test_error_on_three_classes():
    model = Dendritic(weights=np.ones(40), theta_d=1, theta_s=0.5)
    metrics = sp.train(model, None, patterns(3), test=patterns(3)).metrics
    assert (metrics["train_error"], metrics["test_error"]) == (None, None)


def test_predict_says_what_it_takes(tmp_path):
    sp.train(Dendritic(), LAL(max_epochs=2), patterns(2)).save(tmp_path)
    with pytest.raises(sp.InputError, match="a path, or"):
        sp.predict(tmp_path, np.zeros((2, 40)))


def test_measures_may_be_objects_in_any_iterable():
    measure = InputNoise()
    trained = sp.train(Dendritic(), LAL(max_epochs=2), patterns(2), measures=iter([measure]))
    assert trained.experiment.measures == (measure,)
    tables = {"model": Dendritic(), "measure": (ShuffledLabels(),), "rule": LAL()}
    protocol = Protocol.read(tables, {"measure.shuffled-labels.n_shuffles": 3})
    assert protocol.experiment().measures == (ShuffledLabels(n_shuffles=3),)
