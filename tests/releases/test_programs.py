"""Programs that were written against a release still run."""

import ast
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import brian2
import numpy as np
import pytest

import spikeplast as sp
from spikeplast import registry

HERE = Path(__file__).parent
EXAMPLE = re.compile(b"```python|```console|format = 1\n")

with tarfile.open(HERE / "c3bd874.tar.xz") as archive:
    MANUAL = [name for name in archive.getnames() if name.startswith(("README", "docs/"))]
    PAGES = [name for name in MANUAL if EXAMPLE.search(archive.extractfile(name).read())]
    RULES = json.load(archive.extractfile("expected/expected.json"))["rules"]


@pytest.fixture
def install(released, monkeypatch):
    """Put a folder on the path, with entry points as an installed package has them."""
    packages = ("their_", "perceptron")

    def declare(folder, entry_points):
        record = folder / "stranger-1.dist-info"
        record.mkdir()
        (record / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1\n")
        sections = (
            f"[{group}]\n" + "".join(f"{name} = {value}\n" for name, value in points.items())
            for group, points in entry_points.items()
        )
        (record / "entry_points.txt").write_text("".join(sections))
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)

    yield declare
    for name in [name for name in sys.modules if name.startswith(packages)]:
        del sys.modules[name]


@pytest.mark.parametrize("page", PAGES)
def test_manual_examples_run(released, run_examples, monkeypatch, page):
    (released / "scratch").mkdir()
    monkeypatch.chdir(released / "scratch")
    run_examples(released / page)


def test_scaffolded_package_passes_its_tests_and_runs(released, install, cli):
    package = released / "my-rule"
    project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
    install(package / "src", project["entry-points"])
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=package, capture_output=True)
    assert b"7 passed" in done.stdout, done.stdout.decode()
    assert cli("run", package / "example.toml", "--out", "out").code == 0
    assert json.loads(Path("out/result.json").read_text())["metrics"]["solved"]


@pytest.mark.parametrize("name", RULES)
def test_rule_files_learn_the_same_as_a_strangers(released, install, name):
    folder = Path("plugins").rename("their_rules")
    install(released, {})
    declared = ast.walk(ast.parse((folder / "__init__.py").read_text()))
    imports = (node for node in declared if isinstance(node, ast.ImportFrom))
    file = next(node.module for node in imports if node.names[0].name == name)
    cls = getattr(importlib.import_module(f"their_rules.{file}"), name)
    assert cls is not registry.find("rule", cls.name)

    protocol = RULES[name]["protocol"]
    rule = cls(**{key: value for key, value in protocol["rule"].items() if key != "type"})
    result = sp.run(protocol | {"rule": rule})
    np.testing.assert_allclose(result.weights, RULES[name]["weights"], rtol=1e-4, atol=1e-6)


def test_what_the_released_models_import_is_still_there(released):
    # masks.py wrote LLVM IR with helpers that were never meant for plugins.
    files = [path for path in Path("models").rglob("*.py") if path.name != "masks.py"]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    imports = [n for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    ours = {
        (n.module, a.name) for n in imports for a in n.names if n.module.startswith("spikeplast")
    }
    assert len(ours) > 100
    assert [(m, n) for m, n in ours if not hasattr(__import__(m, fromlist=[n]), n)] == []


def test_a_copy_of_the_released_tempotron_learns_like_ours(released, install):
    Path("models/tempotron").rename("their_tempotron")
    install(released, {})
    from their_tempotron import RandomSpikes, Tempotron

    ours, theirs = (
        sp.train(cls(n_inputs=20), sp.plugins.Gradient(), RandomSpikes(n_patterns=10))
        for cls in (sp.models.Tempotron, Tempotron)
    )
    np.testing.assert_array_equal(ours.weights, theirs.weights)
    assert (theirs.save("out") / "figures" / "potentials.png").exists()


def test_a_copy_of_the_released_discrete_tempotron_learns_like_ours(released, install):
    Path("models/discrete_tempotron").rename("their_discrete")
    install(released, {})
    from their_discrete import DiscreteTempotron

    rng = np.random.default_rng(0)
    data = sp.Patterns.from_array(rng.random((60, 600, 5)) < 0.1, np.arange(60) % 2)
    ours, theirs = (
        sp.train(cls(), sp.plugins.BPI(), data)
        for cls in (sp.models.DiscreteTempotron, DiscreteTempotron)
    )
    np.testing.assert_array_equal(ours.weights, theirs.weights)


@pytest.fixture
def perceptron(released, install):
    shutil.copy(HERE / "perceptron.py", released)
    entry_points = {
        "spikeplast.models": {"perceptron": "perceptron:Perceptron"},
        "spikeplast.rules": {"rosenblatt": "perceptron:Rosenblatt"},
        "spikeplast.measures": {"margin": "perceptron:Margin"},
    }
    install(released, entry_points)
    return {
        "model": {"type": "perceptron", "n_inputs": 20},
        "data": {"type": "spins", "load": 0.5},
        "rule": {"type": "rosenblatt"},
        "measure": [{"type": "margin"}],
    }


def test_model_plugin_trains_saves_and_predicts(perceptron):
    result = sp.run(perceptron, out="out")
    sums = result.data.values @ result.weights
    np.testing.assert_array_equal(sums > 0, result.data.labels)
    assert result.metrics["margin"] == np.abs(sums).min()
    assert Path("out/figures/weights.png").exists()
    assert len(sp.load(sp.export("out", "out.csv"))) == 6

    bits = np.load("patterns.npz")["patterns"]
    spins = sp.predict("out", "patterns.npz")["peak"]
    np.testing.assert_array_equal(spins, (2 * bits - 1) @ result.weights)
    as_filed = sp.predict("out", "patterns.npz", settings={"data.variable": "patterns"})["peak"]
    np.testing.assert_array_equal(as_filed, bits @ result.weights)


def test_model_plugin_simulates_its_own_weights_on_its_own_source(perceptron):
    model = {"type": "perceptron", "weights": list(range(20))}
    result = sp.run({"model": model, "data": {"type": "reversed", "file": "patterns.npz"}})
    bits = np.load("patterns.npz")["patterns"]
    np.testing.assert_array_equal(result.predictions["peak"], bits[::-1] @ np.arange(20))


def test_model_plugin_is_swept_and_its_measure_sees_a_recording(perceptron):
    sweep = sp.run(perceptron | {"sweep": {"repeats": 2}}, jobs=1)
    assert sweep.failures == []
    for row in sweep.rows:
        single = sp.run(sweep.protocol_of(row))
        assert row["first"] == single.data.values[0] @ single.weights


def test_model_plugin_that_cannot_record_still_trains(perceptron):
    from perceptron import Perceptron, Rosenblatt, Spins

    class Unfinished(Perceptron):
        def record(self, state, data, options, rng):
            raise NotImplementedError

    assert sp.train(Unfinished(n_inputs=20), Rosenblatt(), Spins(load=0.5)).metrics["solved"]


def test_source_plugins_read_outside_a_run_and_override_read(perceptron):
    from perceptron import Spins

    from spikeplast.io.load import FileSource

    class FirstTwo(FileSource):
        def read(self, limits):
            return super().read(limits).select([0, 1])

    assert set(Spins(load=1).read_new(Path("patterns.npz")).values.flat) == {-1, 1}
    assert len(sp.run(perceptron | {"data": FirstTwo(path="patterns.npz")}).data) == 2


def test_rule_bind(perceptron):
    from perceptron import Rosenblatt

    from spikeplast.backends.brian import settings

    with settings():
        equations = "dv/dt = (6.35 * I - v) / (10 * ms) : 1\ndI/dt = -I / (2.5 * ms) : 1"
        neuron = brian2.NeuronGroup(1, equations, method="exact")
        inputs = brian2.SpikeGeneratorGroup(2, [0], [1] * brian2.ms)
        synapses = brian2.Synapses(inputs, neuron, "w : 1", on_pre="I += w", name="mine")
        synapses.connect()
        synapses.w = 0.1
        binding = sp.plugins.Gradient(rate=0.5).bind(synapses, duration="10 ms")
        brian2.Network(neuron, inputs, synapses, binding).run(10 * brian2.ms)
    assert binding.peak == pytest.approx(0.1, rel=1e-3)
    assert binding.learn(1)
    assert (synapses.w[0] > 0.1, synapses.w[1]) == (True, 0.1)
    assert sp.bind(Rosenblatt(), synapses, rate=2) == ("mine", {"rate": 2})
    with pytest.raises(sp.InputError, match="cannot be bound"):
        sp.plugins.ReinforcedBP().bind(synapses)
