"""Build the result of a reading from spike times and the file's `Metadata`.

The readers of rasters and of trains find the time of each spike, and the "train" (one unit in one
trial) that it belongs to. The functions here add the names of the units and trials, the labels and
the groups. The result is `Spikes` if there are trials, and otherwise a `ContinuousRecording`.
"""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.data import Spikes
from spikeplast.data.unit_names import numbered
from spikeplast.io.text.headings import UNIT
from .metadata import Axes, Metadata
from .row_names import UNIT_NAMES, NameColumns, good_units
from .spike_table import from_rows
from .table import ArrayTable
from .trials import ContinuousRecording, FileContent


def gather(
    metadata: Metadata,
    axes: Axes,
    shape: tuple[int, ...],
    train_index: Ints,
    times: Floats,
    span: tuple[float, float] | None = None,
) -> FileContent:
    """Build the result from spike times in ms.

    `axes` and `shape` describe the array of trains, without its time axis. `train_index` has, for
    each spike, the flat index of its train in that array. `span` is the start and stop of a
    trial, if they are known.
    """
    if len(shape) == 1 and metadata.names_unit_and_trial(shape[0]):
        return _of_rows(metadata, metadata.table(shape[0]), train_index, times, span)
    # By axis, the position of each spike along it. An array without axes is a single train.
    index = dict(zip(axes, np.unravel_index(train_index, shape or (1,)), strict=False))
    size = dict(zip(axes, shape, strict=True))
    n_units = size.get("unit", 1)
    all_first = np.zeros(len(times), np.int32)
    inputs = index.get("unit", all_first)
    recording = named_recording(metadata, inputs, times, n_units, span, size.get("trial"))
    is_continuous = "trial" not in size and not _is_one_labelled_trial(metadata, n_units)
    kept = good_units(metadata.table(n_units), n_units, metadata.request, drops_noise=False)
    if is_continuous:
        return recording.of_units(kept)
    trials = index.get("trial", all_first)
    if not kept.all():
        trials = trials[kept[inputs]]
    return trials_with_groups(metadata, recording.of_units(kept), trials, size.get("trial", 1))


def _is_one_labelled_trial(metadata: Metadata, n_units: int) -> bool:
    if metadata.request.has_events or metadata.n_events() is not None:
        return False
    return n_units > 1 and metadata.labels(1) is not None


def named_recording(
    metadata: Metadata,
    inputs: Ints,
    times: Floats,
    n_units: int,
    span: tuple[float, float] | None,
    n_trials: int | None = None,
) -> ContinuousRecording:
    """Return the spikes as one recording, and name its units. `inputs` has each spike's unit."""
    names = metadata.unit_names(n_units, n_trials)
    former: tuple[str, ...] = ()
    if names and not metadata.named(UNIT, UNIT_NAMES):
        former = numbered(n_units)  # release 0.1 took names only from `unit_name`
    return ContinuousRecording(
        inputs=inputs,
        times=times,
        units=names or numbered(n_units),
        span=span,
        events=metadata.own_events,
        former_units=former,
    )


def trials_with_groups(
    metadata: Metadata, spikes: ContinuousRecording, trials: Ints, n_trials: int
) -> Spikes:
    found = labelled_trials(metadata, spikes, trials, n_trials)
    metadata.record_groups(found.trials)
    return found


def labelled_trials(
    metadata: Metadata, spikes: ContinuousRecording, trials: Ints, n_trials: int
) -> Spikes:
    """Put each spike into the trial at its position in `trials`; name and label the trials."""
    found = Spikes.from_events(
        trials,
        spikes.inputs,
        spikes.times,
        metadata.labels(n_trials),
        trials=metadata.trial_names(n_trials),
        units=spikes.units,
        span=spikes.span,
    )
    return dataclasses.replace(found, former_units=spikes.former_units)


def _of_rows(
    metadata: Metadata,
    table: ArrayTable,
    rows: Ints,
    times: Floats,
    span: tuple[float, float] | None,
) -> FileContent:
    """Build the result where the table gives each train its unit, and its trial or label."""
    columns = NameColumns.of(table, metadata.request)
    if not columns.trial:
        # The rows of each unit are its trials, in order.
        counters: defaultdict[str, Iterator[int]] = defaultdict(itertools.count)
        counted = [next(counters[unit]) for unit in table.names(*columns.unit).as_text()]
        table = ArrayTable(
            [*zip(table.headings, table.arrays, strict=True), ("trial", np.array(counted))]
        )
        columns = NameColumns.of(table, metadata.request)
    return from_rows(columns, columns.names(table.read_names(columns.to_read)), rows, times, span)
