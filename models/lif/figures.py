"""The figures of a spiking population."""

import functools

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.contracts import Figure, Plot, Run
from spikeplast.data import Spikes
from spikeplast.plots import class_of, colour, legend, set_height

_MOST_TRIALS = 3
_LONGEST_SHOWN_MS = 1000.0
_MOST_DOTS = 10_000
_MOST_LINES = 200
_RATE_BINS = 50


def plots_of(result: Run) -> dict[str, Plot]:
    """Return the figures that this run has data for."""
    drawn = {"raster": raster, "rates": rates, "weights": weights}
    if any(trial.signals for trial in result.recorded.values()):
        drawn = {"raster": raster, "potentials": potentials} | drawn
    if len(result.state.get("weight_history", ())) > 1:
        drawn["weight-history"] = weight_history
    return {name: functools.partial(draw, result=result) for name, draw in drawn.items()}


def _shown_trials(result: Run) -> list[int]:
    positions = list(result.recorded)
    return [positions[k] for k in result.data.select(positions).sample(_MOST_TRIALS)]


def _title(result: Run, position: int) -> str:
    name = "" if result.data.labels is None else f", {class_of(result, position)[0]}"
    return f"trial {result.data.trials[position]}{name}"


def raster(figure: Figure, result: Run) -> None:
    """The input and the output spikes at the start of a few trials."""
    data, shown = result.data, _shown_trials(result)
    assert result.response.spikes is not None
    stop = min(data.t_stop, data.t_start + _LONGEST_SHOWN_MS)
    set_height(figure, 4)
    grid = figure.subplots(
        2, len(shown), sharex=True, sharey="row", squeeze=False, height_ratios=(2, 1)
    )
    for (top, bottom), position in zip(grid.T, shown, strict=True):
        times, inputs = _until(data, position, stop)
        kept = inputs < max(data.n_inputs * _MOST_DOTS / max(len(times), 1), 1)
        top.plot(times[kept], inputs[kept], ".", color="0.4", ms=1 if kept.sum() > 100 else 5)
        top.set_title(_title(result, position), fontsize="medium")
        if data.targets is not None:
            wanted = data.targets.spikes_of(position)
            bottom.plot(*wanted, "o", color=colour(1), fillstyle="none", label="target")
        fired = _until(result.response.spikes, position, stop)
        bottom.plot(*fired, "|", color=colour(0), label="spike")
        bottom.set(xlim=(data.t_start, stop), xlabel="time (ms)")
        bottom.set_ylim(-0.5, len(result.weights) - 0.5)
    for axes, label in zip(grid[:, 0], ("input", "neuron"), strict=True):
        axes.set_ylabel(label)
        axes.locator_params("y", integer=True, min_n_ticks=1)
    if data.targets is not None:
        legend(grid[1, -1])
    figure.suptitle("Input spikes, and output spikes under the final weights")


def _until(spikes: Spikes, position: int, stop: float) -> tuple[Floats, Ints]:
    times, units = spikes.spikes_of(position)
    count = np.searchsorted(times, stop, side="right")
    return times[:count], units[:count]


def potentials(figure: Figure, result: Run) -> None:
    """The first neuron's potential at the start of a few trials."""
    axes, threshold = figure.subplots(), float(result.state["threshold"])
    for index, position in enumerate(_shown_trials(result)):
        trial = result.recorded[position]
        values, dt, _ = trial.signals["potential"]
        values = values[: int(_LONGEST_SHOWN_MS / dt) + 1, 0]
        times = trial.t_start + dt * np.arange(len(values))
        axes.plot(times, values, color=colour(index), lw=0.8, label=_title(result, position))
        fired, neurons = trial.trains["output"]
        fired = fired[(neurons == 0) & (fired <= times[-1])]
        axes.plot(fired, np.full(len(fired), threshold), "^", color=colour(index), ms=5)
    axes.axhline(threshold, color="black", ls="--", lw=1, label="threshold")
    axes.set(xlabel="time (ms)", ylabel="potential", title="Potential of neuron 0, and its spikes")
    legend(axes)


def rates(figure: Figure, result: Run) -> None:
    """Each neuron's mean rate, and the population's rate through a trial."""
    fired = result.response.spikes
    assert fired is not None
    several = fired.n_inputs > 1
    *panels, in_time = figure.subplots(
        1, 1 + several, squeeze=False, width_ratios=(1, 2)[: 1 + several]
    )[0]
    seconds = len(fired) * fired.duration / 1000
    for by_neuron in panels:
        by_neuron.bar(range(fired.n_inputs), fired.counts_by_unit() / seconds, color=colour(0))
        by_neuron.set(xlabel="neuron", ylabel="rate (Hz)", title="Mean rate")
        by_neuron.locator_params("x", integer=True)
    counts, edges = np.histogram(fired.times, _RATE_BINS, (fired.t_start, fired.t_stop))
    per_ms, unit = _time_unit(fired.duration)
    in_time.stairs(counts * _RATE_BINS / seconds / fired.n_inputs, edges * per_ms, color=colour(0))
    title = "Rate under the final weights, over all neurons and trials"
    in_time.set(xlabel=f"time ({unit})", ylabel="rate (Hz)", title=title, ylim=(0, None))


def _time_unit(duration: float) -> tuple[float, str]:
    return (1.0, "ms") if duration < 10_000 else (1e-3, "s")


def weights(figure: Figure, result: Run) -> None:
    """The final weights by input, and their distribution."""
    by_input, spread = figure.subplots(1, 2, width_ratios=(2, 1))
    values = result.weights
    if len(values) == 1:
        by_input.plot(values[0], ".", color=colour(0), ms=2 if values.size > 200 else 5)
        by_input.set_ylabel("weight")
    else:
        figure.colorbar(
            by_input.imshow(values, aspect="auto", interpolation="nearest"), label="weight"
        )
        by_input.set_ylabel("neuron")
        by_input.locator_params("y", integer=True)
    by_input.set(xlabel="input", title="Final weights")
    by_input.locator_params("x", integer=True, min_n_ticks=1)
    spread.hist(values.ravel(), 30, color=colour(0))
    spread.set(xlabel="weight", ylabel="synapses")


def weight_history(figure: Figure, result: Run) -> None:
    """Some of the first neuron's weights through the training, and their distribution."""
    lines, spread = figure.subplots(1, 2, sharey=True)
    history, times = result.state["weight_history"], result.state["weight_history_ms"]
    per_ms, unit = _time_unit(times[-1])
    own = history[:, result.state["weight_history_synapses"][:, 0] == 0]
    some = own[:, :: -(-own.shape[1] // _MOST_LINES)]
    lines.plot(
        times * per_ms, some, color=colour(0), lw=0.6, alpha=min(1, 0.15 + 5 / some.shape[1])
    )
    lines.plot(times * per_ms, own.mean(axis=1), color="black", label="mean")
    lines.set(xlabel=f"time in training ({unit})", ylabel="weight", title="Weights of neuron 0")
    lines.legend(loc="upper left")
    edges = np.histogram_bin_edges(history, 40)
    shares = np.array([np.histogram(row, edges)[0] for row in history]) / history.shape[1]
    middles = (edges[1:] + edges[:-1]) / 2
    top = np.quantile(shares[shares > 0], 0.95)
    mesh = spread.pcolormesh(times * per_ms, middles, shares.T, cmap="Blues", vmin=0, vmax=top)
    figure.colorbar(mesh, label="share of the synapses", extend="max")
    spread.set(xlabel=f"time in training ({unit})", title="Distribution over all neurons")
