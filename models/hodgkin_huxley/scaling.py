"""Two measures of how large the Hodgkin-Huxley neuron's weights must be.

`weight-scale` finds the factor at which a given share of the patterns fires the neuron.
`hodgkin-huxley-transfer` converts a trained tempotron's weights to conductances, and tests them.
"""

import numpy as np

from spikeplast.arrays import Rng
from spikeplast.contracts import Figure, Measure, Measurement, Metrics, Run
from spikeplast.parameters import Level
from spikeplast.plots import colour
from .calibration import calibrate, fires, fit_conversion
from .cell import Batch
from .model import HodgkinHuxley


class WeightScale(Measure):
    """Scale the weights until a given fraction of the patterns makes the neuron fire."""

    name = "weight-scale"
    caption = "The share of the patterns that make the neuron fire, against the scale."
    models = ("hodgkin-huxley",)
    needs_weights = False

    fraction: Level = 0.5
    """The fraction of patterns that is to fire."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        cell = result.model.cell
        batch = Batch.of(result.data, result.learned.states()[0]["weights"])
        factor, fired = calibrate(cell, batch, result.experiment.backend, self.fraction)
        rms_weight = factor * float(np.sqrt(np.mean(batch.weights**2)))
        metrics = {
            "weight_factor": factor,
            "weight_rms_ms_cm2": rms_weight,
            "firing_fraction": float(fired.mean()),
        }
        # The figure shows the share that fires at some factors around the one found. It needs
        # nine more simulations, so it uses the faster backend.
        steps = np.geomspace(2 / 3, 3 / 2, 9)
        curve = [fires(cell, batch._replace(scale=factor * x), "numba").mean() for x in steps]

        def plot(figure: Figure) -> None:
            axes = figure.subplots()
            axes.plot(rms_weight * steps, curve, "o-", color=colour(0))
            axes.axvline(rms_weight, color="black", linestyle="--", linewidth=1)
            axes.set(xlabel="root mean square weight (mS/cm²)", ylabel="patterns that fire")
            axes.set_title("Calibration of the weight scale")

        return Measurement(metrics, {self.name: plot})


class HodgkinHuxleyTransfer(Measure):
    """Give a tempotron's weights to the Hodgkin-Huxley neuron, and report its error."""

    name = "hodgkin-huxley-transfer"
    models = ("tempotron",)

    def measure(self, result: Run, rng: Rng) -> Measurement:
        model = HodgkinHuxley()
        conversion = fit_conversion(model.cell, result.data, result.weights)
        state = {"weights": conversion(result.weights)}
        metrics: Metrics = {
            "transfer_excitatory_ms_cm2": conversion.excitatory,
            "transfer_inhibitory_ms_cm2": conversion.inhibitory,
        }
        test = result.task.test if result.task else None
        for name, data in (("train", result.data), ("test", test)):
            if data is not None:
                response = model.respond(state, model.prepare(data), result.experiment.backend, rng)
                metrics[f"transfer_{name}_error"] = response.error(data.labels)
        return Measurement(metrics)
