"""Each step of a run happens once, and in its place."""

import pickle
from collections import Counter

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.io.read.load import FileSource
from spikeplast.pipeline import folds

SPIKES = {"type": "random", "n_patterns": 12, "duration": "50 ms", "rate": "30 Hz", "folds": 2}
PATTERNS = {"type": "random", "n_patterns": 12}
RUNS = [
    ({"type": "tempotron", "n_inputs": 20}, SPIKES, "gradient"),
    ({"type": "hodgkin-huxley", "n_inputs": 20}, SPIKES, "gradient"),
    ({"type": "discrete-tempotron", "n_inputs": 20}, PATTERNS | {"folds": 2}, "bpi"),
    ({"type": "dendritic", "n_inputs": 20}, PATTERNS, "lal"),
    ({"type": "recurrent", "n_neurons": 20, "n_hidden": 4}, PATTERNS, "dcm"),
]


@pytest.mark.parametrize(("model", "data", "rule"), RUNS, ids=[run[0]["type"] for run in RUNS])
def test_steps_happen_once_and_saving_simulates_nothing(monkeypatch, tmp_path, model, data, rule):
    from spikeplast import registry
    from spikeplast.models.recurrent.simulator import RecurrentSimulator

    calls = Counter()

    def count(owner, name):
        usual = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.update([name]) or usual(*given))

    cls = registry.find("model", model["type"])
    for name in ("prepare", "record", "respond"):
        count(cls, name)
    count(folds, "assign_folds")
    count(RecurrentSimulator, "walk")

    result = sp.run({"model": model, "data": data, "rule": {"type": rule, "max_epochs": 2}})
    assert (calls["prepare"], calls["record"]) == (1, 1)
    assert calls["assign_folds"] == ("folds" in data)
    calls.clear()
    result.save(tmp_path / "run")
    assert len(result.to_neo().segments) == 7
    assert not calls
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).weights, result.weights)


def test_a_source_is_handed_the_runs_limits_whatever_its_class(tmp_path):
    class FirstTwo(FileSource):
        def task(self, model, rng):
            task = super().task(model, rng)
            return type(task)(task.data.select([0, 1]))

    np.savez_compressed(
        tmp_path / "data", patterns=np.zeros((4, 10, 50_000), bool), label=[0, 1] * 2
    )
    tables = {"model": {"type": "discrete-tempotron"}, "rule": {"type": "bpi"}}
    tables["data"] = FirstTwo(path=tmp_path / "data.npz")
    assert sp.check(tables).n_patterns == 2
    with pytest.raises(sp.InputError, match=r"data\.npz: .*limits\.memory"):
        sp.check(tables | {"limits": {"memory": "1 MB"}})
