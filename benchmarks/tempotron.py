"""A whole training by the tempotron rule, from spike times, against the same rule in plain C."""

import copy
import ctypes
from pathlib import Path

import numpy as np

from spikeplast.contracts import Job
from spikeplast.models.tempotron import RandomSpikes, Tempotron
from spikeplast.plugins import Gradient
from spikeplast.seeds import stream
from .harness import Comparison, compile_c, fastest, seconds

# Later, rounding has grown into different errors.
EPOCHS_COMPARED = 10


def _compare(library, n_inputs, load, max_epochs):
    spikes = RandomSpikes(load=load).generate(n_inputs, stream(0, "data"))
    model, rule = Tempotron().resolve(spikes, Gradient())
    spikes = model.prepare(spikes)

    def start():
        return model.trainer(Job(rule, spikes, stream(0, "train")))

    def ours():
        trainer = start()
        curve = trainer.advance(0, max_epochs)
        trainer.learned()
        return np.round(curve * len(spikes))

    first_call, origin, our_errors = seconds(lambda: start().advance(0, 1)), start(), ours()
    ends = np.append(spikes.times[1:], 0)
    ends[spikes.offsets[1:] - 1] = spikes.t_stop
    decays = np.exp(np.multiply.outer(spikes.times - ends, 1 / np.array(model.time_constants)))
    height, errors = model.psp.gain / model.psp.excess, np.empty(len(our_errors), np.int64)
    numbers = height, rule.rate * origin.constants["weight_scale"], rule.momentum, rule.decay

    def in_c():
        rng, *state = copy.deepcopy((origin.rng, origin.order, *origin.state.values()))
        arrays = spikes.offsets, spikes.inputs, decays, origin.signs, *state, errors
        library.train(
            len(spikes),
            n_inputs,
            *(ctypes.c_void_p(array.ctypes.data) for array in arrays),
            *map(ctypes.c_double, numbers),
            len(errors),
            rng.bit_generator.ctypes.next_double,
            rng.bit_generator.ctypes.state,
        )

    times = fastest({"ours": ours, "plain C": in_c})
    # At rest the peer learns nothing, where we take the traces at their maximum.
    np.testing.assert_allclose(errors[:EPOCHS_COMPARED], our_errors[:EPOCHS_COMPARED], rtol=0.01)
    job = f"gradient, N = {n_inputs:,}, load {load}, {len(errors)} epochs from spike times"
    work = {"multiply-add32": 3 * len(errors) * len(spikes.times)}
    return Comparison(job, times.pop("ours"), times, first_call, work)


def run():
    library = compile_c(Path(__file__).with_suffix(".c"))
    yield _compare(library, 500, 2.5, 400)
    yield _compare(library, 5000, 1, 100)
