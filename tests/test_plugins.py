"""Rules by strangers: generated, installed, edited, broken, or defined in a script."""

import contextlib
import os
import runpy
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import spikeplast as sp
from spikeplast import plugins, registry
from spikeplast.binding.dendritic.bind import DendriticBinding
from spikeplast.binding.wiring import PlasticSynapses
from spikeplast.families.tempotron import TempotronRule
from spikeplast.models import DiscreteTempotron
from spikeplast.models.discrete_tempotron import RandomBins
from spikeplast.testing import RuleContract

NEED_HIDDEN_NEURONS = {
    "model": {"type": "recurrent", "n_neurons": 60, "n_hidden": 20},
    "data": {"type": "random", "n_patterns": 2},
}


def contract_of(name):
    settings = {"rule": getattr(plugins, name)()}
    if name == "MeanFieldDCM":
        settings = {"rule": plugins.MeanFieldDCM(max_epochs=300), "task": NEED_HIDDEN_NEURONS}
        # What hidden neurons learn first is all noise, which differs between the backends.
        visible = type("Visible", (RuleContract,), {"rule": settings["rule"]})
        settings["test_trains_in_brian2"] = lambda self: visible().test_trains_in_brian2()
    return type(f"Test{name}", (RuleContract,), settings)


globals().update({f"Test{name}": contract_of(name) for name in plugins.__all__})


def test_the_contract_covers_every_built_in_rule():
    working, broken = registry.catalogue("rule")
    ours = {cls.__name__ for cls in working.values() if cls.__module__.startswith("spikeplast.")}
    assert (ours, broken) == (set(plugins.__all__), {})


def test_generated_plugin_installs_trains_and_follows_edits(cli, tmp_path):
    assert cli("new-plugin", "my-margin").code == 0
    package, prefix = tmp_path / "my-margin", tmp_path / "installed"
    rule_file = package / "src" / "my_margin" / "__init__.py"
    assert len(rule_file.read_text().splitlines()) <= 30

    site = sysconfig.get_path("purelib", vars={"base": str(prefix)})
    (tmp_path / "sitecustomize.py").write_text(f"import site; site.addsitedir({site!r})")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=package, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def weights_by_backend():
        script = (
            "import numpy, spikeplast as sp\n"
            "runs = [sp.run('example.toml', settings={'backend': b, 'rule.max_epochs': 3})"
            " for b in ('numba', 'brian2')]\n"
            "numpy.save('weights.npy', [run.weights for run in runs])"
        )
        python("-c", script)
        return np.load(package / "weights.npy")

    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    python("-m", "pip", "install", *offline, "--prefix", prefix, "--editable", ".")
    assert "8 passed" in python("-m", "pytest", "-q")
    before = weights_by_backend()
    rule_file.write_text(rule_file.read_text().replace("+= event.sign", "+= 0.5 * event.sign"))
    after = weights_by_backend()
    np.testing.assert_allclose(before[0], before[1])
    np.testing.assert_allclose(after[0], after[1])
    assert not np.allclose(before, after)


SCAFFOLDS = [("--family", name) for name in ("spiking", "dendritic", "recurrent")]
SCAFFOLDS += [("--kind", "model"), ("--kind", "measure")]


@pytest.mark.parametrize("option", SCAFFOLDS, ids=lambda option: option[1])
def test_every_scaffold_runs_and_passes_its_tests(cli, tmp_path, monkeypatch, option):
    name = f"made_{option[1]}"
    assert cli("new-plugin", name, *option).code == 0
    source = tmp_path / name / "src"
    project = tomllib.loads(Path(name, "pyproject.toml").read_text())["project"]
    groups = project["entry-points"].items()
    declare(source, name, "".join(f"\n[{g}]\n{name} = {to[name]}" for g, to in groups), header="")
    monkeypatch.syspath_prepend(source)
    metrics = sp.run(f"{name}/example.toml").metrics
    assert metrics["solved"] is not False and metrics["epochs"] > 0
    assert (
        option[0] == "--kind" or len((source / name / "__init__.py").read_text().split("\n")) < 30
    )
    for key, test in runpy.run_path(f"{name}/tests/test_{name}.py").items():
        if key.startswith("test_"):
            test(*[tmp_path][: test.__code__.co_argcount])
        for method in dir(test) if key.startswith("Test") else ():
            with contextlib.suppress(pytest.skip.Exception):
                if method.startswith("test_"):
                    getattr(test(), method)()


@pytest.mark.parametrize("options", ["--kind x", "--family x", "--kind model --family spiking"])
def test_unknown_scaffolds(cli, options):
    assert cli("new-plugin", "mine", *options.split()).code == 2
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["bpi", "numpy", "2fast", "my rule", "class", "."])
def test_unusable_plugin_names(cli, name):
    assert cli("new-plugin", name).code == 2
    assert not list(Path().iterdir())


def declare(folder, package, line, header="[spikeplast.rules]"):
    info = folder / f"{package}-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"{header}\n{line}\n")


def test_broken_and_duplicate_plugins_stop_no_other(cli, tmp_path, monkeypatch):
    site = tmp_path / "site"
    declare(site, "cracked", "cracked = no_such_module:Rule")
    declare(site, "impostor", "impostor = pathlib:Path")
    declare(site, "copycat", "gradient = copycat:Gradient")
    monkeypatch.syspath_prepend(site)
    listed = cli("list")
    assert (listed.code, "bpi" in listed.out) == (0, True)
    assert "rule 'cracked' from no_such_module:Rule (package cracked) is broken" in listed.err
    assert "rule 'impostor'" in listed.err
    assert "rule 'gradient' is declared twice" in listed.err
    assert cli("check", "quickstart").code == 0
    outcome = cli("check", "quickstart", "--set", "rule.type=gradient")
    assert (outcome.code, "package copycat" in outcome.err) == (2, True)


def train(rule):
    return sp.train(DiscreteTempotron(n_inputs=50), rule, RandomBins(load=0.2))


class Misspelt(TempotronRule):
    rate: float = 0.1

    @staticmethod
    def update(rule, event, rng, weights):
        weights[0] += rule.rate * event.label


class ForgetsItsState(TempotronRule):
    @staticmethod
    def update(rule, event, rng, weights, hidden):
        weights[0] = hidden[0]


class MisspellsItsParameter(TempotronRule):
    @staticmethod
    def update(rule, event, rng, weights):
        weights[0] = rule.rat


class HasNoUpdate(TempotronRule):
    pass


class LeavesItsKind(TempotronRule):
    synapse_kinds: ClassVar = ("+-1",)

    def update(self, event, rng, weights):
        weights[0] = 0.5


def test_typing_error_is_explained_in_terms_of_the_rule():
    with pytest.raises(sp.InputError) as raised:
        train(Misspelt())
    message = str(raised.value)
    line = Misspelt.update.__code__.co_firstlineno + 2
    assert f"rule 'misspelt': update does not compile ({__file__}, line {line})" in message
    assert "'label'" in message
    assert "event has: sign, peak, threshold" in message
    assert len(message.splitlines()) < 8


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (ForgetsItsState(), "called with 4 arguments"),
        (MisspellsItsParameter(), "no numeric parameter or constant 'rat'"),
        (HasNoUpdate(), "has no update"),
        (LeavesItsKind(max_epochs=2), "but the synapses are '\\+-1'"),
    ],
)
def test_other_mistakes_in_a_rule(rule, message):
    with pytest.raises(sp.InputError, match=message):
        train(rule)


def test_contract_fails_a_rule_that_does_not_learn():
    class Idle(TempotronRule):
        @staticmethod
        def update(rule, event, rng, weights):
            pass

    class Contract(RuleContract):
        rule = Idle(max_epochs=5)

    with pytest.raises(AssertionError, match="still wrong"):
        Contract().test_learns()


@pytest.mark.parametrize("share", [0, 0.3, -1])
def test_contract_fails_a_backend_that_learns_otherwise(share, monkeypatch):
    class Contract(RuleContract):
        rule = plugins.SGD()

    def set_weights(wiring, weights):
        before = wiring.weights()
        write(wiring, before + (share if before.any() else 1) * (weights - before))

    def learn(binding, *arguments):
        wrong = original(binding, *arguments)
        binding._pull()
        return wrong

    write, original = PlasticSynapses.set_weights, DendriticBinding.learn
    monkeypatch.setattr(PlasticSynapses, "set_weights", set_weights)
    monkeypatch.setattr(DendriticBinding, "learn", learn)
    with pytest.raises(AssertionError, match="change"):
        Contract().test_trains_in_brian2()
