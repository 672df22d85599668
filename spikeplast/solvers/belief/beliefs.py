"""The state of belief propagation for one task, and the entropies that follow from it.

The task is to find binary weights with which a discrete tempotron answers all patterns correctly
(Baldassi, Braunstein and Zecchina 2013). Belief propagation estimates how each weight is
distributed among these solutions.

- A spin is a weight written as +1 or -1, and its magnetisation is its mean over the solutions.
- A message is what one pattern tells one synapse about its spin. A sweep updates all messages once.
- A synapse's field is the sum of its messages. Its magnetisation is tanh(field).
- Its cavity field for a pattern is the field without that pattern's message.
- A time bin's hazard is -ln P(the bin stays silent).

The standard form is eqs. 2 to 9. The corrected form (eqs. 11 to 13) also accounts for the inputs'
common mean. It uses each pattern's pull and curvature: the first and the second derivative of
ln P(correct answer) by the sum of all spins. docs/belief-propagation.md derives it.
"""

from typing import Literal, TypeAlias

import numpy as np
import scipy

from spikeplast.arrays import Floats, Rng, State
from spikeplast.backends.jit import interrupts_deferred
from spikeplast.data import Bins
from spikeplast.families.tempotron.rule import SynapseKind
from .graph import build_graph, decided_patterns
from .messages import Messages, sweep

Form: TypeAlias = Literal["standard", "corrected"]


class Beliefs:
    """The messages and fields of one task. They start at zero."""

    def __init__(self, bins: Bins, threshold: float, synapses: SynapseKind, form: Form) -> None:
        graph = build_graph(bins, threshold, synapses)
        self.graph = graph
        self.corrected = form == "corrected"
        self.low_weight = -1.0 if synapses == "+-1" else 0.0
        # A pattern whose answer does not depend on the weights sends no messages.
        certain, impossible = decided_patterns(graph)
        self.n_impossible = int(impossible.sum())
        self.undecided_patterns = np.flatnonzero(~(certain | impossible))
        self.messages = Messages(
            edges=np.zeros(len(graph.edge_inputs), np.float32),
            fields=np.zeros(graph.n_inputs),
            hazards=np.zeros(len(graph.thresholds)),
            pulls=np.zeros(len(graph.labels)),
            curvatures=np.zeros(len(graph.labels)),
        )
        self.fields = self.messages.fields
        # The fields include two more terms: the external field that a rule sets with `impose`, and
        # the reaction of the corrected form, which is magnetisation times summed curvature.
        self.outside = np.zeros(graph.n_inputs)
        self.reaction = np.zeros(graph.n_inputs)
        self.arrays: State = {
            **self.messages._asdict(),
            "outside": self.outside,
            "reaction": self.reaction,
        }

    def magnetisations(self) -> Floats:
        """Return the mean of each spin."""
        return np.tanh(self.fields)

    def impose(self, outside: Floats) -> None:
        """Replace the external field of each synapse."""
        self.fields += outside - self.outside
        self.outside[:] = outside

    def depolarise(self, divisor: float) -> None:
        """Divide every message and field, which moves the magnetisations towards 0."""
        for values in self.arrays.values():
            values /= divisor

    def sweep(self, rng: Rng, step: float = 1.0) -> None:
        """Move each pattern's messages by the fraction `step` to their new values, in turn."""
        if self.corrected:
            # The reaction is a negative feedback with a delay of one sweep. It moves only half of
            # the way, because it would oscillate otherwise.
            target = self.magnetisations() * self.messages.curvatures.sum()
            change = (target - self.reaction) / 2
            self.reaction += change
            self.fields += change
        order = rng.permutation(self.undecided_patterns)
        with interrupts_deferred():
            sweep(self.graph, self.messages, order, self.corrected, step)

    def converge(self, rng: Rng, step: float, tolerance: float, max_sweeps: int) -> int | None:
        """Sweep until no magnetisation would move by `tolerance` in a full step.

        Return the number of sweeps, or None if `max_sweeps` were not enough.
        """
        for n_sweeps in range(1, max_sweeps + 1):
            before = self.magnetisations()
            self.sweep(rng, step)
            if np.abs(self.magnetisations() - before).max() < tolerance * step:
                return n_sweeps
        return None

    def bin_hazards(self) -> Floats:
        """Return the hazards as [undecided pattern, bin], under each pattern's cavity fields."""
        return self.messages.hazards.reshape(-1, self.graph.n_bins)[self.undecided_patterns]

    def entropy(self) -> float:
        """Return the Bethe estimate of ln(number of solutions) / N, valid at a fixed point.

        It is the sum of the synapses' entropies and, for each pattern, of ln P(correct answer) and
        the Kullback-Leibler divergence of the spins' distributions from their cavity distributions.
        """
        graph = self.graph
        m = self.magnetisations()
        log_norms = np.logaddexp(self.fields, -self.fields)  # ln(2 cosh(field))
        total = np.sum(log_norms - m * self.fields)

        hazards = self.bin_hazards().sum(axis=1)
        should_fire = graph.labels[self.undecided_patterns]
        total += np.log(-np.expm1(-hazards[should_fire])).sum() - hazards[~should_fire].sum()

        variances = 1 - m**2
        total_variance = variances.sum()
        for pattern in self.undecided_patterns:
            edges = slice(graph.edge_offsets[pattern], graph.edge_offsets[pattern + 1])
            inputs = graph.edge_inputs[edges]
            pull = self.messages.pulls[pattern]
            message = self.messages.edges[edges] - pull
            cavity = self.fields[inputs] - message
            total += np.sum(m[inputs] * message + np.logaddexp(cavity, -cavity) - log_norms[inputs])
            # Each inactive input gets the small message -pull. This is their divergence, to second
            # order.
            total += pull**2 / 2 * (total_variance - variances[inputs].sum())
        return float(total / graph.n_inputs)

    def representation_entropy(self) -> float:
        """Return the entropy of which bins fire, summed over the patterns, per synapse."""
        # In a pattern that should stay silent no bin fires, so its entropy is 0.
        hazards = self.bin_hazards()[self.graph.labels[self.undecided_patterns]]
        entr = scipy.special.entr  # -p ln p
        independent = (entr(np.exp(-hazards)) + entr(-np.expm1(-hazards))).sum(axis=1)
        # That is the entropy of independent bins. Remove the outcome in which all are silent.
        total_hazard = hazards.sum(axis=1)
        p_fires = -np.expm1(-total_hazard)
        entropies = (independent - total_hazard * np.exp(-total_hazard)) / p_fires + np.log(p_fires)
        return float(entropies.sum() / self.graph.n_inputs)
