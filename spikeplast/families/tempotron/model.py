"""What the tempotron, the discrete tempotron and the Hodgkin-Huxley model share.

Each is one neuron with a weight for each input. Its answer to a pattern is whether the peak of its
potential is above a threshold. A `state` is a dictionary of arrays with `weights` and `threshold`.
"""

import functools
from pathlib import Path

import numpy as np

from spikeplast.arrays import Array, Floats, Rng, State
from spikeplast.contracts import DataT, Model, Plot, Response, RuleT, Run
from spikeplast.data import Data
from spikeplast.errors import InputError
from spikeplast.io.read.weights import read_weights
from spikeplast.parameters import Count, NumberArray, auto
from spikeplast.plots import neuron as figures
from .rule import WEIGHT_VALUES, SynapseKind, require_kind

TAIL = 5
"""A trial without a window ends this many time constants (the slower one) after the last spike."""


class ThresholdNeuron(Model[DataT, RuleT]):
    """A neuron that fires for a pattern if its potential's peak is above a threshold."""

    thread_safe = True

    n_inputs: Count | None = auto("The number of synapses; taken from the data or the weights.")
    weights: NumberArray | tuple[float, ...] | Path | None = None
    """A list, or a .npy, .npz or text file: to simulate with, or for a rule to start from."""

    def given_weights(self) -> Floats | None:
        """Return the weights that the user gave, if any."""
        if self.weights is None:
            return None
        weights: Floats = read_weights(self.weights)["weights"]
        if weights.ndim != 1 or not len(weights) or self.n_inputs not in (None, len(weights)):
            stated = f" (n_inputs = {self.n_inputs})" if self.n_inputs else ""
            raise InputError(
                f"model.weights has shape {weights.shape}; give one row or column, with "
                f"a weight for each input{stated}"
            )
        return weights

    def given_threshold(self) -> float | None:
        """Return the threshold that was saved with the given weights, if any."""
        if not isinstance(self.weights, Path):
            return None
        saved = read_weights(self.weights).get("threshold")
        if saved is None or saved.size != 1:
            return None
        return float(saved.item())

    def count_inputs(self, data: Data | None) -> int | None:
        """Return the number of given weights, or else `n_inputs`, or else the data's inputs."""
        weights = self.given_weights()
        return super().count_inputs(data) if weights is None else len(weights)

    def given_or_random_weights(self, synapses: SynapseKind | None, rng: Rng) -> Floats:
        """Return the given weights, or else unbiased random ones of this kind."""
        weights = self.given_weights()
        if weights is not None:
            require_kind(weights, synapses, "model.weights")
            return weights
        if synapses in WEIGHT_VALUES:
            return rng.choice(np.array(WEIGHT_VALUES[synapses], float), self.n_inputs or 1)
        return rng.standard_normal(self.n_inputs or 1)

    def plots(self, result: Run) -> dict[str, Plot]:
        return {name: functools.partial(draw, result=result) for name, draw in figures.ALL.items()}


def weights_for(state: State, data: Data) -> Floats:
    """Return the state's weights. Check their number, because kernels do not check indices."""
    weights = np.ascontiguousarray(state["weights"], dtype=np.float64)
    if weights.shape != (data.n_inputs,):
        raise InputError(
            f"the weights have shape {weights.shape}, but the data have {data.n_inputs} inputs; "
            "use data with the same inputs as the training data"
        )
    return weights


def respond_to_peaks(peaks: Floats, times: Floats, threshold: float | Array) -> Response:
    """Return the response of a neuron with these peaks."""
    if not np.isfinite(peaks).all():
        raise InputError("the potential overflows; scale the weights down")
    # The margin is a fraction of the threshold, so that the neurons of all classes are comparable.
    unit = 1.0 if threshold == 0 else abs(float(threshold))
    return Response(
        prediction=(peaks > threshold).astype(np.int64),
        margin=(peaks - threshold) / unit,
        columns={"peak": peaks, "peak_time_ms": times},
    )
