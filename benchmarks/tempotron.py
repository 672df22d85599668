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

# After more epochs, rounding differences lead to different error counts.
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

    first_call = seconds(lambda: start().advance(0, 1))
    origin = start()
    our_errors = ours()

    # The C code gets the decay of both exponentials over the gap after each spike.
    ends = np.append(spikes.times[1:], 0)
    ends[spikes.offsets[1:] - 1] = spikes.t_stop
    decays = np.exp(np.multiply.outer(spikes.times - ends, 1 / np.array(model.time_constants)))
    errors = np.empty(len(our_errors), np.int64)

    def in_c():
        rng = copy.deepcopy(origin.rng)
        order = origin.order.copy()
        state = [values.copy() for values in origin.state.values()]
        arrays = [spikes.offsets, spikes.inputs, decays, origin.signs, order, *state, errors]
        library.train(
            len(spikes),
            n_inputs,
            *(ctypes.c_void_p(array.ctypes.data) for array in arrays),
            ctypes.c_double(model.psp.gain / model.psp.excess),
            ctypes.c_double(rule.rate * origin.constants["weight_scale"]),
            ctypes.c_double(rule.momentum),
            ctypes.c_double(rule.decay),
            len(errors),
            rng.bit_generator.ctypes.next_double,
            rng.bit_generator.ctypes.state,
        )

    times = fastest({"ours": ours, "plain C": in_c})
    # The counts may differ a little: if a potential never rises above rest, only our rule learns.
    np.testing.assert_allclose(errors[:EPOCHS_COMPARED], our_errors[:EPOCHS_COMPARED], rtol=0.01)
    job = f"gradient, N = {n_inputs:,}, load {load}, {len(errors)} epochs from spike times"
    work = {"multiply-add32": 3 * len(errors) * len(spikes.times)}
    return Comparison(job, times.pop("ours"), times, first_call, work)


def run():
    library = compile_c(Path(__file__).with_suffix(".c"))
    yield _compare(library, n_inputs=500, load=2.5, max_epochs=400)
    yield _compare(library, n_inputs=5000, load=1, max_epochs=100)
