"""Draw the figures in the report of a recurrent network.

Each public function but `of` draws one figure, and its docstring is the caption. The recalls and
the samples come from `result.figure_data`, which `figure_data.py` has simulated. A *cue* is a
stored pattern with some of its bits flipped.
"""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Array
from spikeplast.contracts import Figure, Plot, Run
from .figure_data import COLUMNS, ROWS, SAMPLING_STEPS, criterion_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NEURONS_SHOWN = 500


def of(result: Run) -> dict[str, Plot]:
    """Return the figures that suit this network and its data, by file name."""
    chosen = {
        "recall": recall_pictures if result.data.image_shape else recall_course,
        "raster": raster,
        "weights": weights,
    }
    if result.model.n_hidden:
        chosen["features"] = features
        chosen["samples"] = samples
    return {name: functools.partial(plot, result=result) for name, plot in chosen.items()}


def _show_picture(
    axes: "Axes",
    values: Array,
    shape: tuple[int, ...] | None,
    cmap: str = "gray_r",
    vmin: float = 0,
    vmax: float = 1,
) -> None:
    """Draw a row of values as a picture of this shape, or as a square if there is none."""
    if shape is None:
        width = math.ceil(math.sqrt(len(values)))
        n_missing = -len(values) % width
        picture = np.pad(values, (0, n_missing)).reshape(-1, width)
    else:
        picture = values.reshape(shape)
        while picture.ndim > 2:
            # The shortest axis holds the colour channels.
            picture = picture.mean(axis=int(np.argmin(picture.shape)))
    axes.imshow(picture, cmap=cmap, vmin=vmin, vmax=vmax)
    axes.set(xticks=[], yticks=[])


def _colour_limit(magnitude: float) -> float:
    """Return the end of a colour scale around zero, which must not be empty."""
    return float(magnitude) if magnitude > 0 else 1.0


def recall_pictures(figure: Figure, result: Run) -> None:
    """Cue, recall and original."""
    arrays = result.figure_data
    grid = figure.subplots(3, len(arrays["cue"]), squeeze=False)
    for panels, name in zip(grid, ("cue", "recall", "original"), strict=True):
        for axes, state in zip(panels, arrays[name], strict=True):
            _show_picture(axes, state > 0, result.data.image_shape)
        panels[0].set_ylabel(name)
    figure.suptitle(f"Recall from cues with {criterion_of(result).noise:.0%} of the pixels flipped")


def recall_course(figure: Figure, result: Run) -> None:
    """The overlap with the original, step by step from a cue."""
    criterion = criterion_of(result)
    axes = figure.subplots()
    axes.plot(result.figure_data["overlaps"], color=plots.colour(0), linewidth=1, alpha=0.6)
    axes.axhline(criterion.overlap, color="black", linestyle="--", linewidth=1)
    title = f"Recall from cues with {criterion.noise:.0%} of the bits flipped (dashed: retrieved)"
    axes.set(xlabel="time step", ylabel="overlap with the original", title=title)


def raster(figure: Figure, result: Run) -> None:
    """The spikes of the first recorded trial."""
    position, trial = next(iter(result.recorded.items()))
    output = trial.trains["output"]
    active = np.zeros((len(result.weights), round(trial.t_stop)))
    active[output.units, output.times.astype(int)] = 1
    axes = figure.subplots()
    axes.imshow(active, cmap="gray_r", vmin=0, vmax=1, aspect="auto", origin="lower")
    title = (
        f"Spikes (black) of the free network, starting from pattern {result.data.trials[position]}"
    )
    axes.set(xlabel="time (ms; one step each)", ylabel="neuron", title=title)


def weights(figure: Figure, result: Run) -> None:
    """The weight matrix, and the distribution of the weights."""
    size = len(result.weights)
    stride = math.ceil(size / _MOST_NEURONS_SHOWN)
    shown = result.weights[::stride, ::stride]
    is_synapse = result.model.setup(result.state).circuit.wiring()[::stride, ::stride]
    values = shown[is_synapse]
    limit = _colour_limit(np.percentile(np.abs(values), 99.5))

    matrix, histogram = figure.subplots(1, 2)
    image = matrix.imshow(shown, cmap="RdBu_r", vmin=-limit, vmax=limit, extent=(0, size, size, 0))
    figure.colorbar(image, ax=matrix)
    matrix.set(xlabel="presynaptic neuron", ylabel="postsynaptic neuron", title="Weights")
    histogram.hist(values.astype(float), 50, density=True, color=plots.colour(0))
    histogram.set(xlabel="weight", ylabel="density")


def features(figure: Figure, result: Run) -> None:
    """The incoming weights of the first hidden neurons."""
    incoming = result.weights[-result.model.n_hidden :, : result.data.n_inputs]
    grid = figure.subplots(ROWS, COLUMNS).ravel()
    for axes, row in zip(grid, incoming, strict=False):
        limit = _colour_limit(np.abs(row).max())
        _show_picture(axes, row, result.data.image_shape, cmap="RdBu_r", vmin=-limit, vmax=limit)
    for axes in grid[len(incoming) :]:
        axes.remove()
    figure.suptitle("Features: the weights onto hidden neurons (red excites)")


def samples(figure: Figure, result: Run) -> None:
    """What the network generates from random states. A column's title is the class held on."""
    classes = result.data.classes if result.model.n_label_neurons else ()
    for (row, column), axes in np.ndenumerate(figure.subplots(ROWS, COLUMNS)):
        if classes and row == 0:
            axes.set_title(classes[column % len(classes)])
        _show_picture(axes, result.figure_data["samples"][row, column], result.data.image_shape)
    figure.suptitle(f"Samples, {SAMPLING_STEPS} steps after a random start")
