"""An exported graph, stepped by NIR's own equations, gives our potentials and spikes."""

import json
import sys
from collections import defaultdict

import nir
import numpy as np
import pytest
import quantities as pq
from scipy.linalg import expm

import spikeplast as sp
from spikeplast.models import LIF, DiscreteTempotron, Tempotron
from spikeplast.plugins import Gradient, Softmax

DT, N_STEPS = 1e-5, 4000
RECORD = sp.Record(trials=[0], dt="0.01 ms")


def simulate(graph, spikes):
    """Return the neurons' v and the output in each step. A spike is a pulse of area 1."""
    cell = graph.nodes["neurons"]
    # tau_syn I' = -I + w_in S, and tau_mem v' = v_leak - v + R I.
    system = [[-1 / cell.tau_mem[0], cell.r[0] / cell.tau_mem[0]], [0, -1 / cell.tau_syn[0]]]
    step, state = expm(np.array(system) * DT), np.zeros((2, len(cell.r)))
    pulses = np.zeros((N_STEPS, spikes.n_inputs))
    times, inputs = spikes.spikes_of(0)
    np.add.at(pulses, ((times / 1000 / DT).round().astype(int), inputs), 1)
    past, potentials, outputs = defaultdict(list), [], []
    assert not cell.v_leak.any()

    def into(name):
        return sum(out_of(source) for source, target in graph.edges if target == name)

    def out_of(name):
        node = graph.nodes[name]
        if isinstance(node, nir.Linear):
            return node.weight @ into(name)
        if isinstance(node, nir.Threshold):
            return into(name) > node.threshold
        if isinstance(node, nir.Delay):
            past[name].append(into(name))
            lags = (node.delay / DT).round().astype(int)
            return np.array(
                [past[name][k - lag][i] if lag <= k else 0 for i, lag in enumerate(lags)]
            )
        return pulses[k] if isinstance(node, nir.Input) else emitted

    for k in range(N_STEPS):  # noqa: B007
        emitted = state[0].copy()
        if isinstance(cell, nir.CubaLIF):
            emitted = state[0] > cell.v_threshold
            state[0, emitted] = cell.v_reset[emitted]
        potentials.append(state[0].copy())
        outputs.append(into("output"))
        state[1] += cell.w_in * into("neurons") / cell.tau_syn
        state = step @ state
    return np.array(potentials), np.array(outputs)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    events = (
        np.repeat(np.arange(6), 20),
        rng.integers(8, size=120),
        rng.uniform(0, 30, 120).round(2),
    )
    return sp.Spikes.from_events(*events, np.arange(6) % 3).windowed("0 ms", "40 ms")


def exported(result, folder, words):
    with pytest.warns(sp.InputWarning, match=f"NIR cannot express.*{words}"):
        graph = nir.read(sp.export(result.save(folder / "run"), folder / "model.nir"))
    assert words in json.loads(graph.metadata["left_out"])[0]
    return graph


@pytest.mark.parametrize(
    ("rule", "words"), [(Gradient(), "answer to a trial"), (Softmax(), "soft peaks")]
)
def test_tempotrons(data, tmp_path, rule, words):
    result = sp.train(Tempotron(neurons_per_class=1), rule, data, record=RECORD)
    potentials, outputs = simulate(exported(result, tmp_path, words), data)
    ours = result.recorded[0].signals["potential"].values[:N_STEPS]
    np.testing.assert_allclose(potentials, ours, atol=1e-9)
    np.testing.assert_allclose(outputs, ours > 1 if rule.name == "gradient" else ours, atol=1e-9)
    assert outputs.any()


def test_a_population_with_delays_and_recurrence(data, tmp_path):
    rng = np.random.default_rng(1)
    delays = rng.integers(0, 5, (2, 8))[[0, 1, 0]] * pq.ms
    weights = rng.uniform(0, 1, (3, 8))
    model = LIF(weights=weights, delays=delays, threshold=2, reset=-0.5, recurrent_weights=-0.3)
    result = sp.train(model, None, data, record=RECORD)
    graph = nir.read(sp.export(result.save(tmp_path / "run"), tmp_path / "exact.nir"))
    potentials, outputs = simulate(graph, data)
    (times, neurons), (steps, who) = result.spikes.spikes_of(0), np.nonzero(outputs)
    assert who.tolist() == neurons.tolist() and len(who) > 3
    np.testing.assert_allclose(steps * DT * 1000, times, atol=0.1)
    ours = result.recorded[0].signals["potential"].values[:N_STEPS]
    np.testing.assert_allclose(potentials[: steps[0] - 1], ours[: steps[0] - 1], atol=1e-9)
    assert np.median(np.abs(potentials - ours)) < 0.005
    (tmp_path / "b").mkdir()
    resting = sp.train(model.replace(refractory="2 ms"), None, data, record=sp.Record(n_trials=0))
    exported(resting, tmp_path / "b", "refractory period of 2 ms")


def test_what_cannot_be_exported(data, tmp_path, monkeypatch):
    options = {"record": sp.Record(n_trials=0)}
    binned = sp.train(DiscreteTempotron(weights=[1] * 8), None, data, **options).save(
        tmp_path / "a"
    )
    with pytest.raises(sp.InputError, match="not a layer of leaky integrators"):
        sp.export(binned, tmp_path / "model.nir")
    run = sp.train(LIF(weights=0.1), None, data, **options).save(tmp_path / "b")
    monkeypatch.setitem(sys.modules, "nir", None)
    with pytest.raises(sp.InputError, match=r"spikeplast\[nir\]"):
        sp.export(run, tmp_path / "model.nir")
    assert not (tmp_path / "model.nir").exists()
