"""Read cells of times beside cells that give the unit, or the trial, of each spike."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Array, Ints
from spikeplast.data.base import natural_order, trial_names
from spikeplast.data.unit_names import number_units
from spikeplast.errors import InputError
from spikeplast.io.text.headings import TIME, UNIT, Role, candidates
from ..request import in_ms
from .labels import positions
from .metadata import Metadata
from .nested import holds_containers
from .row_names import UNIT_NAMES
from .table import NameColumn
from .train_list import TrainList
from .trials import ContinuousRecording, FileContent, common_span

_TRIAL_TIMES = "trialtime"


def column_beside(items: Sequence[Array], beside: Metadata, role: Role) -> NameColumn | None:
    """Return the unit or the trial of each spike, where cells of the same lengths give it."""
    sizes = [item.size for item in items]
    fitting = {
        key: [np.ravel(cell) for cell in cells.flat if cell is not None and np.size(cell)]
        for key, cells in beside.arrays.items()
        if cells.size == len(items) and holds_containers(cells)
        if [0 if cell is None else np.size(cell) for cell in cells.flat] == sizes
    }
    keys = list(fitting)
    found = beside.request.choice(str(role.key)).optional().find_all(keys, role)
    columns = [NameColumn.of(np.concatenate(fitting[keys[k]] or [np.empty(0)])) for k in found]
    return NameColumn.joined([each.without_missing() for each in columns]) if found else None


def read_spike_lists(
    trains: TrainList, column: NameColumn, role: Role, n_cells: int, beside: Metadata
) -> FileContent:
    """Read a list of spikes for each trial, or for each unit."""
    kept = ~np.isnan(trains.values)
    if role is UNIT and (lost := kept & column.is_blank()).any():
        raise InputError(f"a spike of trial {trains.which[lost.argmax()]} has no unit; fill it in")
    # FieldTrip keeps the spikes between the trials, without a trial.
    kept &= ~column.is_blank()
    (which, times), codes = trains.only(kept), column.codes[kept]
    stated = [name for name in column.names if name]
    codes = codes - (codes > column.names.index("")) if "" in column.names else codes
    if role is UNIT:
        inputs, units = _units(stated, beside)
        return beside.in_trials(ContinuousRecording(inputs[codes], times, units), which, n_cells)
    return _by_unit(beside.recording(which, times, n_cells, None), stated, codes, beside)


def _by_unit(
    recording: ContinuousRecording, stated: list[str], codes: Ints, beside: Metadata
) -> FileContent:
    """Put spikes into the trials that they state, which may point into a list of labels."""
    beside.forget_unit_labels(len(recording.units))
    request = beside.request
    n_trials = max((len(beside.vectors[key]) for key in beside.label_keys()), default=None)
    for key, edges in beside.arrays.items():
        # FieldTrip's trials count from 1, and `trialtime` has the start and the stop of each.
        if candidates([key], TIME, _TRIAL_TIMES) and edges.ndim == 2 and edges.shape[1] == 2:
            n_trials, request = len(edges), request.changed(count_from=1)
            span = common_span(*in_ms(edges, request.tick(None, key)).T)
            recording = dataclasses.replace(recording, span=span)
    places = positions(stated, n_trials, "trial", request, may_assume=False) if n_trials else None
    if places is not None and n_trials:
        return beside.in_trials(recording, places[codes], n_trials)
    names = sorted(stated, key=natural_order)
    if n_trials not in (None, len(names)):
        raise InputError(f"has {len(names)} trials, but {n_trials} labels; give one for each")
    position = {name: index for index, name in enumerate(names)}
    places = np.array([position[name] for name in stated], np.int64)
    found = beside.in_trials(recording, places[codes], len(names))
    return dataclasses.replace(found, trials=trial_names(names))


def _units(stated: list[str], beside: Metadata) -> tuple[Ints, Sequence[str]]:
    for key in beside.named(UNIT, UNIT_NAMES):
        names = NameColumn.of(beside.vectors[key]).spelled()
        places = positions(stated, len(names), "unit", beside.request, may_assume=True)
        if places is not None:
            return places, names
    return number_units(stated)
