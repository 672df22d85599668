"""Read the label of a rule that learns when to fire: the times of the wanted output spikes.

For one neuron the label is a list of times with a unit, such as `[20, 45] * ms`. For a population
it is a list with one such entry for each neuron.
"""

from collections.abc import Sequence

import brian2
import numpy as np

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from spikeplast.families.spiking.teacher import Trains
from spikeplast.units import magnitude


def target_trains(label: object, n_neurons: int) -> Trains:
    """Return the wanted spikes of all neurons in order of time, in ms."""
    rows = [_times_in_ms(row) for row in _rows_of(label)]
    trains = [row for row in rows if row is not None]
    if len(rows) != n_neurons or len(trains) != n_neurons:
        message = (
            f"label = {label!r}: give the target times since the trial began, as in [20, 45] * ms"
        )
        if n_neurons > 1:
            message += f", in a list with such times for each of the {n_neurons} neurons"
        raise InputError(message)
    times = np.concatenate(trains)
    neurons = np.repeat(np.arange(n_neurons, dtype=np.uint32), [len(each) for each in trains])
    order = np.argsort(times, kind="stable")
    return Trains(times=times[order], neurons=neurons[order])


def _rows_of(label: object) -> Sequence[object]:
    """Split a label into the part of each neuron."""
    if label is None:
        return []
    if isinstance(label, list | tuple) and label and all(np.ndim(each) > 0 for each in label):
        return label
    if isinstance(label, np.ndarray) and label.ndim == 2:
        return list(label)
    return [label]


def _times_in_ms(row: object) -> Floats | None:
    """Return None unless all times have a unit, and are finite and not negative."""
    try:
        # A list of quantities becomes one quantity. Anything else keeps its class and its unit.
        is_list = isinstance(row, list | tuple) and len(row) > 0
        times = brian2.Quantity(row) if is_list else np.asanyarray(row)
        values, ms_per_unit = magnitude(times, "label")
    except (TypeError, ValueError, brian2.DimensionMismatchError):
        return None
    if not values.size:
        return np.empty(0)
    if ms_per_unit is None or not np.isfinite(values).all() or (values < 0).any():
        return None
    return values.ravel() * ms_per_unit
