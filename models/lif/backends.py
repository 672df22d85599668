"""Choose the simulator of a backend, and run it with fixed weights."""

from collections.abc import Callable
from typing import TypeAlias

from spikeplast.arrays import Floats
from spikeplast.contracts import Backend
from spikeplast.data import Spikes
from spikeplast.families.spiking.compiled import CompiledRule
from spikeplast.families.spiking.state import padded
from spikeplast.families.spiking.teacher import Teacher
from .engine import EventSimulator
from .history import History
from .layer_setup import LayerSetup
from .simulator import Answers, LayerSimulator

SimulatorClass: TypeAlias = Callable[
    [LayerSetup, Spikes, Teacher, CompiledRule, History], LayerSimulator
]


def simulator_class(backend: Backend) -> SimulatorClass:
    """Return the class that simulates a population on this backend."""
    if backend == "numba":
        return EventSimulator
    # Brian2 is slow to import, so only a run that uses it should wait for that.
    from .brian2_model import BrianSimulator

    return BrianSimulator


def answers_of(
    setup: LayerSetup,
    spikes: Spikes,
    teacher: Teacher,
    weights: Floats,
    backend: Backend = "numba",
) -> Answers:
    """Simulate every trial with fixed weights, given as [neuron, input]."""
    no_rule = CompiledRule.none(padded(setup.to_flat(weights)))
    simulator = simulator_class(backend)(setup, spikes, teacher, no_rule, History.none())
    return simulator.answer()
