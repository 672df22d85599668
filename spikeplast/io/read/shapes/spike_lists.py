"""Read cells of spike times that come with matching cells of units, or of trials.

"Cells" are an array of objects with a list in each. There are two layouts:

- a cell for each trial: `times[t]` has its spikes, and `units[t]` the unit of each spike;
- a cell for each unit, as in FieldTrip: `times[u]`, and `trial[u]` with the trial of each spike.

`role` is UNIT or TRIAL, and says what the matching cells hold. `stated` are their distinct values.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Array, Ints
from spikeplast.data.base import natural_order, trial_names
from spikeplast.data.unit_names import number_units
from spikeplast.errors import InputError
from spikeplast.io.text.headings import TIME, UNIT, Role, candidates
from ..request import in_ms
from .gather import labelled_trials, named_recording, trials_with_groups
from .labels import positions
from .metadata import Metadata
from .nested import holds_containers
from .row_names import UNIT_NAMES
from .table import NameColumn
from .train_list import TrainList
from .trials import ContinuousRecording, FileContent, common_span

_TRIAL_TIMES = "trialtime"


def matching_column(items: Sequence[Array], metadata: Metadata, role: Role) -> NameColumn | None:
    """Return the unit or the trial of each spike, where cells of the same lengths give it."""
    sizes = [item.size for item in items]
    fitting = {}
    for key, cells in metadata.arrays.items():
        if cells.size != len(items) or not holds_containers(cells):
            continue
        contents = [np.empty(0) if cell is None else np.ravel(cell) for cell in cells.flat]
        if [each.size for each in contents] == sizes:
            fitting[key] = [each for each in contents if each.size]
    keys = list(fitting)
    found = metadata.request.choice(str(role.key)).optional().find_all(keys, role)
    columns = [NameColumn.of(np.concatenate(fitting[keys[k]] or [np.empty(0)])) for k in found]
    return NameColumn.joined([each.without_missing() for each in columns]) if found else None


def read_spike_lists(
    trains: TrainList, column: NameColumn, role: Role, n_cells: int, metadata: Metadata
) -> FileContent:
    """Read `trains`, in ms. `column` has the unit or the trial of each of their spikes."""
    kept = ~np.isnan(trains.values)
    is_missing = kept & column.is_blank()
    if role is UNIT and is_missing.any():
        trial = trains.train_index[is_missing.argmax()]
        raise InputError(f"a spike of trial {trial} has no unit; fill it in")
    # FieldTrip keeps the spikes between the trials, without a trial.
    kept &= ~column.is_blank()
    train_index, times = trains.only(kept)
    codes = column.codes[kept]
    stated = [name for name in column.names if name]
    if "" in column.names:
        # `stated` lacks the blank name, so the names after it move up by one.
        codes = np.where(codes > column.names.index(""), codes - 1, codes)
    if role is UNIT:
        inputs, units = _units(stated, metadata)
        return trials_with_groups(
            metadata, ContinuousRecording(inputs[codes], times, units), train_index, n_cells
        )
    return _by_unit(
        named_recording(metadata, train_index, times, n_cells, span=None), stated, codes, metadata
    )


def _by_unit(
    recording: ContinuousRecording, stated: list[str], codes: Ints, metadata: Metadata
) -> FileContent:
    """Put spikes into the trials that they state, which may point into a list of labels."""
    metadata.remove_unit_labels(len(recording.units))
    request = metadata.request
    n_trials = max((len(metadata.vectors[key]) for key in metadata.label_keys()), default=None)
    for key, edges in metadata.arrays.items():
        # FieldTrip's trials count from 1, and `trialtime` has the start and the stop of each.
        if candidates([key], TIME, _TRIAL_TIMES) and edges.ndim == 2 and edges.shape[1] == 2:
            n_trials = len(edges)
            request = request.changed(count_from=1)
            starts, stops = in_ms(edges, request.time_unit(None, key)).T
            span = common_span(starts, stops)
            recording = dataclasses.replace(recording, span=span)
    if n_trials:
        places = positions(stated, n_trials, "trial", request, may_assume=False)
        if places is not None:
            return trials_with_groups(metadata, recording, places[codes], n_trials)
    names = sorted(stated, key=natural_order)
    if n_trials not in (None, len(names)):
        raise InputError(f"has {len(names)} trials, but {n_trials} labels; give one for each")
    position = {name: index for index, name in enumerate(names)}
    places = np.array([position[name] for name in stated], np.int64)
    found = labelled_trials(metadata, recording, places[codes], len(names))
    found = dataclasses.replace(found, trials=trial_names(names))
    metadata.record_groups(_with_silent_trials(found.trials, metadata))
    return found


def _with_silent_trials(trials: Array, metadata: Metadata) -> Array:
    """If the list of groups is longer than `trials`, return a trial number for each entry."""
    count = max(map(len, metadata.group_vectors().values()), default=0)
    if count <= len(trials):
        return trials
    names = [str(trial) for trial in trials]
    places = positions(names, count, "trial", metadata.request, may_assume=False)
    if places is None:
        return trials
    first_number = int(names[0]) - int(places[0])
    return np.arange(first_number, first_number + count)


def _units(stated: list[str], metadata: Metadata) -> tuple[Ints, Sequence[str]]:
    """Return the index of each stated unit, and the names of all units."""
    for key in metadata.named(UNIT, UNIT_NAMES):
        names = NameColumn.of(metadata.vectors[key]).as_text()
        places = positions(stated, len(names), "unit", metadata.request, may_assume=True)
        if places is not None:
            return places, names
    return number_units(stated)
