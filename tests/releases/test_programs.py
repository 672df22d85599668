"""What a release shipped still runs: its manual, examples, protocols, scaffolds and code.

A page, script or protocol that is still shipped in the same form is run by the tests of today's
files, and not a second time here.
"""

import importlib
import inspect
import json
import re
import runpy
import sys
import tarfile
import tomllib
from pathlib import Path

import numpy as np
import pytest

import spikeplast as sp
from spikeplast import registry

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
BLOCK = re.compile(r"^```(?:python|console|toml)\n.*?^```$", re.M | re.S)
EXAMPLE = re.compile("```python|```console|format = 1\n")


def texts_in(release):
    with tarfile.open(HERE / f"{release}.tar.xz") as archive:
        return {
            member.name: archive.extractfile(member).read().decode("utf-8")
            for member in archive
            if member.name.endswith((".md", ".py", ".toml", ".ipynb", "expected.json"))
        }


FILES = {release: texts_in(release) for release in ("eb72932", "c3bd874")}


def changed(pattern, essence=str):
    """List the released files whose essence is neither today's nor that of a later release."""
    today = [path for each in ("*.md", "docs/*.md", "examples/*.*") for path in ROOT.glob(each)]
    today += ROOT.glob("protocols/**/*.toml")
    found = []
    seen = {
        essence(path.read_text("utf-8"))
        for path in today
        if re.fullmatch(pattern, path.relative_to(ROOT).as_posix())
    }
    for release, texts in FILES.items():
        for name, text in texts.items():
            if re.fullmatch(pattern, name) and essence(text) not in seen:
                seen.add(essence(text))
                found.append((release, name))
    return found


PAGES = changed(r"README\.md|docs/.*\.md", lambda text: tuple(BLOCK.findall(text)))
PAGES = [(release, page) for release, page in PAGES if EXAMPLE.search(FILES[release][page])]
PROTOCOLS = sorted({*changed(r"protocols/.*\.toml"), ("eb72932", "protocols/quickstart.toml")})
RULES = {
    release: json.loads(texts["expected/expected.json"])["rules"]
    for release, texts in FILES.items()
}


@pytest.mark.parametrize(("release", "page"), PAGES)
def test_manual_examples_run(released, run_examples, monkeypatch, page):
    (released / "scratch").mkdir()
    monkeypatch.chdir(released / "scratch")
    run_examples(released / page)


@pytest.mark.parametrize(("release", "name"), changed(r"examples/.*\.(py|ipynb)"))
def test_examples_run(released, monkeypatch, name):
    if name.endswith(".ipynb"):
        cells = json.loads(Path(name).read_text("utf-8"))["cells"]
        code = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        name = "notebook.py"
        Path(name).write_text("\n".join(code), "utf-8")
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(name, run_name="__main__")


@pytest.mark.parametrize(("release", "name"), PROTOCOLS)
def test_protocols_run(released, name):
    result = sp.run(name, settings={"size": "tiny"}, jobs=1)
    assert not result.metrics.get("failed")


def test_a_changed_file_is_noticed():
    assert ("c3bd874", "docs/rules.md") in PAGES
    everything = changed(r"protocols/.*\.toml", lambda text: object())
    assert ("eb72932", "protocols/quickstart.toml") in everything


@pytest.mark.parametrize(
    ("release", "name"),
    [
        ("c3bd874", "my-rule"),
        *(("eb72932", f"my-{kind}") for kind in ("spiking", "model", "measure")),
        *(
            pytest.param("eb72932", f"my-{kind}", marks=pytest.mark.slow)
            for kind in ("rule", "dendritic", "recurrent")
        ),
    ],
)
def test_scaffolded_package_passes_its_tests_and_runs(released, install, name):
    package = released / name
    project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
    install(package / "src", project["entry-points"])
    (test_file,) = (package / "tests").glob("test_*.py")
    n_tests = 0
    for key, value in runpy.run_path(str(test_file)).items():
        if key.startswith("Test"):
            tests = [getattr(value(), each) for each in dir(value) if each.startswith("test_")]
        else:
            tests = [value] if key.startswith("test_") else []
        for test in tests:
            try:
                test(*(released for _ in inspect.signature(test).parameters))  # as `tmp_path`
            except pytest.skip.Exception:
                continue
            n_tests += 1
    assert n_tests > 0
    assert sp.run(package / "example.toml").metrics["epochs"] > 0


def rule_cases():
    """Each copy of a rule compiles anew, so the quick tests take each rule from one release."""
    for release, rules in RULES.items():
        for name in rules:
            is_repeat = release != "c3bd874" and name in RULES["c3bd874"]
            yield pytest.param(release, name, marks=[pytest.mark.slow] if is_repeat else [])


@pytest.mark.parametrize(("release", "name"), list(rule_cases()))
def test_a_copy_of_a_released_rule_learns_the_same(released, install, release, name):
    folder = Path("plugins").rename("their_rules")
    (folder / "__init__.py").write_text("")
    install(released, {})
    ours = getattr(sp.plugins, name)
    file = ours.__module__.rpartition(".")[2]
    theirs = getattr(importlib.import_module(f"their_rules.{file}"), name)
    assert theirs is not ours

    expected = RULES[release][name]
    values = {key: value for key, value in expected["protocol"]["rule"].items() if key != "type"}
    result = sp.run(expected["protocol"] | {"rule": theirs(**values), "record": {"n_trials": 0}})
    np.testing.assert_allclose(result.weights, expected["weights"], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("release", FILES)
def test_every_file_of_the_released_models_can_be_imported(released, install):
    folder = Path("models").rename("their_models")
    (folder / "__init__.py").write_text("")
    install(released, {})
    modules = [".".join(path.with_suffix("").parts) for path in folder.rglob("[!_]*.py")]
    assert len(modules) > 40
    for module in modules:
        importlib.import_module(module)


def model_cases():
    """A copy of a model compiles all its kernels anew, so most of these are slow."""
    quick = [("c3bd874", "tempotron"), ("c3bd874", "dendritic")]
    for release, texts in FILES.items():
        for name in texts:
            found = re.fullmatch(r"runs/([\w-]+)/protocol.toml", name)
            # numba tells function types apart by the names of their arguments' classes, so one
            # process cannot compile two copies of `lif`.
            if found and found[1] != "lif-counts":
                case = release, found[1]
                yield pytest.param(*case, marks=[] if case in quick else [pytest.mark.slow])


@pytest.mark.parametrize(("release", "run"), list(model_cases()))
def test_a_copy_of_a_released_model_learns_the_same(released, install, run):
    folder = Path("models").rename("their_models")
    (folder / "__init__.py").write_text("")
    install(released, {})
    tables = tomllib.loads(Path("runs", run, "protocol.toml").read_text("utf-8"))
    ours = registry.find("model", tables["model"].pop("type"))
    package = ours.__module__.split(".")[2]
    theirs = getattr(importlib.import_module(f"their_models.{package}"), ours.__name__)
    assert theirs is not ours

    tables["model"] = theirs(**tables["model"])
    if "path" in tables["data"]:
        tables["data"]["path"] = "spikes.csv"
    result = sp.run(tables)
    with np.load(f"runs/{run}/state.npz") as state:
        np.testing.assert_allclose(result.weights, state["weights"], rtol=1e-4, atol=1e-6)
    assert len(list((result.save("out") / "figures").iterdir())) > 1
