"""Store what a release writes and ships, for the tests beside this file to open.

    python write_archive.py CHECKOUT ARCHIVE.tar.xz

Run it in an environment that has that release installed. An archive is never written again.
"""

import json
import os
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
SPIKES = {"type": "random", "n_patterns": 8, "duration": "60 ms", "rate": "30 Hz"}
PATTERNS = {"type": "random", "n_patterns": 8}
BINS = {"type": "discrete-tempotron", "n_inputs": 20, "n_bins": 3}
TABLE = {"path": "spikes.csv", "window": ["0 ms", "60 ms"], "folds": 2}

# Each has a model, data, a rule and a file to predict on.
RUNS = {
    "tempotron": ({"type": "tempotron", "n_inputs": 20}, SPIKES, "bpi", "spikes.csv"),
    "three-classes": ({"type": "tempotron"}, TABLE, "gradient", "spikes.csv"),
    "discrete-tempotron": (BINS, PATTERNS, "reinforced-bp", "bins.npz"),
    "hodgkin-huxley": (
        {"type": "hodgkin-huxley", "n_inputs": 20},
        SPIKES,
        "gradient",
        "spikes.csv",
    ),
    "recurrent": ({"type": "recurrent", "n_neurons": 20}, PATTERNS, "dcm", "patterns.npz"),
    "dendritic": ({"type": "dendritic", "n_inputs": 20}, PATTERNS, "sgd", "patterns.npz"),
}
LEARNING = {"model": BINS, "rule": {"type": "bpi", "max_epochs": 40}}
GRID = LEARNING | {"data": PATTERNS, "sweep": {"repeats": 2, "rule.r": [0.1, 0.4, 0.9]}}
WORK = {
    "grid": GRID,
    "file-grid": GRID | {"data": {"path": "bins.npz"}},
    "search": LEARNING
    | {"data": {"type": "random"}, "capacity": {"low": 0.1, "high": 2, "runs": 8}},
    "training": LEARNING | {"data": {"type": "random", "load": 3, "folds": 2}},
}

# Kills the command line after the fourth call of a method, as a machine that goes down would.
KILLED = """
import importlib, os, signal, sys
from spikeplast import checkpoints, cli
module, name, method = sys.argv.pop().split()
cls = getattr(importlib.import_module(module), name)
usual, calls = getattr(cls, method), []
def counted(self, *arguments):
    calls.append(usual(self, *arguments))
    self._interval = 0
    if len(calls) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
setattr(cls, method, counted)
checkpoints._SECONDS_BETWEEN = 0
cli.main()
"""


def write_data():
    rng = np.random.default_rng(0)
    rows = [
        f"{trial},{unit},{rng.uniform(0, 60):.3f},{('car', 'face', 'kiwi')[trial % 3]}\n"
        for trial in range(12)
        for unit in range(20)
    ]
    Path("spikes.csv").write_text("trial,unit,time_ms,label\n" + "".join(rows))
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
    return {name: run[-1] for name, run in RUNS.items()}


def write_work():
    for name, tables in WORK.items():
        Path(f"{name}.toml").write_text(tomli_w.dumps({"format": 1, "seed": 2} | tables))
        sp.run(f"{name}.toml", out=f"finished/{name}", jobs=1)
        is_single = name == "training"
        method = "checkpoints Checkpoints _save" if is_single else "sweep.store Store put"
        options = ["--out", f"unfinished/{name}", "--jobs", "1", f"spikeplast.{method}"]
        killed = subprocess.run([sys.executable, "-c", KILLED, "run", f"{name}.toml", *options])
        assert killed.returncode < 0
        # The lock may name the machine; the system has released it with the process.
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
    checkout, archive = Path(checkout).resolve(), Path(archive).resolve()
    STUDY.mkdir()
    os.chdir(STUDY)
    write_data()
    expected = {"new_data": write_runs(), "rules": learn_with_each_rule()}
    Path("expected/expected.json").write_text(json.dumps(expected))
    write_work()
    spikeplast("new-plugin", "my-rule")
    for pattern in ("README.md", "docs/*.md", "plugins/*.py", "models/**/*.py"):
        for file in checkout.glob(pattern):
            file.relative_to(checkout).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, file.relative_to(checkout))
    with tarfile.open(archive, "x:xz") as packed:
        # Nothing reads the figures back, and they would be most of the archive.
        for path in sorted(Path().rglob("*")):
            if path.is_file() and path.suffix != ".png":
                packed.add(path, filter=lambda entry: entry.replace(uname="", gname="", deep=False))
    shutil.rmtree(STUDY)


if __name__ == "__main__":
    main(*sys.argv[1:])
