"""The figures of a population with several neurons for each class.

A class's evidence decides the answer; `population.sources_of_evidence` splits it by input (unit)
and by moment. A state's thresholds are [class, neuron].
"""

import functools
from collections.abc import Callable

import numpy as np

from spikeplast.contracts import Figure, Plot, Run
from spikeplast.plots import class_of, colour, legend, set_height, ticks
from spikeplast.plots.neuron import raster

_MOST_TRIALS = 4
_MOST_UNITS_NAMED = 40


def potentials(figure: Figure, result: Run) -> None:
    """For a few trials, draw each class's highest potential relative to its threshold."""
    positions = list(result.recorded)
    thresholds = result.state["threshold"]
    shown = [positions[k] for k in result.data.select(positions).sample(_MOST_TRIALS)]
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, position in zip(panels, shown, strict=True):
        trial = result.recorded[position]
        signal = trial.signals["potential"]
        name, class_colour = class_of(result, position)
        values = (signal.values.reshape(-1, *thresholds.shape) - thresholds).max(axis=2)
        times = trial.t_start + signal.dt * np.arange(len(values))
        axes.plot(times, values, color="0.75", linewidth=0.8)
        axes.plot(times, values[:, result.data.labels[position]], color=class_colour, linewidth=1.5)
        axes.set_xlabel("time (ms)")
        axes.set_title(f"trial {result.data.trials[position]}, {name}", fontsize="medium")
    panels[0].set_ylabel("potential less threshold")
    figure.suptitle("The highest neuron of the trial's own class (colour) and of the others (grey)")


def evidence_by_unit(figure: Figure, result: Run) -> None:
    """Draw how much evidence each unit gives to each class."""
    values = result.figure_data["evidence_by_unit"]
    data = result.data
    set_height(figure, min(2.2 + 0.2 * len(values), 9))
    axes = figure.subplots()
    limit = np.abs(values).max() if values.any() else 1.0
    # Show the units with the most evidence, grouped by the class that each supports best.
    shown = np.sort(np.argsort(-values.max(axis=0), kind="stable")[:_MOST_UNITS_NAMED])
    shown = shown[np.argsort(values[:, shown].argmax(axis=0), kind="stable")]
    image = axes.imshow(values[:, shown], cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    axes.set_xticks(*ticks([data.units[k] for k in shown]), rotation=90, fontsize="small")
    axes.set_yticks(*ticks(data.classes))
    xlabel = "unit"
    if len(shown) < data.n_inputs:
        xlabel = f"unit (the strongest {len(shown)} of {data.n_inputs})"
    axes.set(xlabel=xlabel, ylabel="class", title="Which units carry each class")
    figure.colorbar(image, label="evidence")


def evidence_by_moment(figure: Figure, result: Run) -> None:
    """Draw how much evidence each moment gives to each class."""
    axes = figure.subplots()
    moments = result.state["moments_ms"]
    for k, values in enumerate(result.figure_data["evidence_by_moment"]):
        # The colours repeat after eight classes, so the line style then changes.
        style = ("-", "--", ":")[k // 8 % 3]
        axes.plot(moments, values, style, color=colour(k), label=result.data.classes[k])
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.set(xlabel="time (ms)", ylabel="evidence", title="Which moments carry each class")
    if len(result.data.classes) <= 12:
        legend(axes)


def plots_of(result: Run) -> dict[str, Plot]:
    """Return the figures by name."""
    drawn: dict[str, Callable[..., None]] = {
        "raster": functools.partial(raster, with_output=False),
        "potentials": potentials,
        "evidence-by-unit": evidence_by_unit,
        "evidence-by-moment": evidence_by_moment,
    }
    return {name: functools.partial(draw, result=result) for name, draw in drawn.items()}
