"""Online training of the Hodgkin-Huxley neuron, by any rule for a tempotron's real weights."""

import numpy as np

from spikeplast.arrays import Floats, Ints, State
from spikeplast.backends.rule_compiler import require_finite
from spikeplast.contracts import Job
from spikeplast.families.tempotron import Neuron, Presentation, Scale
from spikeplast.families.tempotron.training import OnlineTrainer, compile_update
from spikeplast.psp import PSP
from .cell import E_EXCITATORY, G_LEAK, SPIKE_LEVEL, Batch, BatchResult, Cell
from .kernel import WIDTH
from .kinetics import rest_potential
from .simulation import simulate


class HodgkinHuxleyTrainer(OnlineTrainer):
    """Gives the rule potentials in mV above rest, and the passive membrane's EPSP as the trace."""

    def __init__(self, cell: Cell, job: Job, neuron: Neuron, weights: Floats | None) -> None:
        self.cell, self.spikes, self.backend = cell, job.data, job.backend
        self.rest = rest_potential(cell.g_a)
        self.psp = PSP.of(1 / G_LEAK, cell.tau_synapse)
        self.epsp_height = (E_EXCITATORY - self.rest) / self.psp.gain
        rates = np.bincount(self.spikes.inputs) / (len(self.spikes) * self.spikes.duration)
        scale = Scale(SPIKE_LEVEL - self.rest, self.epsp_height * self.psp.trace_norm(rates))
        super().__init__(job, neuron, scale, weights)
        self.update = compile_update(self.rule, self.constants, tuple(self.state.values()))

    def _simulate(self, patterns: Ints) -> BatchResult:
        batch = Batch.of(self.spikes, self.state["weights"]).only(patterns)
        return simulate(self.cell, batch, self.backend, until_first_spike=True)

    def peaks(self) -> Floats:
        return self._simulate(np.arange(len(self.spikes))).peak - self.rest

    def present(self, first_epoch: int, demanded: Floats, good_enough: int) -> Ints:
        errors = []
        for epoch, robustness in enumerate(demanded, first_epoch):
            errors.append(self._run_epoch(epoch, robustness))
            if errors[-1] <= good_enough:
                break
        return np.array(errors)

    def _run_epoch(self, epoch: int, robustness: float) -> int:
        """Simulate the next patterns side by side; those after an update are simulated again."""
        self.rng.shuffle(self.order)
        n_presented = n_errors = 0
        while n_presented < len(self.order):
            patterns = self.order[n_presented : n_presented + WIDTH]
            outcome = self._simulate(patterns)
            peaks = outcome.peak - self.rest
            for pattern, peak, time in zip(patterns, peaks, outcome.peak_time, strict=True):
                n_presented += 1
                sign = int(self.signs[pattern])
                margin = sign * (peak - self.threshold) - robustness
                if margin <= self.rule.reach():
                    n_errors += int(margin <= 0)
                    traces = self._traces(pattern, time)
                    event = Presentation(sign, peak, self.threshold, margin, epoch, *traces)
                    self.update(self.constants, event, self.rng, *self.state.values())
                    require_finite(self.state, self.rule.name)
                    break
        return n_errors

    def _traces(self, pattern: int, peak_time: float) -> tuple[Ints, Floats]:
        times, inputs = self.spikes.spikes_of(pattern)
        if len(times) and peak_time <= times[0]:
            # No input raised the potential. All traces are 0 there, and nothing could be learned.
            peak_time = min(self.rng.choice(times) + self.cell.tau_synapse, self.spikes.t_stop)
        traces = self.epsp_height * np.bincount(inputs, self.psp(peak_time - times))
        active = np.flatnonzero(traces)
        return active.astype(np.uint32), traces[active].astype(np.float64)

    def learned(self) -> State:
        return super().learned() | {"threshold": np.array(SPIKE_LEVEL)}
