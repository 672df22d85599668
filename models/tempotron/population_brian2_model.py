"""A population of tempotrons in Brian2, with a copy of it for each trial."""

import dataclasses
from collections.abc import Iterator

import brian2
import numpy as np

from spikeplast.arrays import Bools, Floats
from spikeplast.backends import brian
from spikeplast.binding.tempotron.brian2_model import Drive
from spikeplast.data import Spikes
from spikeplast.limits import count_steps

_MOST_SYNAPSES = 4_000_000


def simulate_potentials(
    weights: Floats,
    spikes: Spikes,
    taus: tuple[float, float],
    dt: float,
    moments: Floats,
    spacing: float,
) -> Iterator[Floats]:
    """Yield [trial, moment, neuron] for some trials at a time."""
    n_steps = count_steps(spacing, dt)
    cost = len(weights) * (len(spikes.times) + len(spikes) * len(moments))
    for trials in np.array_split(
        np.arange(len(spikes)), min(cost // _MOST_SYNAPSES + 1, len(spikes))
    ):
        # Spikes before the first step arrive in it, and those after the last are never seen.
        some = dataclasses.replace(
            spikes.select(trials), t_start=moments[0] - spacing, t_stop=moments[-1]
        )
        drive = Drive.of_spikes(some, *taus, spacing / n_steps)
        yield _simulate(drive, weights, some.times <= moments[-1], n_steps)


def _simulate(drive: Drive, weights: Floats, is_seen: Bools, steps_between: int) -> Floats:
    with brian.settings():
        neurons = drive.group(drive.n_patterns * len(weights), "", "neurons")
        targets = drive.patterns[:, None] * len(weights) + np.arange(len(weights))
        kicks = {
            name: (values * is_seen)[:, None] * weights.T[drive.inputs]
            for name, values in drive.kicks.items()
        }
        inputs = brian.spike_input(drive.steps, targets, neurons, kicks)
        interval = steps_between * drive.dt * brian2.ms
        monitor = brian2.StateMonitor(neurons, "v", record=True, dt=interval, name="monitor")
        network = brian2.Network(neurons, *inputs, monitor)
        # The monitor looks at the start of a step, so the last moment takes one more.
        network.run((drive.n_steps + 0.5) * drive.dt * brian2.ms, namespace={})
        values = np.asarray(monitor.v_[:, 1:])
    brian.require_stable(values, drive.dt)
    return values.reshape(drive.n_patterns, len(weights), -1).transpose(0, 2, 1)
