"""The report's figures of a recurrent network."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Array
from spikeplast.contracts import Plot
from spikeplast.families.recurrent import CLAMP
from spikeplast.seeds import stream

from . import recall
from .retrieval import Criterion, Retrieval
from .simulator import Simulator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spikeplast.result import Result

_COLUMNS = 10
_MOST_NEURONS_SHOWN = 500
_SAMPLING_STEPS = 50


def of(result: "Result") -> dict[str, Plot]:
    """Return the figures that suit this network and its data."""
    chosen = {"recall": recall_pictures if result.data.image_shape else recall_course}
    chosen |= {"raster": raster, "weights": weights}
    if result.model.n_hidden:
        chosen |= {"features": features, "samples": samples}
    return {name: functools.partial(plot, result=result) for name, plot in chosen.items()}


def _cues(result: "Result", rng: np.random.Generator) -> tuple[Array, Array, Criterion]:
    """Return a few patterns, and cues made from them at the protocol's noise level."""
    asked = [each for each in result.experiment.measures if isinstance(each, Criterion)]
    criterion = asked[0] if asked else Retrieval()
    patterns = result.data.values[result.data.sample(_COLUMNS)]
    if result.rule is not None and result.rule.single_pass and result.data.labels is None:
        patterns = result.data.values[-_COLUMNS:]
    size, off = patterns.shape[1], result.model.setup(result.state).circuit.off
    flipped = rng.random(patterns.shape).argsort(axis=1) < round(criterion.noise * size)
    return patterns, np.where(flipped, 1 + off - patterns, patterns), criterion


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


def recall_pictures(figure: "Figure", result: "Result") -> None:
    """Cue, recall and original."""
    rng, setup = stream(result.experiment.seed, "figure"), result.model.setup(result.state)
    patterns, cues, criterion = _cues(result, rng)
    recalled = recall.recall(Simulator(setup), setup, cues, result.model.n_steps, rng)
    grid = figure.subplots(3, len(patterns), squeeze=False)
    rows = {"cue": cues, "recall": recalled, "original": patterns}
    for panels, (name, states) in zip(grid, rows.items(), strict=True):
        for axes, state in zip(panels, states, strict=True):
            _show(axes, state > 0, result.data.image_shape)
        panels[0].set_ylabel(name)
    figure.suptitle(f"Recall from cues with {criterion.noise:.0%} of the pixels flipped")


def recall_course(figure: "Figure", result: "Result") -> None:
    """The overlap with the original, step by step from a cue."""
    rng, setup = stream(result.experiment.seed, "figure"), result.model.setup(result.state)
    patterns, cues, criterion = _cues(result, rng)
    axes, simulator = figure.subplots(), Simulator(setup)
    for pattern, cue in zip(patterns, cues, strict=True):
        activity = recall.from_cue(simulator, setup, cue, criterion.n_steps, rng)
        course = recall.overlaps(activity[:, : len(pattern)], pattern[None])
        axes.plot(course, color=plots.colour(0), linewidth=1, alpha=0.6)
    axes.axhline(criterion.overlap, color="black", linestyle="--", linewidth=1)
    title = f"Recall from cues with {criterion.noise:.0%} of the bits flipped (dashed: retrieved)"
    axes.set(xlabel="time step", ylabel="overlap with the original", title=title)


def raster(figure: "Figure", result: "Result") -> None:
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


def weights(figure: "Figure", result: "Result") -> None:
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


def features(figure: "Figure", result: "Result") -> None:
    """The incoming weights of the first hidden neurons."""
    incoming = result.weights[-result.model.n_hidden :, : result.data.n_inputs]
    grid = figure.subplots(4, _COLUMNS).ravel()
    for axes, row in zip(grid, incoming, strict=False):
        limit = float(np.abs(row).max()) or 1.0
        _show(axes, row, result.data.image_shape, cmap="RdBu_r", vmin=-limit, vmax=limit)
    for axes in grid[len(incoming) :]:
        axes.remove()
    figure.suptitle("Features: the weights onto hidden neurons (red excites)")


def samples(figure: "Figure", result: "Result") -> None:
    """What the network generates from random states, with a class held where it knows classes."""
    rng, setup = stream(result.experiment.seed, "figure"), result.model.setup(result.state)
    circuit, size, simulator = setup.circuit, result.data.n_inputs, Simulator(setup)
    labels = np.arange(circuit.n_visible - size) // max(result.model.n_label_neurons, 1)
    level = np.full(circuit.size, 0.5)
    level[:size] = np.mean(result.data.values > 0, axis=0)
    for (row, column), axes in np.ndenumerate(figure.subplots(4, _COLUMNS)):
        field = np.zeros(circuit.size)
        if len(labels):
            label = column % len(result.data.classes)
            field[size : circuit.n_visible] = np.where(labels == label, CLAMP, -CLAMP)
            axes.set_title("" if row else result.data.classes[label])
        start = np.where(rng.random(circuit.size) < level, 1, circuit.off)
        activity = simulator.walk(start, _SAMPLING_STEPS, field, rng)
        # Even and odd steps are two independent chains, since the layers alternate.
        _show(axes, np.mean(activity[-9::2, :size] > 0, axis=0), result.data.image_shape)
    figure.suptitle(f"Samples, {_SAMPLING_STEPS} steps after a random start")
