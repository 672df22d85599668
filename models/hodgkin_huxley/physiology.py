"""Two measures of the Hodgkin-Huxley neuron that need no data and no weights.

The f-I curve is the firing rate against a constant current. A postsynaptic potential (PSP) is the
response to one input spike: an EPSP if the spike is excitatory, and an IPSP if it is inhibitory.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from spikeplast.arrays import Floats, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Metrics, Run
from spikeplast.errors import InputError
from spikeplast.plots import colour
from spikeplast.units import Duration, Time, between
from .cell import Batch
from .simulation import simulate
from .units import Conductance, Current, Injected

# Under a constant current, the neuron gets this many ms to reach its steady potential.
_TIME_TO_STEADY_STATE = 1000.0
_SAMPLE_INTERVAL = 0.05


class _SpikeResponses(NamedTuple):
    """The responses to one input spike."""

    lags: Floats
    """The times after the spike, in ms."""
    holding_potential: float
    """The potential before the spike."""
    by_kind: dict[str, Floats]
    """The change of the potential at each lag, for "epsp" and for "ipsp"."""


class FICurve(Measure):
    """Inject constant currents, and report the steady firing rate under each."""

    name = "f-i-curve"
    caption = "The steady firing rate under each constant current."
    models = ("hodgkin-huxley",)
    needs_data = False
    needs_weights = False

    currents: Annotated[tuple[Injected, ...], Field(min_length=1)] = tuple(
        Current(quarter / 4) for quarter in range(21)
    )
    """The current densities, as in ["2 uA/cm**2"]."""
    duration: Duration = Time(1000)
    """How long each is applied. The rate is taken from the intervals that end in its last half."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        # One more run, without a current, gives the resting potential.
        batch = Batch.injecting(np.array([*self.currents, 0.0]), self.duration)
        end = np.array([batch.t_stop])
        outcome = simulate(result.model.cell, batch, result.experiment.backend, sample_times=end)
        trains = [outcome.spikes_of(run) for run in range(len(self.currents))]
        currents = [float(current) for current in self.currents]
        rates = [self._steady_rate(train) for train in trains]
        metrics = {
            "current_ua_cm2": currents,
            "firing_rate_hz": rates,
            "first_spike_ms": [float(train[0]) if len(train) else None for train in trains],
            "rest_potential_mv": float(outcome.potentials[-1, 0]),
        }

        def plot(figure: Figure) -> None:
            axes = figure.subplots()
            order = np.argsort(currents)
            axes.plot(np.take(currents, order), np.take(rates, order), "o-", c=colour(0))
            axes.set(xlabel="current (µA/cm²)", ylabel="steady rate (Hz)", title="f-I curve")

        return Measurement(metrics, {self.name: plot})

    def _steady_rate(self, spike_times: Floats) -> float:
        """Return the rate in Hz, from the intervals that end in the second half of the run."""
        late = np.diff(spike_times)[spike_times[1:] > self.duration / 2]
        return float(1000 / late.mean()) if len(late) else 0.0


class SinglePSP(Measure):
    """Give one excitatory or one inhibitory spike, and report each response's height and width."""

    name = "psp"
    caption = "The response to one excitatory and to one inhibitory spike."
    models = ("hodgkin-huxley",)
    needs_data = False
    needs_weights = False

    weight: Annotated[Conductance, between(1e-6, 10)] = Conductance(0.01)
    """The conductance that the spike opens."""
    current: Injected = Current(0)
    """A constant current that holds the neuron away from rest."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        lags, holding, responses = self._responses(result)
        metrics: Metrics = {"holding_potential_mv": holding}
        for kind, response in responses.items():
            top = np.abs(response).argmax()
            metrics[f"{kind}_mv"] = float(response[top])
            metrics[f"{kind}_peak_time_ms"] = float(lags[top])
            metrics[f"{kind}_half_width_ms"] = half_width(lags, np.abs(response))

        def plot(figure: Figure) -> None:
            axes = figure.subplots()
            for index, (kind, response) in enumerate(responses.items()):
                label = f"{kind.upper()}, half-width {metrics[f'{kind}_half_width_ms']:.1f} ms"
                axes.plot(lags, response, color=colour(index), label=label)
            axes.set(xlabel="time after the spike (ms)", ylabel=f"mV from {holding:.1f} mV")
            axes.set_title(f"One input spike of {self.weight:g} mS/cm²")
            axes.legend()

        return Measurement(metrics, {self.name: plot})

    def _responses(self, result: Run) -> _SpikeResponses:
        cell = result.model.replace(initial_potential=None).cell
        onset = _TIME_TO_STEADY_STATE if self.current else 0.0
        lags = np.arange(0, 50 + 10 * cell.tau_synapse, _SAMPLE_INTERVAL)
        # Two runs get the same spike: one through an excitatory synapse, and one through an
        # inhibitory one.
        batch = Batch.injecting(np.full(2, float(self.current)), onset + lags[-1])._replace(
            offsets=np.arange(2),
            inputs=np.zeros(1, np.uint32),
            times=np.array([onset]),
            weights=np.array([[self.weight], [-self.weight]]),
            neuron=np.arange(2),
        )
        outcome = simulate(cell, batch, result.experiment.backend, onset + lags)
        if outcome.fired.any():
            raise InputError(
                f"measure {self.name!r}: the neuron fires with weight = {self.weight!r} and "
                f"current = {self.current!r}; lower them"
            )
        epsp, ipsp = outcome.potentials
        return _SpikeResponses(
            lags=lags,
            holding_potential=float(epsp[0]),
            by_kind={"epsp": epsp - epsp[0], "ipsp": ipsp - ipsp[0]},
        )


def half_width(times: Floats, height: Floats) -> float:
    """Return the time spent above half of the maximum, with straight lines between samples."""
    excess = height - height.max() / 2
    above = np.maximum(excess, 0)
    distance = np.abs(excess)
    # The share of an interval that lies above: 1 if both of its ends do, and 0 if neither does.
    total_distance = np.maximum(distance[:-1] + distance[1:], np.finfo(float).tiny)
    share = (above[:-1] + above[1:]) / total_distance
    return float(share @ np.diff(times))
