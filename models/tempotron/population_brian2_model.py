"""Simulate the potentials of many tempotrons in Brian2, with a copy of each for every trial."""

import dataclasses
from collections.abc import Iterator

import brian2
import numpy as np

from spikeplast.arrays import Bools, Floats
from spikeplast.backends import brian
from spikeplast.binding.tempotron.brian2_model import Drive
from spikeplast.data import Spikes
from spikeplast.limits import count_steps

_MOST_VALUES = 4_000_000


def simulate_potentials(
    weights: Floats,
    spikes: Spikes,
    tau_m: float,
    tau_s: float,
    dt: float,
    moments: Floats,
    spacing: float,
) -> Iterator[Floats]:
    """Yield the potentials as [trial, moment, neuron], for a batch of trials at a time.

    `weights` is [neuron, input]. The moments are the times to read, `spacing` ms apart.
    """
    n_steps = count_steps(spacing, dt)
    # Each neuron needs a synapse for each spike, and a recorded value for each moment.
    n_values = len(weights) * (len(spikes.times) + len(spikes) * len(moments))
    n_batches = min(n_values // _MOST_VALUES + 1, len(spikes))
    for trials in np.array_split(np.arange(len(spikes)), n_batches):
        # Spikes before the first step arrive in it, and those after the last are ignored.
        batch = dataclasses.replace(
            spikes.select(trials), t_start=moments[0] - spacing, t_stop=moments[-1]
        )
        drive = Drive.of_spikes(batch, tau_m, tau_s, spacing / n_steps)
        yield _simulate(drive, weights, batch.times <= moments[-1], n_steps)


def _simulate(drive: Drive, weights: Floats, is_used: Bools, steps_between: int) -> Floats:
    """Run one batch. `is_used` has a flag for each spike, and a moment is every few steps.

    `drive` has each spike's time step, and its `kicks`: what it adds to each variable per weight.
    """
    with brian.settings():
        neurons = drive.group(drive.n_patterns * len(weights), "", "neurons")
        targets = drive.patterns[:, None] * len(weights) + np.arange(len(weights))
        kicks = {
            name: np.where(is_used, values, 0.0)[:, None] * weights.T[drive.inputs]
            for name, values in drive.kicks.items()
        }
        generator, synapses = brian.spike_input(drive.steps, targets, neurons, kicks)
        interval = steps_between * drive.dt * brian2.ms
        monitor = brian2.StateMonitor(neurons, "v", record=True, dt=interval, name="monitor")
        network = brian2.Network(neurons, generator, synapses, monitor)
        # The monitor records at the start of a step, so the last moment needs one more step.
        network.run((drive.n_steps + 0.5) * drive.dt * brian2.ms, namespace={})
        values = np.asarray(monitor.v_[:, 1:])
    brian.require_stable(values, drive.dt)
    return values.reshape(drive.n_patterns, len(weights), -1).transpose(0, 2, 1)
