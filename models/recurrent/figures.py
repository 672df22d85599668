"""The report's figures of a recurrent network."""

import functools
from typing import Any

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Array
from spikeplast.contracts import Figure, Plot, Run
from .figure_data import COLUMNS, ROWS, SAMPLING_STEPS, criterion_of

_MOST_NEURONS_SHOWN = 500


def of(result: Run) -> dict[str, Plot]:
    """Return the figures that suit this network and its data."""
    chosen = {"recall": recall_pictures if result.data.image_shape else recall_course}
    chosen |= {"raster": raster, "weights": weights}
    if result.model.n_hidden:
        chosen |= {"features": features, "samples": samples}
    return {name: functools.partial(plot, result=result) for name, plot in chosen.items()}


def _show(axes: Any, values: Array, shape: tuple[int, ...] | None, **style: Any) -> None:
    """Draw a row of values as a picture; colour channels are averaged."""
    if shape is None:
        width = int(np.ceil(np.sqrt(len(values))))
        picture = np.pad(values, (0, -len(values) % width)).reshape(-1, width)
    else:
        picture = values.reshape(shape)
        while picture.ndim > 2:
            picture = picture.mean(axis=int(np.argmin(picture.shape)))
    axes.imshow(picture, **{"cmap": "gray_r", "vmin": 0, "vmax": 1} | style)
    axes.set(xticks=[], yticks=[])


def recall_pictures(figure: Figure, result: Run) -> None:
    """Cue, recall and original."""
    shown, criterion = result.figure_data, criterion_of(result)
    grid = figure.subplots(3, len(shown["cue"]), squeeze=False)
    for panels, name in zip(grid, ("cue", "recall", "original"), strict=True):
        for axes, state in zip(panels, shown[name], strict=True):
            _show(axes, state > 0, result.data.image_shape)
        panels[0].set_ylabel(name)
    figure.suptitle(f"Recall from cues with {criterion.noise:.0%} of the pixels flipped")


def recall_course(figure: Figure, result: Run) -> None:
    """The overlap with the original, step by step from a cue."""
    axes, criterion = figure.subplots(), criterion_of(result)
    axes.plot(result.figure_data["overlaps"], color=plots.colour(0), linewidth=1, alpha=0.6)
    axes.axhline(criterion.overlap, color="black", linestyle="--", linewidth=1)
    title = f"Recall from cues with {criterion.noise:.0%} of the bits flipped (dashed: retrieved)"
    axes.set(xlabel="time step", ylabel="overlap with the original", title=title)


def raster(figure: Figure, result: Run) -> None:
    """The spikes of the first recorded trial."""
    position, trial = next(iter(result.recorded.items()))
    times, units = trial.trains["output"]
    axes = figure.subplots()
    active = np.zeros((len(result.weights), round(trial.t_stop)))
    active[units, times.astype(int)] = 1
    axes.imshow(active, cmap="gray_r", vmin=0, vmax=1, aspect="auto", origin="lower")
    title = (
        f"Spikes (black) of the free network, starting from pattern {result.data.trials[position]}"
    )
    axes.set(xlabel="time (ms; one step each)", ylabel="neuron", title=title)


def weights(figure: Figure, result: Run) -> None:
    """The weight matrix, and the distribution of the weights."""
    size = len(result.weights)
    every = -(-size // _MOST_NEURONS_SHOWN)
    shown = result.weights[::every, ::every]
    wired = shown[result.model.setup(result.state).circuit.wiring()[::every, ::every]]
    limit = float(np.percentile(np.abs(wired), 99.5)) or 1.0
    matrix, spread = figure.subplots(1, 2)
    image = matrix.imshow(shown, cmap="RdBu_r", vmin=-limit, vmax=limit, extent=(0, size, size, 0))
    figure.colorbar(image, ax=matrix)
    matrix.set(xlabel="presynaptic neuron", ylabel="postsynaptic neuron", title="Weights")
    spread.hist(wired.astype(float), 50, density=True, color=plots.colour(0))
    spread.set(xlabel="weight", ylabel="density")


def features(figure: Figure, result: Run) -> None:
    """The incoming weights of the first hidden neurons."""
    incoming = result.weights[-result.model.n_hidden :, : result.data.n_inputs]
    grid = figure.subplots(ROWS, COLUMNS).ravel()
    for axes, row in zip(grid, incoming, strict=False):
        limit = float(np.abs(row).max()) or 1.0
        _show(axes, row, result.data.image_shape, cmap="RdBu_r", vmin=-limit, vmax=limit)
    for axes in grid[len(incoming) :]:
        axes.remove()
    figure.suptitle("Features: the weights onto hidden neurons (red excites)")


def samples(figure: Figure, result: Run) -> None:
    """What the network generates from random states, with a class held where it knows classes."""
    classes = result.data.classes if result.model.n_label_neurons else ()
    for (row, column), axes in np.ndenumerate(figure.subplots(ROWS, COLUMNS)):
        axes.set_title(classes[column % len(classes)] if classes and not row else "")
        _show(axes, result.figure_data["samples"][row, column], result.data.image_shape)
    figure.suptitle(f"Samples, {SAMPLING_STEPS} steps after a random start")
