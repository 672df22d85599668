"""Run a recurrent network with given weights on the numba backend.

`NetworkSetup` describes the network for either backend. `RecurrentSimulator` lays it out in the
arrays that the kernels of `dynamics.py` need. A *walk* is a run of the random dynamics from a given
state, without learning.
"""

from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np

from spikeplast.arrays import Array, Rng, State
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.families.recurrent import Circuit
from . import dynamics

Inhibition: TypeAlias = Literal["none", "global", "winner-takes-all", "adaptive-thresholds"]

_INHIBITION_CODES: dict[Inhibition, int] = {
    "none": dynamics.NO_INHIBITION,
    "global": dynamics.GLOBAL_UNIT,
    "winner-takes-all": dynamics.WINNERS,
    "adaptive-thresholds": dynamics.ADAPTIVE,
}


@dataclass(frozen=True)
class NetworkSetup:
    """Everything that defines a network's dynamics."""

    circuit: Circuit
    """The number and the kind of its neurons."""
    inhibition: Inhibition
    state: State
    """`weights` as [post, pre] and `threshold`; for winner-takes-all, also `winners`."""

    @property
    def winners(self) -> tuple[int, int]:
        """The fewest and the most neurons that winner-takes-all leaves active."""
        fewest, most = np.clip(self.state.get("winners", (1, 1)), 1, self.circuit.size - 1)
        return int(fewest), int(most)


class Walker(Protocol):
    """A network on either backend: a `RecurrentSimulator` or a `BrianNetwork`."""

    setup: NetworkSetup

    def walk(self, start: Array, n_steps: int, field: Array, rng: Rng) -> Array:
        """Return the states as [step, neuron], `start` first, under a constant external field."""


class RecurrentSimulator:
    """The network in the compiled dynamics. Each thread needs a simulator of its own.

    It copies the setup's weights and thresholds. To save memory, it can use those of the
    simulator `shares_weights_with` instead.
    """

    def __init__(
        self, setup: NetworkSetup, shares_weights_with: "RecurrentSimulator | None" = None
    ) -> None:
        self.setup = setup
        circuit = setup.circuit
        size = circuit.size
        if shares_weights_with is None:
            outgoing = aligned_zeros((size, size), np.float32)
            outgoing[:] = setup.state["weights"].T
            threshold = aligned_zeros(size, np.float32)
            threshold[:] = setup.state["threshold"]
            feedback = aligned_zeros(size, np.float32)
        else:
            outgoing = shares_weights_with.network.outgoing
            threshold = shares_weights_with.network.threshold
            feedback = shares_weights_with.network.feedback
        fewest_winners, most_winners = setup.winners
        self.network: dynamics.NetworkArrays = dynamics.NetworkArrays(
            outgoing=outgoing,
            threshold=threshold,
            n_visible=circuit.n_visible,
            off=circuit.off,
            gain=float(circuit.gain),
            inhibition=_INHIBITION_CODES[setup.inhibition],
            fewest_winners=fewest_winners,
            most_winners=most_winners,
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
        if shares_weights_with is None:
            dynamics.constrain(self.network)  # makes the weights valid, and fills in `feedback`

    def walk(self, start: Array, n_steps: int, field: Array, rng: Rng) -> Array:
        """Return the states as [step, neuron], `start` first, under a constant external field."""
        size = self.setup.circuit.size
        activity = aligned_zeros((n_steps + 1, size), np.int8)
        activity[0] = start
        external = np.empty(size, np.float32)
        external[:] = field
        dynamics.set_anchor(self.network, activity[0, : self.network.n_visible])
        dynamics.simulate(self.network, external, activity, rng.random(), dynamics.NO_GOAL)
        return activity

    def local_fields(self, state: Array, rng: Rng) -> Array:
        """Return each neuron's local field in this state, without an external field."""
        self.walk(state, n_steps=0, field=np.zeros(1), rng=rng)  # only computes the fields
        return self.network.inputs.copy()
