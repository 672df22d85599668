"""Measure what `spikeplast.bind` costs: time a Brian2 network with a bound rule and without.

The network has 1,000 inputs that fire at 10 Hz, and 10 neurons. The trials are either one long run
of the network, or one run each.
"""

import statistics
from collections.abc import Callable, Iterator

import brian2
import numpy as np
from brian2 import Hz, ms, mV

import spikeplast as sp
from spikeplast.backends import brian
from spikeplast.plugins import Gradient
from .harness import Figure, seconds

_N_INPUTS = 1000
_N_NEURONS = 10
_N_TRIALS = 6
_TRIAL = 500 * ms
_ROUNDS = 7
_EQUATIONS = """dv/dt = (6.35 * I - v) / (10*ms) : volt (unless refractory)
dI/dt = -I / (2.5*ms) : volt"""


def job(*, is_bound: bool, is_one_run: bool) -> Callable[[], None]:
    """Return a job that builds the network, binds the rule, and presents every trial."""
    rng = np.random.default_rng(0)
    n_steps = round(float(_N_TRIALS * _TRIAL / (0.1 * ms)))
    n_spikes = int(_N_INPUTS * _N_TRIALS * _TRIAL * 10 * Hz)
    # Brian2 allows an input only one spike in a step.
    spikes = rng.choice(n_steps * _N_INPUTS, n_spikes, replace=False)
    steps, sources = np.divmod(spikes, _N_INPUTS)
    weights = rng.normal(0.05, 0.3, _N_INPUTS * _N_NEURONS)
    delays = rng.uniform(0, 5, len(weights))
    labels = rng.integers(_N_NEURONS, size=_N_TRIALS)

    def work() -> None:
        inputs = brian2.SpikeGeneratorGroup(_N_INPUTS, sources, steps * 0.1 * ms, name="inputs")
        neurons = brian2.NeuronGroup(
            _N_NEURONS,
            _EQUATIONS,
            threshold="v > 13*mV",
            reset="v = 0*mV",
            refractory=2 * ms,
            method="exact",
            name="n",
        )
        synapses = brian2.Synapses(inputs, neurons, "w : volt", on_pre="I += w", name="synapses")
        synapses.connect()
        synapses.w = weights * mV
        synapses.delay = delays * ms
        network = brian2.Network(inputs, neurons, synapses)
        if is_bound:
            binding = sp.bind(
                Gradient(),
                synapses,
                threshold=13 * mV,
                weight_unit=mV,
                duration=_TRIAL,
                labels=labels if is_one_run else None,
            )
            network.add(binding)
        if is_one_run:
            network.run(_N_TRIALS * _TRIAL, namespace={})
        else:
            for label in labels:
                network.run(_TRIAL, namespace={})
                if is_bound:
                    binding.learn(label)
        assert (synapses.w[:] != weights * mV).any() == is_bound

    return work


def run() -> Iterator[Figure]:
    """Yield the median ratio of the two times. The two jobs take turns, so load affects both."""
    for target in ("cython", "numpy"):
        for is_one_run in (True, False):
            bound_job = job(is_bound=True, is_one_run=is_one_run)
            unbound_job = job(is_bound=False, is_one_run=is_one_run)
            bound_times = []
            unbound_times = []
            with brian.settings(target):
                # The first run of each compiles.
                bound_job()
                unbound_job()
                for _ in range(_ROUNDS):
                    bound_times.append(seconds(bound_job))
                    unbound_times.append(seconds(unbound_job))
            ratio = statistics.median(np.divide(bound_times, unbound_times))
            unbound = statistics.median(unbound_times)
            how = "one long run" if is_one_run else "a run for each trial"
            yield Figure(
                f"bound against unbound, 1,000 inputs, 10 neurons, {target}, {how}",
                f"{ratio:.2f} times {unbound:.2f} s",
            )
