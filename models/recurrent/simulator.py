"""A network with given weights, ready to run in numba."""

from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np

from spikeplast.arrays import Array, State
from spikeplast.families.recurrent import Circuit

from . import dynamics
from .vectors import allocate

Inhibition: TypeAlias = Literal["none", "global", "winner-takes-all", "adaptive-thresholds"]

_CODES: dict[Inhibition, int] = {
    "none": dynamics.NO_INHIBITION,
    "global": dynamics.GLOBAL_UNIT,
    "winner-takes-all": dynamics.WINNERS,
    "adaptive-thresholds": dynamics.ADAPTIVE,
}


@dataclass(frozen=True)
class Setup:
    """All that defines a network's dynamics."""

    circuit: Circuit
    inhibition: Inhibition
    state: State

    @property
    def winners(self) -> tuple[int, int]:
        """The fewest and the most neurons that winner-takes-all leaves active."""
        fewest, most = np.clip(self.state.get("winners", (1, 1)), 1, self.circuit.size - 1)
        return int(fewest), int(most)


class Walker(Protocol):
    """A network on either backend."""

    def walk(self, start: Array, n_steps: int, field: Array, rng: np.random.Generator) -> Array:
        """Return the states as [step, neuron], `start` first, under a constant external field."""


class Simulator:
    """The compiled dynamics, on weights of its own or, to save memory, on another's."""

    def __init__(self, setup: Setup, like: "Simulator | None" = None) -> None:
        circuit, size = setup.circuit, setup.circuit.size
        self.setup = setup
        if like is None:
            outgoing, threshold = allocate(np.float32, size, size), allocate(np.float32, size)
            outgoing[:], threshold[:] = setup.state["weights"].T, setup.state["threshold"]
            feedback = allocate(np.float32, size)
        else:
            shared = like.network
            outgoing, threshold, feedback = shared.outgoing, shared.threshold, shared.feedback
        self.network: dynamics.Network = dynamics.Network(
            outgoing=outgoing,
            threshold=threshold,
            n_visible=circuit.n_visible,
            off=circuit.off,
            gain=float(circuit.gain),
            inhibition=_CODES[setup.inhibition],
            winners=setup.winners,
            feedback=feedback,
            state=allocate(np.int8, size),
            recurrent=allocate(np.float32, size),
            anchor=allocate(np.int8, size),
            anchor_recurrent=allocate(np.float32, size),
            inputs=allocate(np.float32, size),
            zeros=allocate(np.int8, size),
            changed=allocate(np.int64, size),
            changes=allocate(np.float32, size),
        )
        if like is None:
            dynamics.constrain(self.network)

    def walk(self, start: Array, n_steps: int, field: Array, rng: np.random.Generator) -> Array:
        """Return the states as [step, neuron], `start` first, under a constant external field."""
        activity = allocate(np.int8, n_steps + 1, len(self.network.state))
        activity[0] = start
        external = np.empty(activity.shape[1], np.float32)
        external[:] = field
        dynamics.drop_anchor(self.network, activity[0, : self.network.n_visible])
        dynamics.simulate(self.network, external, activity, rng.random(), dynamics.NO_GOAL)
        return activity
