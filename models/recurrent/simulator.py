"""A network with given weights, ready to run in numba."""

from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np

from spikeplast.arrays import Array, Rng, State
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.families.recurrent import Circuit
from . import dynamics

Inhibition: TypeAlias = Literal["none", "global", "winner-takes-all", "adaptive-thresholds"]

_CODES: dict[Inhibition, int] = {
    "none": dynamics.NO_INHIBITION,
    "global": dynamics.GLOBAL_UNIT,
    "winner-takes-all": dynamics.WINNERS,
    "adaptive-thresholds": dynamics.ADAPTIVE,
}


@dataclass(frozen=True)
class NetworkSetup:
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

    setup: NetworkSetup

    def walk(self, start: Array, n_steps: int, field: Array, rng: Rng) -> Array:
        """Return the states as [step, neuron], `start` first, under a constant external field."""


class RecurrentSimulator:
    """The compiled dynamics, on weights of its own or, to save memory, on another's."""

    def __init__(self, setup: NetworkSetup, like: "RecurrentSimulator | None" = None) -> None:
        circuit, size = setup.circuit, setup.circuit.size
        self.setup = setup
        if like is None:
            outgoing = aligned_zeros((size, size), np.float32)
            threshold = aligned_zeros(size, np.float32)
            outgoing[:], threshold[:] = setup.state["weights"].T, setup.state["threshold"]
            feedback = aligned_zeros(size, np.float32)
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
            state=aligned_zeros(size, np.int8),
            recurrent=aligned_zeros(size, np.float32),
            anchor=aligned_zeros(size, np.int8),
            anchor_recurrent=aligned_zeros(size, np.float32),
            inputs=aligned_zeros(size, np.float32),
            zeros=aligned_zeros(size, np.int8),
            changed=aligned_zeros(size, np.int64),
            changes=aligned_zeros(size, np.float32),
        )
        if like is None:
            dynamics.constrain(self.network)

    def walk(self, start: Array, n_steps: int, field: Array, rng: Rng) -> Array:
        """Return the states as [step, neuron], `start` first, under a constant external field."""
        activity = aligned_zeros((n_steps + 1, len(self.network.state)), np.int8)
        activity[0] = start
        external = np.empty(activity.shape[1], np.float32)
        external[:] = field
        dynamics.set_anchor(self.network, activity[0, : self.network.n_visible])
        dynamics.simulate(self.network, external, activity, rng.random(), dynamics.NO_GOAL)
        return activity
