"""Figures that several models share. Each draws into a matplotlib `Figure`."""

import functools
import inspect
import string
from collections.abc import Sequence
from typing import Any

import numpy as np

from spikeplast.contracts import Figure, Plot, Run

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")

_MOST_CURVE_POINTS = 2000
_LONGEST_TICK = 24


def captioned(plot: Plot, caption: str) -> Plot:
    """Return the plot with this caption."""
    wrapped = functools.partial(plot)
    wrapped.__doc__ = caption
    return wrapped


def caption_of(plot: Plot) -> str:
    """Return the first paragraph of a plot's docstring, or of the function that it wraps."""
    while isinstance(plot, functools.partial) and "__doc__" not in vars(plot):
        plot = plot.func
    return " ".join(inspect.cleandoc(plot.__doc__ or "").partition("\n\n")[0].split())


def colour(index: int) -> str:
    """Return the colour of a class or a series."""
    return COLOURS[index % len(COLOURS)]


def class_of(result: Run, position: int) -> tuple[str, str]:
    """Return a trial's class as text, and its colour."""
    data = result.data
    if data.labels is None:
        return "unlabelled", colour(0)
    return f"class {data.classes[data.labels[position]]}", colour(data.labels[position])


def ticks(names: Sequence[str]) -> tuple[range, list[str]]:
    """Return the places and the texts of ticks for classes or units; long names are cut."""
    cut = [name if len(name) <= _LONGEST_TICK else f"{name[:_LONGEST_TICK]}…" for name in names]
    return range(len(names)), cut


def legend(axes: Any) -> None:
    """Put a legend beside the axes, with each label once."""
    handles, labels = axes.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    axes.legend(once.values(), once.keys(), loc="upper left", bbox_to_anchor=(1, 1))


def set_height(figure: Figure, inches: float) -> None:
    """Ask for a taller figure, unless this is a part of another."""
    if hasattr(figure, "set_figheight"):
        figure.set_figheight(inches)


def join(figure: Figure, parts: Sequence[Plot], columns: int) -> None:
    """Draw several figures as the lettered parts of one."""
    n_rows = -(-len(parts) // columns)
    figure.set_size_inches(8 if columns == 1 else 5.5 * columns, 2.8 * n_rows)
    places = figure.subfigures(n_rows, columns, squeeze=False).flat
    for letter, draw, place in zip(string.ascii_lowercase, parts, places, strict=False):
        draw(place)
        place.text(0.005, 0.98, letter, va="top", fontsize="large", fontweight="bold")


def peaks(figure: Figure, result: Run) -> None:
    """The peak potential of each training pattern, by class; those above the threshold fire."""
    axes = figure.subplots()
    data, values = result.data, result.response.columns["peak"]
    labels = np.zeros(len(data), int) if data.labels is None else data.labels
    width = (max(np.ptp(values), 1e-3 * np.abs(values).max()) or 1.0) / 40
    # An edge on the threshold keeps each bar on its own side of it.
    first = values.min() - (values.min() - result.state["threshold"].flat[0]) % width
    edges = first + width * np.arange(-1, 43)
    for label in np.unique(labels):
        name, ink = class_of(result, int(np.argmax(labels == label)))
        axes.hist(values[labels == label], edges.tolist(), color=ink, alpha=0.6, label=name)
    if result.state["threshold"].size == 1:
        axes.axvline(
            result.state["threshold"].item(), color="black", ls="--", lw=1, label="threshold"
        )
    axes.set(xlabel="peak potential", ylabel="trials", title="Peaks under the final weights")
    legend(axes)


def learning_curve(figure: Figure, result: Run) -> None:
    """The share of the training patterns that were answered wrongly in each epoch."""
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
        legend(axes)
