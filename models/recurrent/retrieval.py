"""The test that a pattern is stored: the network returns to it from corrupted cues."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Bools, Rng
from spikeplast.backends.jit import kernel
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.backends.threads import in_pieces
from spikeplast.contracts import Measure, Measurement, Metrics, Run
from spikeplast.families.recurrent.rule import CLAMP, STABLE_OVERLAP, errors_within
from spikeplast.parameters import Count, Probability
from .dynamics import NO_GOAL, Network, set_anchor, simulate
from .simulator import RecurrentSimulator

_PATTERNS_PER_PIECE = 8


@kernel
def _passes(
    network: Network,
    pattern: Array,
    activity: Array,
    rng: Rng,
    n_flips: int,
    goal: int,
    n_tries: int,
    n_allowed: int,
) -> bool:
    """Whether at most `n_allowed` of the tries fail to come within `goal` errors of the pattern."""
    size, n_visible = len(network.state), len(pattern)
    order, field = np.arange(n_visible), np.zeros(size, np.float32)
    set_anchor(network, pattern)
    n_failed = 0
    for _ in range(n_tries):
        for i in range(size):
            activity[0, i] = pattern[i] if i < n_visible else network.off
        for k in range(n_flips):
            other = k + int(rng.random() * (n_visible - k))
            order[k], order[other] = order[other], order[k]
            activity[0, order[k]] = 1 + network.off - pattern[order[k]]
        if n_visible < size:
            # Hidden neurons first see the cue, so that they too start from it.
            for i in range(n_visible):
                field[i] = CLAMP if activity[0, i] > 0 else -CLAMP
            simulate(network, field, activity[:2], rng.random(), NO_GOAL)
            for i in range(size):
                activity[0, i], field[i] = activity[1, i], 0
        n_failed += not simulate(network, field, activity, rng.random(), goal)
        if n_failed > n_allowed:
            return False
    return True


class Criterion(Measure):
    """When a pattern counts as retrieved."""

    models = ("recurrent",)
    axis_labels: ClassVar = {
        "noise": r"share of flipped bits $\chi$",
        "recurrent_input": "recurrent input",
        "retrieved_fraction": "share of the patterns retrieved",
    }

    noise: Probability = 0.1
    """The fraction of a pattern's bits that are flipped in a cue: the basin's width."""
    overlap: Annotated[float, Field(gt=0, le=1)] = STABLE_OVERLAP
    """A try succeeds once the state is this close: 1 - 2 * errors / N."""
    n_steps: Annotated[int, Field(ge=1, le=10_000)] = 50
    """The time steps that a try may take."""
    n_tries: Count = 100
    """The cues made from each pattern."""
    success: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The share of its tries that must succeed for a pattern to pass."""

    def passes(
        self, simulator: RecurrentSimulator, pattern: Array, rng: Rng, leeway: float = 1.0
    ) -> bool:
        """Test one pattern, allowing it the share `leeway` of the usual failures."""
        activity = aligned_zeros((self.n_steps + 1, simulator.setup.circuit.size), np.int8)
        n_flips = round(self.noise * len(pattern))
        goal = errors_within(self.overlap, len(pattern))
        n_allowed = int(leeway * (1 - self.success) * self.n_tries + 1e-9)
        network = simulator.network
        return _passes(network, pattern, activity, rng, n_flips, goal, self.n_tries, n_allowed)

    def retrieved(self, simulator: RecurrentSimulator, patterns: Array, rng: Rng) -> Bools:
        """Test every pattern; each has a random stream of its own, whichever thread takes it."""
        seeds = rng.integers(2**63, size=len(patterns))
        passed = np.empty(len(patterns), bool)

        def work(start: int, stop: int) -> None:
            own = RecurrentSimulator(simulator.setup, like=simulator)
            for k in range(start, stop):
                passed[k] = self.passes(own, patterns[k], np.random.default_rng(seeds[k]))

        in_pieces(work, len(patterns), len(patterns) // _PATTERNS_PER_PIECE)
        return passed

    def retrieved_in(self, result: Run, rng: Rng) -> Bools:
        """Test the patterns of a run on its final weights."""
        simulator = RecurrentSimulator(result.model.setup(result.state))
        return self.retrieved(simulator, result.model.visible(result.data, result.state), rng)


class Retrieval(Criterion):
    """Which patterns the network restores from corrupted cues; training stops once all pass."""

    name = "retrieval"

    def measure(self, result: Run, rng: Rng) -> Measurement:
        passed = self.retrieved_in(result, rng)
        metrics = {"retrieved_fraction": float(passed.mean())}
        if not result.model.n_hidden:
            simulator, squares = RecurrentSimulator(result.model.setup(result.state)), []
            for pattern in result.data.values:
                simulator.walk(pattern, 0, np.zeros(1), rng)
                squares.append(np.mean(np.square(simulator.network.inputs, dtype=np.float64)))
            metrics["recurrent_input"] = float(np.sqrt(np.mean(squares)))
        return Measurement(verdict(passed) | metrics)


def verdict(passed: Bools) -> Metrics:
    """Return the run's main metrics, given which patterns passed."""
    return {"train_error": float(1 - passed.mean()), "solved": bool(passed.all())}
