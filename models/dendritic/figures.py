"""The dendritic neuron's figures in a run's report."""

import numpy as np

from spikeplast import plots
from spikeplast.contracts import Figure, Run

_MOST_PATTERNS = 500


def _whose(result: Run) -> str:
    return f" (neuron for {result.data.classes[0]})" if result.learned.per_class else ""


def branches(figure: Figure, result: Run) -> None:
    """The transfer, over the inputs that the branches receive."""
    data = result.data.select(result.data.sample(_MOST_PATTERNS))
    inputs = result.model.branch_inputs(result.learned.states()[0], data).ravel()
    counts = figure.subplots()
    counts.hist(inputs, 80, color=plots.colour(0), alpha=0.6)
    counts.set(xlabel="branch input", ylabel="branches, over patterns")
    counts.set_title(f"Where the branches work{_whose(result)}")
    x = np.linspace(*counts.get_xlim(), 2000)
    outputs = counts.twinx()
    outputs.plot(x, result.model.curve(x), color=plots.colour(1))
    outputs.set_ylabel("branch output", color=plots.colour(1))


def weights(figure: Figure, result: Run) -> None:
    """The weights by branch."""
    axes = figure.subplots()
    values = result.learned.states()[0]["weights"]
    image = axes.imshow(values, aspect="auto", interpolation="nearest", cmap="Blues", vmin=0)
    axes.set(xlabel="synapse", ylabel="branch", title=f"Weights{_whose(result)}")
    axes.locator_params(integer=True)
    figure.colorbar(image, label="weight")


ALL = {"branches": branches, "peaks": plots.peaks, "weights": weights}
