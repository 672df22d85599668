"""LAL and SGD against NumPy and plain C, and the memory that large tasks take."""

import ctypes
import functools
import math
import subprocess
import sys
from pathlib import Path

import numpy as np

import spikeplast as sp
from spikeplast.backends.random import shuffle
from spikeplast.contracts import Job
from spikeplast.models.dendritic import Dendritic, RandomPatterns
from spikeplast.plugins import LAL, SGD
from .harness import Comparison, Figure, compile_c, fastest, seconds

FASHION = Path("/usr/share/datasets/fashion-mnist")
N_INPUTS = 999
N_BRANCHES = 27
EPOCHS = 100
NUMPY_EPOCHS = 3
# Without its start files, a library cannot switch subnormal numbers off for the whole process.
FAST_MATH = ["-ffast-math", "-nostartfiles"]
# The type of a pattern's values, and the compiler's flags.
C_BUILDS = [
    (np.uint8, []),
    (np.uint8, [*FAST_MATH]),
    (np.float64, ["-DINPUT=double"]),
    (np.float64, ["-DINPUT=double", *FAST_MATH]),
]


class Workload:
    """Epochs from the middle of a training, where most of a run's time goes."""

    def __init__(self, rule, load):
        model = Dendritic(n_inputs=N_INPUTS)
        result = sp.train(model, rule.replace(max_epochs=100), RandomPatterns(load=load))
        self.model = result.model
        self.data = result.data
        self.rule = result.rule.replace(max_epochs=10**6)
        self.start = result.weights
        self.signs = (2 * self.data.labels - 1).astype(np.int8)
        self.step = self.rule.constants(self.model.neuron)["step"]
        self.patterns = {kind: self.data.values.astype(kind) for kind, _ in C_BUILDS}
        # The peers' times leave out the shuffling, while ours includes it.
        order = np.arange(len(self.data), dtype=np.uint32)
        rng = np.random.default_rng(0)
        self.orders = np.empty((EPOCHS, len(order)), np.uint32)
        for epoch in range(EPOCHS):
            shuffle(order, rng)
            self.orders[epoch] = order

    def ours(self, n_epochs):
        trainer = self.model.trainer(Job(self.rule, self.data, np.random.default_rng(0)))
        trainer.rng.bit_generator.state = np.random.default_rng(0).bit_generator.state
        weights = trainer.arrays["weights"][:, : self.start.shape[1]]
        weights[:] = self.start
        assert len(trainer.advance(0, n_epochs)) == n_epochs
        return weights.copy()

    def plain_c(self, library, kind, n_epochs):
        weights = self.start.copy()
        model = self.model
        arrays = weights, self.patterns[kind], self.signs, self.orders
        settings = [getattr(self.rule, key, 0) for key in ("pivot", "sharpness", "leak")]
        library.train(
            *(ctypes.c_void_p(array.ctypes.data) for array in arrays),
            ctypes.c_long(n_epochs * len(self.data)),
            *weights.shape,
            *map(ctypes.c_double, (model.theta_d, model.theta_s, self.step, *settings)),
        )
        return weights

    def numpy(self, n_epochs):
        weights = self.start.copy()
        model = self.model
        rule = self.rule
        g = model.curve
        reach = rule.reach()
        root = math.sqrt(weights.shape[1])
        patterns = self.patterns[np.float64].reshape(-1, *weights.shape)
        signs = self.signs.tolist()
        for index in self.orders[:n_epochs].ravel().tolist():
            pattern = patterns[index]
            sign = signs[index]
            inputs = np.vecdot(weights, pattern) / root - root * model.theta_d
            rise = np.tanh(g.gamma / 2 * np.maximum(inputs - g.x_min, 0))
            total = np.minimum(np.maximum(inputs, 0), g.x_min).sum() + (1 - g.x_min) * rise.sum()
            margin = sign * (total - N_BRANCHES * model.theta_s) / math.sqrt(N_BRANCHES)
            if margin >= reach:
                continue
            if rule.name == "sgd":
                error = sign * self.step / (1 + math.exp(2 * rule.sharpness * margin))
                steps = error / math.sqrt(N_INPUTS) * (g.slope(inputs) + rule.leak)
                np.maximum(weights + steps[:, None] * pattern, 0, out=weights)
            else:
                stability = sign * (inputs - rule.pivot)
                branch = np.where(stability <= 0, stability, -np.inf).argmax()
                moved = weights[branch] + sign * self.step * pattern[branch]
                weights[branch] = np.maximum(moved, 0)
        return weights


def compare(rule, load, libraries):
    first_call = seconds(
        lambda: sp.train(Dendritic(n_inputs=8), rule.replace(max_epochs=1), RandomPatterns(load=1))
    )
    work = Workload(rule, load)
    builds = [functools.partial(work.plain_c, library, kind) for kind, library in libraries]
    for peer in (work.numpy, *builds):
        np.testing.assert_allclose(peer(1), work.ours(1), atol=1e-6)
    calls = {index: functools.partial(build, EPOCHS) for index, build in enumerate(builds)}
    calls |= {"ours": lambda: work.ours(EPOCHS), "numpy": lambda: work.numpy(NUMPY_EPOCHS)}
    times = fastest(calls, rounds=5)
    bytes_plain, bytes_fast, doubles_plain, doubles_fast = (times[k] for k in range(len(builds)))
    return Comparison(
        f"{rule.name}: {EPOCHS} epochs at N = {N_INPUTS}, K = {N_BRANCHES}, load {load}",
        ours=times["ours"],
        peers={
            "NumPy": times["numpy"] * EPOCHS / NUMPY_EPOCHS,
            "plain C": min(bytes_plain, doubles_plain),
            "plain C, -ffast-math": min(bytes_fast, doubles_fast),
        },
        first_call=first_call,
        work={"multiply-add": EPOCHS * len(work.data) * N_INPUTS},
    )


def footprint(workload, model, data, max_epochs):
    """Train in a process of its own, and return its time and peak memory."""
    tables = {
        "model": {"type": "dendritic", **model},
        "data": data,
        "rule": {"type": "sgd", "max_epochs": max_epochs},
    }
    script = (
        "import ast, pathlib, sys, spikeplast\n"
        "print(spikeplast.run(ast.literal_eval(sys.argv[1])).metrics['train_time_s'])\n"
        "print(pathlib.Path('/proc/self/status').read_text().split('VmHWM:')[1].split()[0])"
    )
    output = subprocess.check_output([sys.executable, "-c", script, repr(tables)], text=True)
    time, kibibytes = map(float, output.split())
    return Figure(
        f"sgd: {max_epochs} epochs {workload}", f"{time:.1f} s, {kibibytes / 1024:.0f} MiB at most"
    )


def run():
    source = Path(__file__).with_suffix(".c")
    libraries = [(kind, compile_c(source, *flags)) for kind, flags in C_BUILDS]
    steady = {"decay": 0, "cooldown": 0}
    yield compare(LAL(exploration=0, **steady), 1.5, libraries)
    yield compare(SGD(**steady), 1.1, libraries)
    large = {"n_inputs": 10 * N_INPUTS, "n_branches": 90}
    yield footprint("at N = 9990, K = 90, load 1.1", large, {"type": "random", "load": 1.1}, 20)
    if FASHION.is_dir():
        images = {"type": "images", "path": str(FASHION)}
        yield footprint("on all of Fashion-MNIST", {"n_branches": 49}, images, 20)
