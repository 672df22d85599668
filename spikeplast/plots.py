"""Figures that several models share. Each draws into a matplotlib `Figure`."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .result import Result

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")

_MOST_RASTERS = 4
_MOST_CURVE_POINTS = 2000


def colour(index: int) -> str:
    """Return the colour of a class or a series."""
    return COLOURS[index % len(COLOURS)]


def _class_of(result: "Result", position: int) -> tuple[str, str]:
    """Return a trial's class as text, and its colour."""
    data = result.data
    if data.labels is None:
        return "unlabelled", colour(0)
    return f"class {data.classes[data.labels[position]]}", colour(data.labels[position])


def _legend(axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    axes.legend(once.values(), once.keys(), loc="upper left", bbox_to_anchor=(1, 1))


def raster(figure: "Figure", result: "Result") -> None:
    """Input spikes of recorded trials, with the output spikes as lines."""
    recorded = result.recorded
    positions = list(recorded)
    shown = [positions[k] for k in result.data.select(positions).sample(_MOST_RASTERS)]
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, position in zip(panels, shown, strict=True):
        trial = recorded[position]
        name, ink = _class_of(result, position)
        times, units = trial.trains["input"]
        axes.plot(times, units, ".", color=ink, markersize=1.5 if len(times) > 100 else 5)
        for time in trial.trains["output"].times:
            axes.axvline(time, color="black", linewidth=0.8)
        axes.set(xlim=(trial.t_start, trial.t_stop), xlabel="time (ms)")
        axes.set_title(f"trial {result.data.trials[position]}, {name}", fontsize="medium")
    panels[0].set_ylabel("input")
    panels[0].locator_params("y", integer=True)
    figure.suptitle("Input spikes (dots) and output spikes (lines)")


def potentials(figure: "Figure", result: "Result") -> None:
    """The potential of recorded trials against the threshold."""
    axes = figure.subplots()
    thresholds = np.atleast_1d(result.state["threshold"])
    for position, trial in result.recorded.items():
        signal = trial.signals["potential"]
        values = signal.values.reshape(len(signal.values), -1)[:, 0]
        name, ink = _class_of(result, position)
        times = trial.t_start + signal.dt * np.arange(len(values))
        axes.plot(times, values, color=ink, linewidth=1, alpha=0.8, label=name)
        # Samples can miss a brief spike, so each is marked where it crossed.
        fired, neurons = trial.trains["output"]
        fired = fired if neurons is None else fired[neurons == 0]
        axes.plot(fired, np.full(len(fired), thresholds[0]), "^", color=ink, markersize=5)
    axes.axhline(thresholds[0], color="black", linestyle="--", linewidth=1, label="threshold")
    unit = "" if signal.unit == "dimensionless" else f" ({signal.unit})"
    whose = f" of the neuron for {result.data.classes[0]}" if len(thresholds) > 1 else ""
    axes.set(
        xlabel="time (ms)", ylabel=f"potential{unit}", title=f"Potential{whose}, and output spikes"
    )
    _legend(axes)


def peaks(figure: "Figure", result: "Result") -> None:
    """How the peaks of all trials lie about the threshold, by class."""
    axes = figure.subplots()
    data, values = result.data, result.response.columns["peak"]
    labels = np.zeros(len(data), int) if data.labels is None else data.labels
    width = (max(np.ptp(values), 1e-3 * np.abs(values).max()) or 1.0) / 40
    # An edge on the threshold keeps each bar on its own side of it.
    first = values.min() - (values.min() - result.state["threshold"].flat[0]) % width
    edges = first + width * np.arange(-1, 43)
    for label in np.unique(labels):
        name, ink = _class_of(result, int(np.argmax(labels == label)))
        axes.hist(values[labels == label], edges.tolist(), color=ink, alpha=0.6, label=name)
    if result.state["threshold"].size == 1:
        axes.axvline(result.threshold, color="black", linestyle="--", lw=1, label="threshold")
    axes.set(xlabel="peak potential", ylabel="trials", title="Peaks under the final weights")
    _legend(axes)


def weights(figure: "Figure", result: "Result") -> None:
    """The weights by input, and the distribution of the hidden states or else of the weights."""
    by_input, spread = figure.subplots(1, 2, width_ratios=(2, 1))
    for index, row in enumerate(np.atleast_2d(result.weights)):
        by_input.plot(row, ".", color=colour(index), markersize=2 if len(row) > 200 else 5)
    by_input.set(xlabel="input", ylabel="weight", title="Weights")
    key = "hidden" if "hidden" in result.state else "weights"
    values = result.state[key].ravel()
    if np.array_equal(values, np.round(values)):
        spread.bar(*np.unique(values, return_counts=True), color=colour(0))
    else:
        spread.hist(values, 30, color=colour(0))
    spread.set(xlabel="hidden state" if key == "hidden" else "weight", ylabel="synapses")


def learning_curve(figure: "Figure", result: "Result") -> None:
    """The error rate met in each epoch."""
    axes = figure.subplots()
    for index, curve in enumerate(result.curves):
        shown = np.unique(np.geomspace(1, max(len(curve), 1), _MOST_CURVE_POINTS).round())
        epochs = shown[shown <= len(curve)].astype(int)
        name = result.data.classes[index] if len(result.curves) > 1 else None
        marker = "o" if len(curve) < 30 else None
        axes.plot(epochs, curve[epochs - 1], color=colour(index), lw=1, marker=marker, label=name)
    if max(map(len, result.curves)) > 100:
        axes.set_xscale("log")
    else:
        axes.locator_params("x", integer=True)
    axes.set(xlabel="epoch", ylabel="error rate", title="Learning curve", ylim=(0, None))
    if len(result.curves) > 1:
        _legend(axes)
