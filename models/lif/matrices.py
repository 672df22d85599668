"""Weights and delays as a user gives them: one value, a list, or a file."""

import re
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from spikeplast.arrays import Floats, State
from spikeplast.errors import InputError, note
from spikeplast.io.read.weights import read_weights
from spikeplast.units import Time, magnitude

_LOOKS_LIKE_A_TIME = re.compile(r"\s*[-+]?[\d.,]+(e[-+]?\d+)?\s*[^\W\d]*\s*", re.IGNORECASE)


def _times(value: Any) -> Any:
    """Convert to a time or lists of times, unless a file is named."""
    if isinstance(value, str) and not _LOOKS_LIKE_A_TIME.fullmatch(value):
        return Path(value)
    if isinstance(value, Path | Time):
        return value
    if isinstance(value, np.ndarray) and value.ndim:
        numbers, tick = magnitude(value, "it")
        return _each_time((numbers * (tick or 1)).tolist(), Time)
    if not isinstance(value, list | tuple):
        return Time(0) if value == 0 else Time.parse(value)
    cells = [cell for row in value for cell in (row if isinstance(row, list | tuple) else [row])]
    if all(type(cell) in (int, float) for cell in cells):
        note("model.delays has no units, and was read in ms")
        return _each_time(value, Time)
    return _each_time(value, Time.parse)


def _each_time(value: Any, convert: Any) -> Any:
    if isinstance(value, list | tuple) or np.ndim(value):
        return tuple(_each_time(each, convert) for each in value)
    return convert(value)


Weights: TypeAlias = float | tuple[float, ...] | tuple[tuple[float, ...], ...] | Path
Delays: TypeAlias = Annotated[
    Time | tuple[Time, ...] | tuple[tuple[Time, ...], ...] | Path, BeforeValidator(_times)
]


class Matrices:
    """A model's arrays, read once. Each is one value or has rows; a plain list is one row."""

    def __init__(self, weights: Any, delays: Any, recurrent_weights: Any) -> None:
        given = {"weights": weights, "delays": delays, "recurrent_weights": recurrent_weights}
        read = {key: _read(value, key) for key, value in given.items() if value is not None}
        self._arrays = {key: state[key] for key, state in read.items()}
        saved = read.get("weights", {}).get("threshold", np.empty(0))
        self.threshold = float(saved.item()) if saved.size == 1 else None
        """The one that was saved with the weights."""
        shapes = {key: values.shape for key, values in self._arrays.items() if values.ndim}
        self.n_neurons = next((shape[0] for shape in shapes.values()), None)
        shapes.pop("recurrent_weights", None)
        self.n_inputs = next((shape[1] for shape in shapes.values()), None)

    def weights(self, shape: tuple[int, int]) -> Floats | None:
        """Return the weights, if there are any, for this many neurons and inputs."""
        return self._of_shape("weights", shape) if "weights" in self._arrays else None

    def delays(self, shape: tuple[int, int]) -> Floats:
        """Return the delays in ms."""
        if (least := self._arrays["delays"].min()) < 0:
            raise InputError(f"model.delays: one is negative, {least:g} ms; give 0 ms or more")
        return self._of_shape("delays", shape)

    def recurrent(self, n_neurons: int) -> Floats | None:
        """Return the recurrent weights, unless all are 0."""
        if (given := self._arrays.get("recurrent_weights")) is None:
            return None
        weights = np.array(self._of_shape("recurrent_weights", (n_neurons, n_neurons)))
        if not given.ndim:
            np.fill_diagonal(weights, 0)
        return weights if weights.any() else None

    def _of_shape(self, key: str, shape: tuple[int, int]) -> Floats:
        values = self._arrays[key]
        # A text file with one column cannot be told from one with one row.
        if shape[1] == 1 and values.shape == shape[::-1]:
            return values.T
        if values.ndim and values.shape != shape:
            axes = "[post, pre]" if key == "recurrent_weights" else "[neuron, input]"
            is_turned = values.shape == shape[::-1]
            remedy = "transpose it" if is_turned else "correct it, model.n_neurons or n_inputs"
            raise InputError(
                f"model.{key} has shape {values.shape}, but {axes} is {shape}; {remedy}"
            )
        return np.broadcast_to(values, shape)


def _read(given: Any, key: str) -> State:
    if isinstance(given, tuple) and len({np.size(row) for row in given}) > 1:
        raise InputError(f"model.{key}: its rows differ in length; give each the same")
    state = read_weights(given, key)
    values = state[key]
    if values.ndim > 2 or not values.size:
        raise InputError(f"model.{key} has shape {values.shape}; give a row for each neuron")
    return state | {key: np.atleast_2d(values) if values.ndim else values}
