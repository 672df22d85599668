"""Store what a release writes and ships, for the tests beside this file to open.

    python write_archive.py CHECKOUT ARCHIVE.tar.xz

Run it in an environment that has that release installed. An archive is never written again, so
this script may follow the newest release.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import tomli_w

import spikeplast as sp
from spikeplast import plugins
from spikeplast.testing import RuleContract

# Run folders hold absolute paths, so the place is fixed.
STUDY = Path("/tmp/study")
SHIPPED = (
    "README.md",
    "docs/*.md",
    "examples/*",
    "models/**/*.py",
    "plugins/*.py",
    "protocols/**/*.toml",
    "protocols/*.csv",
)
SCAFFOLDS = {
    "my-rule": [],
    "my-spiking": ["--family", "spiking"],
    "my-dendritic": ["--family", "dendritic"],
    "my-recurrent": ["--family", "recurrent"],
    "my-model": ["--kind", "model"],
    "my-measure": ["--kind", "measure"],
}

SPIKES = {"type": "random", "n_patterns": 8, "duration": "60 ms", "rate": "30 Hz"}
PATTERNS = {"type": "random", "n_patterns": 8}
BINS = {"type": "discrete-tempotron", "n_inputs": 20, "n_bins": 3}
TABLE = {"path": "spikes.csv", "window": ["0 ms", "60 ms"], "folds": 2}
LAYER = {"type": "lif", "n_inputs": 20, "n_neurons": 2, "threshold": 2, "weights": 0.5}
COUNTS = SPIKES | {"type": "random-counts", "max_count": 2}

# Each has a model, data, a rule and a file to predict on.
RUNS = {
    "tempotron": ({"type": "tempotron", "n_inputs": 20}, SPIKES, "bpi", "spikes.csv"),
    "three-classes": ({"type": "tempotron"}, TABLE, "gradient", "spikes.csv"),
    "softmax": ({"type": "tempotron"}, TABLE, "softmax", "spikes.csv"),
    "discrete-tempotron": (BINS, PATTERNS, "reinforced-bp", "bins.npz"),
    "hodgkin-huxley": (
        {"type": "hodgkin-huxley", "n_inputs": 20},
        SPIKES,
        "gradient",
        "spikes.csv",
    ),
    "lif": (LAYER, SPIKES, "stdp", "spikes.csv"),
    "lif-counts": ({"type": "lif", "n_inputs": 20}, COUNTS, "multi-spike", "counts.csv"),
    "recurrent": ({"type": "recurrent", "n_neurons": 20}, PATTERNS, "dcm", "patterns.npz"),
    "dendritic": ({"type": "dendritic", "n_inputs": 20}, PATTERNS, "sgd", "patterns.npz"),
}
GRAPHS = ("lif", "softmax")

LEARNING = {"model": BINS, "rule": {"type": "bpi", "max_epochs": 40}}
SPIKING = {"model": LAYER, "data": SPIKES, "rule": {"type": "stdp", "max_epochs": 40}}
DECODING = {
    "model": {"type": "tempotron", "n_inputs": 20},
    "data": SPIKES,
    "rule": {"type": "softmax", "max_epochs": 40},
}
GRID = LEARNING | {"data": PATTERNS, "sweep": {"repeats": 2, "rule.r": [0.1, 0.4, 0.9]}}
SWEEPS = {
    "grid": GRID,
    "file-grid": GRID | {"data": {"path": "bins.npz"}},
    "search": LEARNING
    | {"data": {"type": "random"}, "capacity": {"low": 0.1, "high": 2, "runs": 8}},
    "lif-grid": SPIKING | {"sweep": {"repeats": 2, "model.threshold": [1.5, 2, 3]}},
    "softmax-grid": DECODING | {"sweep": {"repeats": 2, "rule.decay": [0.01, 0.1, 1]}},
}
TRAININGS = {
    "training": LEARNING | {"data": {"type": "random", "load": 3, "folds": 2}},
    "lif-training": SPIKING,
    "softmax-training": DECODING,
}

# Kills the command line after some calls of a method, as a machine that goes down would.
KILLED = """
import importlib, os, signal, sys
from spikeplast import cli
from spikeplast.pipeline import checkpoints
module, name, method, n_calls = sys.argv.pop().split()
cls = getattr(importlib.import_module(module), name)
usual, calls = getattr(cls, method), []
def counted(self, *arguments):
    calls.append(usual(self, *arguments))
    self._interval = 0
    if len(calls) == int(n_calls):
        os.kill(os.getpid(), signal.SIGKILL)
setattr(cls, method, counted)
checkpoints._SECONDS_BETWEEN = 0
cli.main()
"""
AFTER_FOUR_RUNS = "spikeplast.sweep.store Store put 4"
AFTER_TWO_CHECKPOINTS = "spikeplast.pipeline.checkpoints Checkpoints _save 2"


def write_data():
    rng = np.random.default_rng(0)
    rows = [
        f"{trial},{unit},{rng.uniform(0, 60):.3f},{('car', 'face', 'kiwi')[trial % 3]}\n"
        for trial in range(12)
        for unit in range(20)
    ]
    Path("spikes.csv").write_text("trial,unit,time_ms,label\n" + "".join(rows))
    counts = "".join(rows).replace("car", "0").replace("face", "1").replace("kiwi", "2")
    Path("counts.csv").write_text("trial,unit,time_ms,label\n" + counts)
    np.savez("bins", patterns=rng.random((8, 20, 3)) < 0.2, label=np.arange(8) % 2)
    np.savez("patterns", patterns=rng.integers(2, size=(8, 20)), label=np.arange(8) % 2)


def spikeplast(*arguments):
    return subprocess.check_output([sys.executable, "-m", "spikeplast", *arguments], text=True)


def write_runs():
    Path("expected").mkdir()
    for name, (model, data, rule, new) in RUNS.items():
        tables = {"model": model, "data": data, "rule": {"type": rule, "max_epochs": 5}}
        sp.run(tables | {"seed": 1, "record": {"n_trials": 2, "dt": "5 ms"}}, out=f"runs/{name}")
        Path(f"expected/{name}.predicted.csv").write_text(
            spikeplast("predict", f"runs/{name}", new)
        )
        sp.export(f"runs/{name}", f"expected/{name}.exported.csv")
    for name in GRAPHS:
        sp.export(f"runs/{name}", f"expected/{name}.nir")
    return {name: run[-1] for name, run in RUNS.items()}


def write_work(name, tables, kill_at):
    Path(f"{name}.toml").write_text(tomli_w.dumps({"format": 1, "seed": 2} | tables))
    sp.run(f"{name}.toml", out=f"finished/{name}", jobs=1)
    options = ["--out", f"unfinished/{name}", "--jobs", "1", kill_at]
    killed = subprocess.run([sys.executable, "-c", KILLED, "run", f"{name}.toml", *options])
    assert killed.returncode < 0
    # These name the machine; the system has released the lock with the process.
    Path(f"unfinished/{name}/.unfinished/lock").write_text("")
    for owner in Path(f"unfinished/{name}/.unfinished").glob("owner-*"):
        owner.unlink()


def learn_with_each_rule():
    learned = {}
    for name in plugins.__all__:
        contract = RuleContract()
        contract.rule = getattr(plugins, name)()
        if name == "MeanFieldDCM":
            contract.task = {"model": {"type": "recurrent", "n_neurons": 20, "n_hidden": 4}}
            contract.task["data"] = PATTERNS
        result = contract._train(max_epochs=2)
        tables = result.experiment.to_tables()
        learned[name] = {"protocol": tables, "weights": result.weights.tolist()}
    return learned


def main(checkout, archive):
    checkout = Path(checkout).resolve()
    archive = Path(archive).resolve()
    STUDY.mkdir()
    os.chdir(STUDY)
    write_data()
    expected = {"new_data": write_runs(), "rules": learn_with_each_rule()}
    Path("expected/expected.json").write_text(json.dumps(expected))
    for name, tables in SWEEPS.items():
        write_work(name, tables, AFTER_FOUR_RUNS)
    for name, tables in TRAININGS.items():
        write_work(name, tables, AFTER_TWO_CHECKPOINTS)
    for name, options in SCAFFOLDS.items():
        spikeplast("new-plugin", name, *options)
    for pattern in SHIPPED:
        for file in checkout.glob(pattern):
            if file.is_file():
                file.relative_to(checkout).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file, file.relative_to(checkout))
    # Nothing reads the figures back, and they would be most of the archive.
    for report in Path().rglob("report.html"):
        report.write_bytes(re.sub(rb"data:image/[^\"]+", b"", report.read_bytes()))
    with tarfile.open(archive, "x:xz") as packed:
        for path in sorted(Path().rglob("*")):
            if path.is_file() and path.suffix not in (".png", ".svg"):
                packed.add(path, filter=lambda entry: entry.replace(uname="", gname="", deep=False))
    shutil.rmtree(STUDY)


if __name__ == "__main__":
    main(*sys.argv[1:])
