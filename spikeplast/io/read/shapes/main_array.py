"""Among the named arrays of a file or a dict, find those that hold the spikes.

`arrays.py` tries three functions in turn. `time_of_each_spike` looks for the time column of a
table. `main_blocks` chooses among the "blocks": matrices of numbers, and "cells" (arrays of objects
with an array in each). `main_vectors` takes plain vectors as "trains", the spike times of one unit.

Arrays are passed by name, and `metadata` holds all of them. `request.place` is empty for a dict in
memory, whose keys are more likely names of units than those of a file are.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from spikeplast.arrays import Array
from spikeplast.data.base import natural_order
from spikeplast.errors import InputError, listing
from spikeplast.io.text import headings
from spikeplast.io.text.headings import (
    EVENT,
    LABEL,
    TIME,
    TRIAL,
    UNIT,
    Role,
    candidate_names,
    candidates,
)
from .bin_times import is_even
from .metadata import Metadata
from .nested import as_vector, holds_containers, is_numeric, is_vector, refuse_unread
from .row_names import TRIAL_NAMES, UNIT_NAMES
from .train_list import TrainList

_FEWEST_SAMPLES = 8  # this many evenly spaced times may be bins beside any values
_RASTERS = ("spike", "rasterdata", "spikecount", "count", "binnedspike", "spiketrain", "spikedata")
_RASTER = Role(None, ("raster",), is_time=True, rare=(*_RASTERS, "train", "data"))


def is_block(values: Array) -> bool:
    """Whether an array is a matrix of numbers, or has cells with several numbers."""
    if not holds_containers(values):
        return values.dtype.kind in "biuf" and not is_vector(values)
    return as_vector(values) is None and is_numeric(values.flat)


def time_of_each_spike(vectors: list[str], blocks: list[str], metadata: Metadata) -> str | None:
    """Return the vector with a time for each spike, if the arrays are the columns of a table."""
    choice = metadata.request.spike_columns().optional()
    vectors = [key for key in vectors if key not in (*UNIT_NAMES, *TRIAL_NAMES)]
    keys = [key for key in vectors if not _holds_other_times(key, vectors, blocks, metadata)]
    keys += blocks
    found = [keys[k] for k in choice.matches(keys, TIME) if keys[k] in vectors]
    if headings.are_numbered(found):
        return None  # time1, time2, ... are trains
    for key in found:
        length = len(metadata.vectors[key])
        columns = [each for each in vectors if len(metadata.vectors[each]) == length]
        has_trials = choice.matches(columns, TRIAL)
        if holds_containers(metadata.arrays[key]) and not has_trials:
            continue
        if not blocks or (length > 1 and (has_trials or choice.matches(columns, UNIT))):
            return key
        if length > 1 and not _may_have_raster(blocks, metadata.vectors[key], metadata):
            return key
    return None


def _may_have_raster(blocks: list[str], times: Array, metadata: Metadata) -> bool:
    """Whether a block beside a single vector of times may be a raster, and not waveforms."""
    if candidate_names(blocks, TIME) or candidate_names(blocks, _RASTER):
        return True
    is_uneven = times.dtype.kind in "iuf" and not is_even(times)
    for key in blocks:
        block = metadata.arrays[key]
        has_row_for_each_spike = is_uneven and len(block) == len(times)
        if not has_row_for_each_spike and _could_count(block):
            return True
    return False


def _holds_other_times(key: str, vectors: list[str], blocks: list[str], metadata: Metadata) -> bool:
    """Whether a vector named like times has those of a raster's bins, of samples, or of events."""
    values = metadata.vectors[key]
    if not candidates([key], TIME) or values.dtype.kind not in "iuf":
        return False
    others = [each for each in vectors if len(metadata.vectors[each]) != len(values)]
    if len(values) == 1 and "bin" in headings.words_of(key):
        return True
    is_regular = is_even(np.asarray(values, np.float64))
    if is_regular and any(_has_axis(metadata.arrays[block], len(values)) for block in blocks):
        return True
    columns = [each for each in vectors if each not in others]
    is_table = candidates(columns, UNIT) or candidates(columns, TRIAL)
    if metadata.request.options.time_column or is_table:
        return False
    has_trains = any(headings.axis_named_in(keys[0]) for keys in _numbered_series(others))
    is_regular = is_regular and len(values) > 2 and "spike" not in key.casefold()
    return has_trains or (is_regular and bool(candidate_names(others, TIME)))


def _cells(block: Array) -> list[Array]:
    """Return the arrays in the cells, or a plain array as the only one."""
    if block.dtype != object:
        return [block]
    return [np.asarray(cell) for cell in block.flat if cell is not None]


def _has_axis(block: Array, length: int) -> bool:
    """Whether a vector of this length could give the bins, or the bin edges, of some axis."""
    return any(length - size in (0, 1) for cell in _cells(block) for size in cell.shape)


def _could_count(block: Array) -> bool:
    """Whether no number is negative or a fraction."""
    numbers = (cell for cell in _cells(block) if cell.dtype.kind in "iuf")
    return not any(((cell < 0) | (cell % 1 > 0)).any() for cell in numbers)


def _is_signal(block: Array) -> bool:
    """Whether a matrix looks like a voltage: it has negative values and fractions, in no order."""
    if block.dtype == object or not (block < 0).any() or not (block % 1 > 0).any():
        return False
    return not any(TrainList.along(block, axis).is_sorted() for axis in range(block.ndim))


def _numbered_series(keys: Sequence[str]) -> list[list[str]]:
    """Group the names that have a number by their stem, such as "unit#"."""
    groups: dict[str, list[str]] = {}
    for key in keys:
        groups.setdefault(headings.without_numbers(key), []).append(key)
    return [group for stem, group in groups.items() if "#" in stem]


def main_blocks(blocks: list[str], metadata: Metadata) -> list[str]:
    """Choose the array with the spikes, or several if they are one for each unit or trial."""
    arrays = metadata.arrays
    request = metadata.request
    label = request.options.label_column
    label_matrix = label.partition("(")[0] if label else label  # "trialinfo(2)" is in trialinfo
    excluded = candidate_names(blocks, LABEL, label_matrix)
    excluded += [key for key in blocks if _holds_time_vectors(key, blocks, arrays)]
    blocks = [key for key in blocks if key not in excluded] or blocks
    time = request.options.time_column
    found = candidate_names(blocks, TIME, time) if time else []
    if len(found) == 1:
        request.mark_used("time_column")
        return found
    for keys in _numbered_series(list(arrays)):
        is_cells = all(holds_containers(arrays[key]) for key in keys)
        has_all_blocks = len(keys) > 1 and set(blocks) <= set(keys)
        if has_all_blocks and (is_cells or headings.axis_named_in(keys[0])):
            return sorted(keys, key=natural_order)
    named = candidate_names(blocks, TIME) or candidate_names(blocks, _RASTER)
    fields = [key for key, values in arrays.items() if _holds_trains(key, values)]
    if not request.place and not named and len(fields) > 1 and set(blocks) <= set(fields):
        # The source is a list with a dict of trains for each trial.
        return fields
    if len(blocks) == 1:
        return blocks
    # Waveforms are often called spikes too.
    for keys in (candidate_names(blocks, TIME), candidate_names(blocks, _RASTER)):
        if len(keys) == 1 and not _is_signal(arrays[keys[0]]):
            return keys
    blocks = [key for key in blocks if not _is_signal(arrays[key])] or blocks
    largest = max(blocks, key=lambda key: (arrays[key].dtype == object, arrays[key].size))
    whole = [key for key in blocks if _could_count(arrays[key])]
    if blocks == [largest] or whole == [largest]:
        request.note(f"the spikes were taken from {largest}; for another array, set variable")
        return [largest]
    raise InputError(
        f'holds the arrays {listing(blocks)}; choose one, as in variable = "{largest}"'
    )


def _holds_trains(key: str, values: Array) -> bool:
    """Whether each cell has a vector of numbers, and the name does not say they are not times."""
    if not holds_containers(values) or not is_numeric(values.flat):
        return False
    if any(candidates([key], role) for role in (LABEL, TRIAL, UNIT)):
        return False
    return all(map(is_vector, _cells(values)))


def _holds_time_vectors(key: str, blocks: list[str], arrays: Mapping[str, Array]) -> bool:
    """Whether each cell has the times of the bins of a raster in other cells."""
    cells = _cells(arrays[key])
    if arrays[key].dtype != object or not all(c.size > 2 and is_even(c.ravel()) for c in cells):
        return False
    n_bins = cells[0].size
    for other in blocks:
        # Cells of that length could also give the unit or the trial of each spike.
        if other == key or candidates([other], UNIT):
            continue
        if candidates([other], TRIAL) and all(map(is_vector, _cells(arrays[other]))):
            continue
        could_be_raster = n_bins >= _FEWEST_SAMPLES or _could_count(arrays[other])
        if could_be_raster and _has_axis(arrays[other], n_bins):
            return True
    return False


def main_vectors(vectors: list[str], metadata: Metadata) -> list[str]:
    """Without a column of times, each vector of sorted numbers is the train of a unit."""
    request = metadata.request
    arrays = metadata.arrays
    choice = request.choice("trial_column", "unit_column", "label_column", "event_column")
    roles = (TRIAL, UNIT, LABEL, EVENT)
    known = {vectors[k] for role in roles for k in choice.optional().matches(vectors, role)}
    numeric = [key for key in vectors if is_numeric(_cells(arrays[key]))]
    # Cells with one spike each look like a plain vector.
    cells = [key for key in numeric if holds_containers(arrays[key])]
    named = candidate_names(cells, TIME, request.options.time_column)
    cells = named or [key for key in cells if key not in known]
    if len(cells) == 1:
        request.mark_used("time_column")
        return cells
    # In MATLAB a number is a 1 x 1 matrix, and seldom a train.
    trains = [k for k in numeric if k not in known and (arrays[k].size != 1 or arrays[k].ndim == 1)]
    series = _numbered_series([key for key in numeric if key not in known])
    series = [keys for keys in series if headings.axis_named_in(keys[0])] or series
    chosen = series[0] if len(series) == 1 and request.place else trains
    if not _are_trains(chosen, vectors, metadata):
        refuse_unread(arrays, "no spikes were found, and ")
        request.spike_columns().require(list(arrays), TIME, "array")
        raise InputError(f"no spike times were found among {listing(arrays)}; set variable")
    if not request.place:
        return chosen
    if len(trains) > 1 and not (headings.are_numbered(chosen) and set(trains) <= set(chosen)):
        request.note(
            f"the arrays {listing(chosen)} were read as a train each; for others, set variable"
        )
    return sorted(chosen, key=natural_order)


def _are_trains(keys: list[str], vectors: list[str], metadata: Metadata) -> bool:
    """Tell trains from the columns of a table whose times have an unusual name."""
    request = metadata.request
    if not keys or (request.options.time_column and not request.keys_are_inherited):
        return False
    if headings.are_numbered(keys):
        return True
    if len(keys) == 1 and {"isi", "isis", "intervals"} & set(headings.words_of(keys[0])):
        raise InputError(f"{keys[0]} seems to hold intervals; give their cumulative sum as times")
    same_length = metadata.table(len(metadata.vectors[keys[0]]))
    recurs = (
        len(same_length.names(k).names) < len(each) for k, each in enumerate(same_length.arrays)
    )
    if len(keys) == 1 and len(same_length.headings) > 1 and any(recurs):
        return False
    is_table = len({len(metadata.vectors[key]) for key in vectors}) == 1
    choice = request.spike_columns().optional()
    if is_table and (choice.matches(vectors, UNIT) or choice.matches(vectors, TRIAL)):
        return False
    if len(keys) == 1 or (not request.place and not is_table):
        return True
    return all(TrainList.of([metadata.vectors[key]]).is_sorted() for key in keys)
