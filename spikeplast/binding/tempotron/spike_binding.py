"""A tempotron binding whose traces follow from the spikes that reach each synapse."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import brian2
import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.errors import InputError
from .base import Peaks, TempotronBinding
from .observation import Observation
from .options import LinearNeuron
from .self_check import check_onsets, check_potential

_TAUS_REMEMBERED = 10
_STEPS_COMPARED = 5


class Arrivals(NamedTuple):
    """The deliveries of a pattern; those before its first step have negative steps."""

    synapses: Ints
    steps: Ints

    def only(self, kept: Any) -> "Arrivals":
        """Return some of them."""
        return Arrivals(self.synapses[kept], self.steps[kept])


class TempotronSpikeBinding(TempotronBinding):
    """Works on a whole pattern at its end, so that a step costs almost nothing."""

    _last: tuple[float, Floats] | None = None
    """The start of the pattern that was learned last, and what these synapses added to it."""

    def _observer(self) -> Callable[[], None]:
        return self._recorder.record

    def restart(self) -> None:
        super().restart()
        self.log.forget_before(self._next_step() - _TAUS_REMEMBERED * self._membrane.tau_m / 1e3)

    def rewind(self, state: dict[str, Any]) -> None:
        super().rewind(state)
        self._last = None

    def _arrivals(self, seen: Observation) -> Arrivals:
        """A spike acts from the end of the target's step in which it arrives."""
        synapses, times = self.log.arrivals()
        steps = np.floor((times - seen.start) / (seen.dt / 1e3) + 1e-4).astype(np.int64)
        return Arrivals(synapses, steps).only(steps < len(seen.potential))

    def _sum(
        self,
        arrivals: Arrivals,
        weights: Floats,
        seen: Observation,
        membrane: LinearNeuron,
        n_steps: int,
    ) -> Floats:
        first = min(int(arrivals.steps.min(initial=0)), 0)
        synapses, shape = arrivals.synapses, (n_steps - first, self.n_neurons)
        steps, neurons = arrivals.steps - first, self._columns[synapses]
        return membrane.integrate(steps, neurons, weights[synapses], shape, seen.dt)[-first:]

    def _felt(self, seen: Observation) -> Arrivals:
        """Keep the spikes from before the pattern if the neurons start with their PSPs."""
        arrivals, membrane = self._arrivals(seen), self._membrane
        if not (arrivals.steps < 0).any():
            return arrivals
        n_steps, weights = min(_STEPS_COMPARED, len(seen.potential)), self.wiring.weights()
        early = arrivals.only(arrivals.steps < n_steps)
        misfits = [
            np.abs(
                membrane.rest
                + membrane.unit * self._sum(each, weights, seen, membrane, n_steps)
                - seen.potential[:n_steps]
            ).sum()
            for each in (early, early.only(early.steps >= 0))
        ]
        is_at_rest = np.abs(seen.potential[0] - membrane.rest).max() < 0.1 * misfits[0] / n_steps
        return (
            arrivals
            if misfits[0] < misfits[1] and not is_at_rest
            else arrivals.only(arrivals.steps >= 0)
        )

    def added(self, seen: Observation) -> Floats:
        """Return [step, neuron]: what these synapses add to the potential, in SI units."""
        if (
            self._last is not None
            and self._last[0] == seen.start
            and self._last[1].shape == seen.potential.shape
        ):
            return self._last[1]
        weights, membrane = self.wiring.weights(), self._membrane
        return membrane.unit * self._sum(
            self._felt(seen), weights, seen, membrane, len(seen.potential)
        )

    def _other_inputs(self, seen: Observation) -> tuple[list["TempotronSpikeBinding"], list[Any]]:
        """Return the other bindings onto the same neurons, and the inputs that have none."""
        synapses = self.wiring.synapses
        variable = synapses.target.variables[self._options.potential]

        def running(kind: Any) -> list[Any]:
            found = (reference() for reference in kind.__instances__())
            return [x for x in found if x is not None and x.active and x._network == self._network]

        def reaches_us(group: Any) -> bool:
            is_near = group.start < synapses.target.stop and synapses.target.start < group.stop
            return bool(group.variables.get(self._options.potential) is variable and is_near)

        bindings = [
            each
            for each in running(TempotronSpikeBinding)
            if each.wiring.synapses.id != synapses.id and each._recorder.has_run_since(seen.start)
            if reaches_us(target := each.wiring.synapses.target)
            if np.array_equal(each._targets + target.start, self._targets + synapses.target.start)
        ]
        bound = {each.wiring.synapses.id for each in (self, *bindings)}
        inputs = [s for s in running(brian2.Synapses) if s.id not in bound and reaches_us(s.target)]
        inputs += [each for each in running(brian2.PoissonInput) if reaches_us(each._group)]
        equations = synapses.target.equations
        is_driven = equations.is_stochastic or any(
            "t" in each.identifiers for each in equations.values()
        )
        return sorted(bindings, key=lambda each: each.name), inputs + [synapses.target] * is_driven

    def _check(self, seen: Observation) -> bool:
        arrivals, weights = self._arrivals(seen), self.wiring.weights()
        arrivals = arrivals.only(arrivals.steps >= 0)

        def predict(membrane: LinearNeuron) -> Floats:
            return self._sum(arrivals, weights, seen, membrane, len(seen.potential))

        bindings, unknown = self._other_inputs(seen)
        others = sum((each.added(seen) for each in bindings), 0.0 * seen.potential)
        try:
            return check_potential(seen, self._membrane, predict, others)
        except InputError:
            if not unknown:
                raise
        self.note_once(
            f"{unknown[0].name} drives the neuron too, so rest, tau_m and tau_s cannot be checked; "
            "make sure of them, and set check=False"
        )
        source = self.wiring.synapses.source.variables["_spikespace"]
        # Inputs that arrive together with ours cannot be told from them.
        if any(getattr(x, "source", x).variables.get("_spikespace") is source for x in unknown):
            return True
        return check_onsets(
            dataclasses.replace(seen, potential=seen.potential - others),
            self._membrane,
            predict(self._membrane),
        )

    def _peaks(self, seen: Observation) -> Peaks:
        arrivals, membrane = self._felt(seen), self._membrane
        potential = seen.potential
        bindings, unknown = self._other_inputs(seen)
        was_reset = (seen.spiked.any(axis=0) & self._recorder.resets).any()
        if bindings or was_reset:
            own = membrane.unit * self._sum(
                arrivals, self.wiring.weights(), seen, membrane, len(potential)
            )
            self._last = (seen.start, own) if bindings else None
        if was_reset:
            is_after = np.cumsum(seen.spiked, axis=0) - seen.spiked > 0
            if self._options.check and not unknown:
                free = membrane.rest + own + sum(each.added(seen) for each in bindings)
                potential = np.where(is_after, free, potential)
            else:
                potential = np.where(is_after, -np.inf, potential)
        steps, heights = potential.argmax(axis=0), self._height(potential.max(axis=0))

        def traces() -> Floats:
            moments = steps
            # Where the potential never left rest, the inputs are taken at their strongest.
            if (is_flat := heights <= 1e-9).any():
                ones = np.ones(len(self._columns))
                summed = self._sum(arrivals, ones, seen, membrane, len(potential))
                moments = np.where(is_flat, summed.argmax(axis=0), steps)
            lags = (moments[self._columns[arrivals.synapses]] - arrivals.steps) * seen.dt
            return np.bincount(arrivals.synapses, membrane.trace(lags), len(self._columns)).astype(
                float
            )

        return Peaks(heights, traces)
