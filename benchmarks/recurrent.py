"""DCM training against NumPy/BLAS, Brian2 and NEST, and its memory at N = 4,000."""

import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from spikeplast.backends.threads import one_thread
from spikeplast.contracts import Job
from spikeplast.data import Patterns
from spikeplast.models import Recurrent
from spikeplast.models.recurrent.brian2_model import RecurrentBrianTrainer
from spikeplast.plugins import DCM
from .harness import Comparison, Figure, fastest, seconds
from .recurrent_peers import nest_seconds_per_step, train_in_numpy

SIZE = 400
# The default presentation: an initial phase and three windows of two, with 20 steps in each phase.
STEPS_PER_PATTERN = 140
# Brian2 is timed on this many patterns only.
_SLOW_PATTERNS = 3

_LARGE_RUN = """
import spikeplast as sp
result = sp.run({
    "model": {"type": "recurrent", "n_neurons": 4000},
    "data": {"type": "random", "n_patterns": 20},
    "rule": {"type": "dcm"},
    "measure": [{"type": "retrieval", "noise": 0.1, "n_tries": 10}],
})
assert result.metrics["solved"]
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(f"{result.metrics['train_time_s']:.1f} s, {int(peak) / 1e6:.2f} GB")
"""


def _trainer(patterns):
    data = Patterns.from_array(patterns)
    model, rule = Recurrent().resolve(data, DCM())
    job = Job(rule, model.prepare(data), np.random.default_rng(1))
    return model.trainer(job), job


def _train(patterns, n_epochs):
    trainer, _ = _trainer(patterns)
    for epoch in range(n_epochs):
        trainer.present(epoch)
    return trainer


def _require_alike(ours, theirs, patterns):
    """Random numbers differ, so compare the mean margins, and the correlation of the weights."""
    our_margin = np.mean(patterns * (patterns @ ours.T))
    their_margin = np.mean(patterns * (patterns @ theirs.T))
    assert abs(our_margin / their_margin - 1) < 0.1, (our_margin, their_margin)
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.8


def _brian2_seconds_per_pattern(patterns, trained):
    """Time further training from our final weights, minus the fixed cost of starting a run."""
    _, job = _trainer(patterns)
    trainer = RecurrentBrianTrainer(job, trained.simulator.setup, patterns[:1], "cython")
    trainer.present(0)
    start_up = seconds(lambda: trainer.present(0))
    trainer.patterns = patterns[: _SLOW_PATTERNS + 1]
    began = time.perf_counter()
    error = trainer.present(0)
    assert error < 0.01
    return (time.perf_counter() - began - start_up) / _SLOW_PATTERNS


def _compare(load, n_epochs) -> Comparison:
    rng = np.random.default_rng(0)
    patterns = rng.choice(np.int8([-1, 1]), (round(load * SIZE), SIZE))
    first_call = seconds(lambda: _train(patterns, 1))
    trained = _train(patterns, n_epochs)
    rule = trained.rule
    weights = trained.state["weights"]
    theirs = []
    times = fastest(
        {
            "ours": lambda: _train(patterns, n_epochs),
            "NumPy/BLAS float32": lambda: theirs.append(train_in_numpy(patterns, rule, n_epochs)),
        },
        rounds=3,
    )
    _require_alike(weights, theirs[0], patterns)
    n_shown = n_epochs * len(patterns)
    times["Brian2 Cython (extrapolated)"] = n_shown * _brian2_seconds_per_pattern(patterns, trained)
    nest = nest_seconds_per_step(weights, trained.state["threshold"], patterns[0], rule)
    if nest is not None:
        name = "NEST ginzburg_neuron (asynchronous, no learning, extrapolated)"
        times[name] = n_shown * STEPS_PER_PATTERN * nest
    workload = f"DCM, N = {SIZE}, load {load}, {n_epochs} epochs from zero weights"
    return Comparison(workload, ours=times.pop("ours"), peers=times, first_call=first_call)


def run() -> Iterator[Comparison | Figure]:
    """Time the epochs that it takes to store each load; no side runs the retrieval test."""
    with one_thread():
        yield _compare(0.15, 30)
        yield _compare(0.4, 20)
    if sys.platform == "linux":
        command = [sys.executable, "-c", _LARGE_RUN]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        yield Figure("DCM, N = 4,000, 20 patterns until retrieved", done.stdout.strip())
