"""Belief propagation over the binary weights of a discrete tempotron."""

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
    """The messages of one task, which start at zero. Weights are spins of +-1 here."""

    def __init__(self, bins: Bins, threshold: float, synapses: SynapseKind, form: Form) -> None:
        self.graph = graph = build_graph(bins, threshold, synapses)
        self.corrected = form == "corrected"
        self.low_weight = -1.0 if synapses == "+-1" else 0.0
        certain, impossible = decided_patterns(graph)
        self.n_impossible = int(impossible.sum())
        self.open_patterns = np.flatnonzero(~(certain | impossible))
        self.messages = Messages(
            edges=np.zeros(len(graph.edge_inputs), np.float32),
            fields=np.zeros(graph.n_inputs),
            hazards=np.zeros(len(graph.thresholds)),
            pulls=np.zeros(len(graph.labels)),
            curvatures=np.zeros(len(graph.labels)),
        )
        self.fields = self.messages.fields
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
        """Replace the field that acts on each synapse besides the patterns' messages."""
        self.fields += outside - self.outside
        self.outside[:] = outside

    def depolarise(self, divisor: float) -> None:
        """Shrink every message and field."""
        for values in self.arrays.values():
            values /= divisor

    def sweep(self, rng: Rng, step: float = 1.0) -> None:
        """Update every pattern's messages once, in random order."""
        if self.corrected:
            # Half steps, because this negative feedback lags a sweep and would oscillate.
            change = (self.magnetisations() * self.messages.curvatures.sum() - self.reaction) / 2
            self.reaction += change
            self.fields += change
        order = rng.permutation(self.open_patterns)
        with interrupts_deferred():
            sweep(self.graph, self.messages, order, self.corrected, step)

    def converge(self, rng: Rng, step: float, tolerance: float, max_sweeps: int) -> int | None:
        """Sweep until no magnetisation moves by `tolerance`; return the sweeps, or None."""
        for n_sweeps in range(1, max_sweeps + 1):
            before = self.magnetisations()
            self.sweep(rng, step)
            if np.abs(self.magnetisations() - before).max() < tolerance * step:
                return n_sweeps
        return None

    def bin_hazards(self) -> Floats:
        """Return -ln P(silent) by [open pattern, bin], before the pattern's own label is known."""
        return self.messages.hazards.reshape(-1, self.graph.n_bins)[self.open_patterns]

    def entropy(self) -> float:
        """Return the Bethe estimate of ln(number of solutions) / N, valid at a fixed point.

        It is the synapses' entropies plus, for each pattern, ln P(correct) and the divergence of
        the marginals from that pattern's cavity marginals.
        """
        graph, pulls, m = self.graph, self.messages.pulls, self.magnetisations()
        log_norms = np.logaddexp(self.fields, -self.fields)
        hazards = self.bin_hazards().sum(axis=1)
        fire = graph.labels[self.open_patterns]
        total = np.sum(log_norms - m * self.fields)
        total += np.log(-np.expm1(-hazards[fire])).sum() - hazards[~fire].sum()
        variances = 1 - m**2
        all_variance = variances.sum()
        for pattern in self.open_patterns:
            edges = slice(*graph.edge_offsets[pattern : pattern + 2])
            inputs = graph.edge_inputs[edges]
            message = self.messages.edges[edges] - pulls[pattern]
            cavity = self.fields[inputs] - message
            total += np.sum(m[inputs] * message + np.logaddexp(cavity, -cavity) - log_norms[inputs])
            # Every inactive input gets the same small message, -pull.
            total += pulls[pattern] ** 2 / 2 * (all_variance - variances[inputs].sum())
        return float(total / graph.n_inputs)

    def representation_entropy(self) -> float:
        """Return the entropy of which bins fire, summed over the patterns, per synapse."""
        hazards = self.bin_hazards()[self.graph.labels[self.open_patterns]]
        of_bins = (
            scipy.special.entr(np.exp(-hazards)) + scipy.special.entr(-np.expm1(-hazards))
        ).sum(axis=1)
        # Independent bins, less the one outcome in which all of them are silent.
        total = hazards.sum(axis=1)
        firing = -np.expm1(-total)
        of_patterns = (of_bins - total * np.exp(-total)) / firing + np.log(firing)
        return float(of_patterns.sum() / self.graph.n_inputs)
