"""Test whether a recurrent network has stored a pattern.

A *cue* is the pattern with some of its bits flipped. In one *try*, the network starts from a new
cue and runs freely. The try succeeds if the state comes close to the pattern. The pattern is
*retrieved*, and passes the test, if enough tries succeed.
"""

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
from .dynamics import NO_GOAL, NetworkArrays, set_anchor, simulate
from .simulator import RecurrentSimulator

# Threads share the patterns in pieces of about this many.
_PATTERNS_PER_PIECE = 8


@kernel
def _passes(
    network: NetworkArrays,
    pattern: Array,
    activity: Array,
    rng: Rng,
    n_flips: int,
    max_errors: np.int64,
    n_tries: int,
    max_failures: int,
) -> bool:
    """Whether at most `max_failures` of the tries fail.

    A try succeeds once at most `max_errors` neurons differ from the pattern. `activity` is room
    for the states of one try, as [step, neuron].
    """
    size = len(network.state)
    n_visible = len(pattern)
    shuffled = np.arange(n_visible)
    external = np.zeros(size, np.float32)
    set_anchor(network, pattern)  # the state from which `simulate` counts the differences
    n_failures = 0
    for _ in range(n_tries):
        # Write the cue into row 0. A partial shuffle chooses different neurons to flip.
        for i in range(size):
            activity[0, i] = pattern[i] if i < n_visible else network.off
        for k in range(n_flips):
            other = k + int(rng.random() * (n_visible - k))
            shuffled[k], shuffled[other] = shuffled[other], shuffled[k]
            flipped = shuffled[k]
            activity[0, flipped] = 1 + network.off - pattern[flipped]  # exchanges 1 and off
        if n_visible < size:
            # Hold the cue for one step, so that the hidden neurons respond to it.
            for i in range(n_visible):
                external[i] = CLAMP if activity[0, i] > 0 else -CLAMP
            simulate(network, external, activity[:2], rng.random(), NO_GOAL)  # never stops early
            for i in range(size):
                activity[0, i] = activity[1, i]
                external[i] = 0
        if not simulate(network, external, activity, rng.random(), max_errors):
            n_failures += 1
            if n_failures > max_failures:
                return False
    return True


class Criterion(Measure):
    """The base of the measures that test whether patterns are retrieved."""

    models = ("recurrent",)
    axis_labels: ClassVar = {
        "noise": r"share of flipped bits $\chi$",
        "recurrent_input": "recurrent input",
        "retrieved_fraction": "share of the patterns retrieved",
    }

    noise: Probability = 0.1
    """The fraction of a pattern's bits that are flipped in a cue: the basin's width."""
    overlap: Annotated[float, Field(gt=0, le=1)] = STABLE_OVERLAP
    """A try succeeds once the state has this overlap with the pattern: 1 - 2 * errors / N."""
    n_steps: Annotated[int, Field(ge=1, le=10_000)] = 50
    """The time steps that a try may take."""
    n_tries: Count = 100
    """The number of cues that are made from each pattern."""
    success: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The share of its tries that must succeed for a pattern to pass."""

    def passes(
        self, simulator: RecurrentSimulator, pattern: Array, rng: Rng, leeway: float = 1.0
    ) -> bool:
        """Test one pattern. The number of tries that may fail is multiplied by `leeway`."""
        return _passes(
            network=simulator.network,
            pattern=pattern,
            activity=aligned_zeros((self.n_steps + 1, simulator.setup.circuit.size), np.int8),
            rng=rng,
            n_flips=round(self.noise * len(pattern)),
            max_errors=np.int64(errors_within(self.overlap, len(pattern))),
            n_tries=self.n_tries,
            max_failures=int(leeway * (1 - self.success) * self.n_tries + 1e-9),
        )

    def retrieved(self, simulator: RecurrentSimulator, patterns: Array, rng: Rng) -> Bools:
        """Return which patterns pass the test."""
        # With a seed for each pattern, the result does not depend on the number of threads.
        seeds = rng.integers(2**63, size=len(patterns))
        passed = np.empty(len(patterns), bool)

        def test_range(start: int, stop: int) -> None:
            own = RecurrentSimulator(simulator.setup, shares_weights_with=simulator)
            for k in range(start, stop):
                passed[k] = self.passes(own, patterns[k], np.random.default_rng(seeds[k]))

        in_pieces(test_range, n_items=len(patterns), n_pieces=len(patterns) // _PATTERNS_PER_PIECE)
        return passed

    def retrieved_in(self, result: Run, rng: Rng) -> Bools:
        """Return which patterns of a run pass the test, with its final weights."""
        simulator = RecurrentSimulator(result.model.setup(result.state))
        patterns = result.model.visible(result.data, result.state)
        return self.retrieved(simulator, patterns, rng)


class Retrieval(Criterion):
    """Which patterns the network restores from corrupted cues; training stops once all pass."""

    name = "retrieval"

    def measure(self, result: Run, rng: Rng) -> Measurement:
        passed = self.retrieved_in(result, rng)
        metrics = main_metrics(passed)
        metrics["retrieved_fraction"] = float(passed.mean())
        if not result.model.n_hidden:
            metrics["recurrent_input"] = _rms_local_field(result, rng)
        return Measurement(metrics)


def _rms_local_field(result: Run, rng: Rng) -> float:
    """Return the root mean square of the local fields, over all neurons and stored patterns."""
    simulator = RecurrentSimulator(result.model.setup(result.state))
    mean_squares = []
    for pattern in result.data.values:
        fields = simulator.local_fields(pattern, rng)
        mean_squares.append(np.mean(np.square(fields, dtype=np.float64)))
    return float(np.sqrt(np.mean(mean_squares)))


def main_metrics(passed: Bools) -> Metrics:
    """Return the run's `train_error` and `solved`, given which patterns passed."""
    return {"train_error": float(1 - passed.mean()), "solved": bool(passed.all())}
