"""The figures of a neuron with spike trains as input and a vector of weights.

Each function draws a finished run into a matplotlib `Figure`. Its docstring is the caption.
With three or more classes, weights are [class, input] and thresholds are [class].
"""

from collections.abc import Callable

import numpy as np

from spikeplast.contracts import Figure, Run
from . import class_of, colour, legend, peaks

_MAX_RASTERS = 4


def raster(figure: Figure, result: Run, with_output: bool = True) -> None:
    """Input spikes of recorded trials, with the output spikes as lines."""
    recorded = result.recorded
    positions = list(recorded)
    shown = [positions[k] for k in result.data.select(positions).sample(_MAX_RASTERS)]
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, position in zip(panels, shown, strict=True):
        trial = recorded[position]
        name, class_colour = class_of(result, position)
        times, units = trial.trains["input"]
        axes.plot(times, units, ".", color=class_colour, markersize=1.5 if len(times) > 100 else 5)
        if with_output:
            for time in trial.trains["output"].times:
                axes.axvline(time, color="black", linewidth=0.8)
        axes.set(xlim=(trial.t_start, trial.t_stop), xlabel="time (ms)")
        axes.set_title(f"trial {result.data.trials[position]}, {name}", fontsize="medium")
    panels[0].set_ylabel("input")
    panels[0].locator_params("y", integer=True)
    figure.suptitle(
        "Input spikes (dots) and output spikes (lines)" if with_output else "Input spikes"
    )


def potentials(figure: Figure, result: Run) -> None:
    """The potential of recorded trials against the threshold."""
    axes = figure.subplots()
    thresholds = np.atleast_1d(result.state["threshold"])
    for position, trial in result.recorded.items():
        signal = trial.signals["potential"]
        # Of several neurons, only the first is drawn.
        values = signal.values.reshape(len(signal.values), -1)[:, 0]
        name, class_colour = class_of(result, position)
        times = trial.t_start + signal.dt * np.arange(len(values))
        axes.plot(times, values, color=class_colour, linewidth=1, alpha=0.8, label=name)
        # A short spike can fall between two samples, so each spike gets a mark on the threshold.
        output = trial.trains["output"]
        spike_times = output.times if output.units is None else output.times[output.units == 0]
        heights = np.full(len(spike_times), thresholds[0])
        axes.plot(spike_times, heights, "^", color=class_colour, markersize=5)
    axes.axhline(thresholds[0], color="black", linestyle="--", linewidth=1, label="threshold")
    unit = "" if signal.unit == "dimensionless" else f" ({signal.unit})"
    whose = f" of the neuron for {result.data.classes[0]}" if len(thresholds) > 1 else ""
    axes.set(
        xlabel="time (ms)", ylabel=f"potential{unit}", title=f"Potential{whose}, and output spikes"
    )
    legend(axes)


def weights(figure: Figure, result: Run) -> None:
    """The weights by input, and the distribution of the hidden states or else of the weights."""
    by_input, histogram = figure.subplots(1, 2, width_ratios=(2, 1))
    for index, row in enumerate(np.atleast_2d(result.weights)):
        by_input.plot(row, ".", color=colour(index), markersize=2 if len(row) > 200 else 5)
    by_input.set(xlabel="input", ylabel="weight", title="Weights")
    # A rule for discrete weights, such as BPI, keeps a finer "hidden" state for each synapse.
    key = "hidden" if "hidden" in result.state else "weights"
    values = result.state[key].ravel()
    if np.array_equal(values, np.round(values)):
        levels, counts = np.unique(values, return_counts=True)
        histogram.bar(levels, counts, color=colour(0))
    else:
        histogram.hist(values, bins=30, color=colour(0))
    histogram.set(xlabel="hidden state" if key == "hidden" else "weight", ylabel="synapses")


ALL: dict[str, Callable[..., None]] = {
    "raster": raster,
    "potentials": potentials,
    "peaks": peaks,
    "weights": weights,
}
"""The figures by their names in the report."""
