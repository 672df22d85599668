"""A Brian2 network of 1,000 inputs and 10 neurons, with a bound rule and without."""

import statistics
from collections.abc import Callable, Iterator

import brian2
import numpy as np
from brian2 import Hz, ms, mV

import spikeplast as sp
from spikeplast.backends import brian
from spikeplast.plugins import Gradient
from .harness import Figure, seconds

_N_INPUTS, _N_NEURONS, _N_TRIALS, _TRIAL = 1000, 10, 6, 500 * ms
_ROUNDS = 7
_EQUATIONS = """dv/dt = (6.35 * I - v) / (10*ms) : volt (unless refractory)
dI/dt = -I / (2.5*ms) : volt"""


def job(*, is_bound: bool, is_one_run: bool) -> Callable[[], None]:
    """Return a job that builds the network, binds the rule, and presents every trial."""
    rng = np.random.default_rng(0)
    n_steps = round(float(_N_TRIALS * _TRIAL / (0.1 * ms)))
    spikes = rng.choice(n_steps * _N_INPUTS, int(_N_INPUTS * _N_TRIALS * _TRIAL * 10 * Hz), False)
    steps, sources = np.divmod(spikes, _N_INPUTS)
    weights = rng.normal(0.05, 0.3, _N_INPUTS * _N_NEURONS)
    delays, labels = rng.uniform(0, 5, len(weights)), rng.integers(_N_NEURONS, size=_N_TRIALS)

    def work() -> None:
        inputs = brian2.SpikeGeneratorGroup(_N_INPUTS, sources, steps * 0.1 * ms, name="inputs")
        spiking = {"threshold": "v > 13*mV", "reset": "v = 0*mV", "refractory": 2 * ms}
        neurons = brian2.NeuronGroup(_N_NEURONS, _EQUATIONS, method="exact", name="n", **spiking)
        synapses = brian2.Synapses(inputs, neurons, "w : volt", on_pre="I += w", name="synapses")
        synapses.connect()
        synapses.w, synapses.delay = weights * mV, delays * ms
        network = brian2.Network(inputs, neurons, synapses)
        if is_bound:
            options = {"threshold": 13 * mV, "weight_unit": mV, "duration": _TRIAL}
            binding = sp.bind(
                Gradient(), synapses, labels=labels if is_one_run else None, **options
            )
            network.add(binding)
        for label in labels[: 1 if is_one_run else None]:
            network.run(_TRIAL * (_N_TRIALS if is_one_run else 1), namespace={})
            if is_bound and not is_one_run:
                binding.learn(label)
        assert (synapses.w[:] != weights * mV).any() == is_bound

    return work


def run() -> Iterator[Figure]:
    """Yield the median ratio of runs in turns, after one of each that compiles."""
    for target in ("cython", "numpy"):
        for is_one_run in (True, False):
            jobs = [job(is_bound=each, is_one_run=is_one_run) for each in (True, False)]
            with brian.settings(target):
                times = [[seconds(each) for each in jobs] for _ in range(_ROUNDS + 1)][1:]
            ratio = statistics.median(bound / unbound for bound, unbound in times)
            unbound = statistics.median(each[1] for each in times)
            how = "one long run" if is_one_run else "a run for each trial"
            yield Figure(
                f"bound against unbound, 1,000 inputs, 10 neurons, {target}, {how}",
                f"{ratio:.2f} times {unbound:.2f} s",
            )
