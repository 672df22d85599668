"""Record a population, whose trials may be too long to keep whole."""

import numpy as np

from spikeplast.arrays import Floats, State
from spikeplast.data import Spikes
from spikeplast.data.recording import Record, Recorded, Signal, Train
from spikeplast.errors import note
from spikeplast.families.spiking.compiled import CompiledRule, padded
from spikeplast.families.spiking.teacher import Teacher
from .engine import EventSimulator
from .history import History
from .layer_setup import LayerSetup

_MOST_VALUES = 2_000_000
# NIX writes each channel as an array of its own, slowly.
_MOST_POTENTIALS = 100
_MOST_WEIGHTS = 32


def count_samples(spikes: Spikes, options: Record, n_neurons: int) -> int:
    """Return the samples of a trial's potential; they stop early unless it is asked for by name."""
    count = int(spikes.duration / options.dt + 1e-9) + 1
    if options.variables is None:
        return min(count, max(_MOST_VALUES // n_neurons, 1))
    return count if "potential" in options.variables else 0


def record_trials(
    circuit: LayerSetup, weights: Floats, spikes: Spikes, options: Record
) -> list[Recorded]:
    """Simulate each trial with learning off."""
    fixed = CompiledRule.none(padded(circuit.flat(weights)))
    simulator = EventSimulator(circuit, spikes, Teacher(), fixed, History.none())
    answers, is_asked = simulator.answer(), options.variables is not None
    n_samples = count_samples(spikes, options, circuit.n_neurons)
    samples = spikes.t_start + options.dt * np.arange(n_samples)
    n_channels = circuit.n_neurons if is_asked else min(circuit.n_neurons, _MOST_POTENTIALS)
    has_input = is_asked or np.diff(spikes.offsets).max() <= _MOST_VALUES
    kept = {
        "no input spikes": not has_input,
        f"the first {n_samples * options.dt:g} ms of the potential": (
            not is_asked and samples[-1] + 2 * options.dt <= spikes.t_stop
        ),
        f"the potentials of the first {n_channels} neurons": n_channels < circuit.n_neurons,
    }
    if any(kept.values()):
        note(
            f"to stay small, the recording has {' and '.join(filter(kept.get, kept))}; what "
            "record.variables names is kept whole"
        )
    trials = []
    for trial in range(len(spikes)):
        fired = slice(*answers.offsets[trial : trial + 2])
        trains = {"input": Train(*spikes.spikes_of(trial))} if has_input else {}
        trains["output"] = Train(answers.trains.times[fired], answers.trains.neurons[fired])
        signals = {}
        if n_samples:
            values = simulator.potential(trial, samples)[:, :n_channels]
            signals["potential"] = Signal(values, float(options.dt))
        trials.append(Recorded(spikes.t_start, spikes.t_stop, trains, signals))
    return trials


def some_history(state: State) -> State:
    """Return the course of a few weights, spread evenly over those that the state follows."""
    if "weight_history" not in state:
        return {}
    count = state["weight_history"].shape[1]
    chosen = np.linspace(0, count - 1, min(count, _MOST_WEIGHTS)).round().astype(int)
    return {
        "weight_history": state["weight_history"][:, chosen],
        "weight_history_ms": state["weight_history_ms"],
        "weight_history_synapses": state["weight_history_synapses"][chosen],
    }
