"""Train the Hodgkin-Huxley neuron with any online rule for a tempotron's real weights.

Such a rule needs the peak of the potential, a threshold, and each synapse's trace: what the synapse
added to the peak, per unit of weight. If the neuron fires, the peak is the top of its first spike.
This neuron is not linear, so the trace is an approximation: the excitatory postsynaptic potential
(EPSP) that the synapse's spikes would cause in a passive membrane.

The threshold is SPIKE_LEVEL, 0 mV. The rule sees it, and the peaks, minus the resting potential.
"""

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
    """Simulates the patterns, and calls the rule's compiled `update` from Python.

    `OnlineTrainer` sets `rule`, `rng`, `threshold`, `state` (the arrays that `update` changes),
    `constants` (its parameters), `signs` (+1 to fire, else -1) and `order` (of the patterns).
    """

    def __init__(self, cell: Cell, job: Job, neuron: Neuron, weights: Floats | None) -> None:
        self.cell = cell
        self.spikes = job.data
        self.backend = job.backend
        self.rest = rest_potential(cell.g_a)
        self.psp = PSP.of(tau_m=1 / G_LEAK, tau_s=cell.tau_synapse)  # tau_m = C / g, C = 1 µF/cm².
        # The EPSP's peak, in mV for a weight of 1. It starts with a slope of driving force / C,
        # while `psp` starts with the slope `gain` and peaks at 1.
        self.epsp_height = (E_EXCITATORY - self.rest) / self.psp.gain
        rates = np.bincount(self.spikes.inputs) / (len(self.spikes) * self.spikes.duration)
        # `trace_norm` is the typical length of the vector of traces.
        scale = Scale(
            threshold=SPIKE_LEVEL - self.rest,
            trace_norm=self.epsp_height * self.psp.trace_norm(rates),
        )
        super().__init__(job, neuron, scale, weights)
        self.update = compile_update(self.rule, self.constants, tuple(self.state.values()))

    def _simulate(self, patterns: Ints) -> BatchResult:
        batch = Batch.of(self.spikes, self.state["weights"]).only(patterns)
        return simulate(self.cell, batch, self.backend, until_first_spike=True)

    def peaks(self) -> Floats:
        return self._simulate(np.arange(len(self.spikes))).peak - self.rest

    def present(self, first_epoch: int, required_margins: Floats, target_errors: int) -> Ints:
        errors = []
        for epoch, required_margin in enumerate(required_margins, first_epoch):
            errors.append(self._run_epoch(epoch, required_margin))
            if errors[-1] <= target_errors:
                break
        return np.array(errors)

    def _run_epoch(self, epoch: int, required_margin: float) -> int:
        """Present each pattern once, and count the errors. A missed margin is an error too.

        For speed, the kernel simulates WIDTH patterns side by side.
        """
        self.rng.shuffle(self.order)
        n_presented = 0
        n_errors = 0
        while n_presented < len(self.order):
            patterns = self.order[n_presented : n_presented + WIDTH]
            outcome = self._simulate(patterns)
            peaks = outcome.peak - self.rest
            for pattern, peak, peak_time in zip(patterns, peaks, outcome.peak_time, strict=True):
                n_presented += 1
                sign = int(self.signs[pattern])
                margin = sign * (peak - self.threshold) - required_margin
                if margin > self.rule.reach():  # Correct by so much that the rule does nothing.
                    continue
                if margin <= 0:
                    n_errors += 1
                inputs, traces = self._traces(pattern, peak_time)
                event = Presentation(
                    sign=sign,
                    peak=peak,
                    threshold=self.threshold,
                    margin=margin,
                    epoch=epoch,
                    inputs=inputs,
                    traces=traces,
                )
                self.update(self.constants, event, self.rng, *self.state.values())
                require_finite(self.state, self.rule.name)
                break  # The weights may have changed, so simulate the remaining patterns again.
        return n_errors

    def _traces(self, pattern: int, peak_time: float) -> tuple[Ints, Floats]:
        """Return the inputs whose trace at the peak is not 0, and those traces."""
        times, inputs = self.spikes.spikes_of(pattern)
        if len(times) and peak_time <= times[0]:
            # The peak is before the first input, where all traces are 0 and nothing can be learned.
            # Use a time shortly after a random input spike instead.
            peak_time = min(self.rng.choice(times) + self.cell.tau_synapse, self.spikes.t_stop)
        # `psp` is 0 for the spikes after the peak.
        traces = self.epsp_height * np.bincount(inputs, self.psp(peak_time - times))
        active = np.flatnonzero(traces)
        return active.astype(np.uint32), traces[active].astype(np.float64)

    def learned(self) -> State:
        # The saved threshold is absolute, unlike `self.threshold`.
        return super().learned() | {"threshold": np.array(SPIKE_LEVEL)}
