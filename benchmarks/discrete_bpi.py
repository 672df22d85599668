"""Discrete BPI against a per-pattern NumPy loop and plain C. All end with the same weights."""

import copy
import ctypes
from pathlib import Path

import numpy as np

from spikeplast.contracts import Job
from spikeplast.models.discrete_tempotron import DiscreteTempotron, RandomBins
from spikeplast.plugins import BPI
from spikeplast.seeds import stream
from .harness import Comparison, compile_c, fastest, seconds

N_INPUTS = 1000
N_BINS = 10
LOAD = 0.7
ROUNDS = 50
SLOW_ROUNDS = 3


def run():
    bins = RandomBins(load=LOAD).generate(N_INPUTS, N_BINS, stream(0, "data"))
    model, rule = DiscreteTempotron().resolve(bins, BPI())

    def start():
        return model.trainer(Job(rule, bins, stream(0, "train")))

    first_call = seconds(lambda: start().advance(0, 1))
    origin = start()
    n_epochs = len(start().advance(0, rule.max_epochs))
    dense = np.stack([bins.matrix(k).T for k in range(len(bins))]).astype(np.float32)
    lists = bins.inputs.astype(np.uint16)
    library = compile_c(Path(__file__).with_suffix(".c"))
    ends = {}

    def fresh():
        weights, hidden = (values.copy() for values in origin.state.values())
        return weights, hidden, origin.order.copy(), copy.deepcopy(origin.rng)

    def ours():
        trainer = start()
        trainer.advance(0, n_epochs)
        trainer.learned()
        ends["ours"] = trainer.state["hidden"]

    def in_numpy():
        weights, hidden, order, rng = fresh()
        weights = weights.astype(np.float32)
        order = order.tolist()
        signs = origin.signs.tolist()
        active = np.split(bins.inputs.astype(np.intp), bins.offsets[1:-1])
        threshold = model.threshold
        r = rule.r
        h_max = rule.h_max
        for _ in range(n_epochs):
            # The same shuffle as ours, from the same random numbers.
            lasts = np.arange(len(order) - 1, 0, -1)
            others = (rng.random(len(lasts)) * (lasts + 1)).astype(int)
            for last, other in zip(lasts.tolist(), others.tolist(), strict=True):
                order[last], order[other] = order[other], order[last]
            for pattern in order:
                levels = dense[pattern].dot(weights)
                sign = signs[pattern]
                peak_bin = levels.argmax()
                margin = sign * (float(levels[peak_bin]) - threshold)
                if margin > 1 or (margin > 0 and rng.random() >= r):
                    continue
                moved = active[pattern * N_BINS + peak_bin]
                if margin > 0:
                    moved = moved[weights[moved] == sign]
                after = sign * np.minimum(sign * hidden[moved] + 2, h_max)
                hidden[moved] = after
                weights[moved] = np.sign(after)
        ends["NumPy"] = hidden

    def in_c():
        weights, hidden, order, rng = fresh()
        arrays = (bins.offsets, lists, origin.signs, order, weights, hidden)
        library.train(
            len(bins),
            N_BINS,
            *(ctypes.c_void_p(array.ctypes.data) for array in arrays),
            ctypes.c_double(model.threshold),
            rule.h_max,
            ctypes.c_double(rule.r),
            n_epochs,
            rng.bit_generator.ctypes.next_double,
            rng.bit_generator.ctypes.state,
        )
        ends["plain C"] = hidden

    times = fastest({"ours": ours, "plain C": in_c}, ROUNDS)
    times |= fastest({"NumPy": in_numpy}, SLOW_ROUNDS)
    for hidden in ends.values():
        np.testing.assert_array_equal(hidden, ends["ours"])
    yield Comparison(
        f"discrete bpi, N = {N_INPUTS}, K = {N_BINS}, load {LOAD}, solved in {n_epochs:,} epochs",
        times.pop("ours"),
        times,
        first_call,
        {"popcount": n_epochs * len(bins) * N_BINS * -(-N_INPUTS // 64)},
    )
