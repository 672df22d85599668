"""Draw the figures in the report of a dendritic neuron.

Each public function draws one figure, and its docstring is the caption. With more than two classes
there is a neuron for each class; the figures then show the first.
"""

import numpy as np

from spikeplast import plots
from spikeplast.contracts import Figure, Run

_MOST_PATTERNS = 500


def _title(text: str, result: Run) -> str:
    if result.learned.per_class:
        return f"{text} (neuron for {result.data.classes[0]})"
    return text


def branches(figure: Figure, result: Run) -> None:
    """A histogram of the branches' inputs, and the transfer that turns them into outputs."""
    data = result.data.select(result.data.sample(_MOST_PATTERNS))
    inputs = result.model.branch_inputs(result.learned.states()[0], data).ravel()
    counts = figure.subplots()
    counts.hist(inputs, 80, color=plots.colour(0), alpha=0.6)
    counts.set(xlabel="branch input", ylabel="branches, over patterns")
    counts.set_title(_title("Branch inputs and the transfer", result))
    x = np.linspace(*counts.get_xlim(), 2000)
    outputs = counts.twinx()
    outputs.plot(x, result.model.curve(x), color=plots.colour(1))
    outputs.set_ylabel("branch output", color=plots.colour(1))


def weights(figure: Figure, result: Run) -> None:
    """The weights by branch."""
    axes = figure.subplots()
    values = result.learned.states()[0]["weights"]
    image = axes.imshow(values, aspect="auto", interpolation="nearest", cmap="Blues", vmin=0)
    axes.set(xlabel="synapse", ylabel="branch", title=_title("Weights", result))
    axes.locator_params(integer=True)
    figure.colorbar(image, label="weight")


ALL = {"branches": branches, "peaks": plots.peaks, "weights": weights}
