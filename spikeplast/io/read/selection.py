"""The last step of loading: keep the trials, classes and time window that the user asked for.

The readers have recorded which trials lack a value. That is reported only here, because a trial of
a class that is not wanted may lack anything. `np.diff(data.offsets)` counts each trial's spikes.
"""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from spikeplast.contracts import DataT
from spikeplast.data import Data, Spikes
from spikeplast.data.sampled_times import is_sampled
from spikeplast.errors import InputError
from .request import NO_LABEL, ReadRequest
from .shapes.labels import label_names
from .shapes.trials import report_trial_errors

_FEWEST_TRIALS_IN_A_ROW = 3


def without_incomplete_trials(data: DataT, request: ReadRequest) -> DataT:
    """Leave out the trials that lack a value; without `drop_incomplete`, they are an error."""
    if not request.trial_errors:
        return data
    messages = [request.trial_errors.get(str(trial)) for trial in data.trials]
    pairs = zip(messages, label_names(data), strict=True)
    report_trial_errors(
        [text for text, label in pairs if text and request.is_wanted(label)], request
    )
    request.trial_errors.clear()
    return data.without(np.array([text is not None for text in messages]))


def select(data: Data, request: ReadRequest) -> Data:
    """Apply `drop_incomplete`, `classes` and `window`."""
    options = request.options
    data = without_incomplete_trials(data, request)
    if not data.n_inputs:
        raise InputError("holds no unit and no spike; check how it was saved")
    if isinstance(data, Spikes):
        data = dataclasses.replace(data, sampled=is_sampled(data.times))
    if not request.keys_are_inherited:  # these are the training data
        _refuse_similar_labels(data.classes, options.classes)
        if NO_LABEL in data.classes:
            request.note("trials without a label were left out")
            data = data.without(np.array(label_names(data)) == NO_LABEL)
        if options.classes is not None:
            data = data.of_classes(options.classes)
    if isinstance(data, Spikes):
        _note_shared_clock(data, request)
    if options.window is None:
        return data
    if not isinstance(data, Spikes):
        raise InputError(
            "holds patterns, not spike times; leave window out or, if it is a raster, set "
            "time_unit to the length of a bin"
        )
    kept = data.windowed(*options.window)
    n_before = np.count_nonzero(np.diff(data.offsets))
    n_after = np.count_nonzero(np.diff(kept.offsets))
    if 2 * n_after < n_before:
        request.note(
            f"only {n_after} of {len(data)} trials have a spike in the window; the times must "
            "count from each trial's own 0"
        )
    if data.span and (kept.t_start < data.span[0] - 1e-6 or kept.t_stop > data.span[1] + 1e-6):
        request.note(
            f"the window reaches beyond the trials, which run from {data.span[0]:g} to "
            f"{data.span[1]:g} ms; the rest reads as silence"
        )
    return kept


def with_groups(data: Data, request: ReadRequest) -> Data:
    if request.options.groups is None:
        return data
    groups = request.groups.of(data.trials)
    if request.keys_are_inherited:
        return data.with_groups(groups) if all(groups) else data
    if similar := _similar_names(groups):
        first, second = similar[0]
        raise InputError(
            f"the groups {first!r} and {second!r} are spelled almost alike; spell them the same"
        )
    return request.groups.attach_to(data, request.options.groups)


def _note_shared_clock(data: Spikes, request: ReadRequest) -> None:
    """Warn if each trial's spikes all come after those of the trial before."""
    filled = np.flatnonzero(np.diff(data.offsets))
    if data.span or len(filled) < _FEWEST_TRIALS_IN_A_ROW or len(data.times) < 2 * len(filled):
        return
    firsts = data.times[data.offsets[filled]]
    lasts = data.times[data.offsets[filled + 1] - 1]
    if (firsts[1:] > lasts[:-1]).all():
        request.note(
            "the trials follow one another on one clock, and were not shifted; to count each from "
            "its start or its stimulus, name that time with event_column"
        )


def _refuse_similar_labels(labels: Sequence[str], classes: Sequence[str] | None) -> None:
    """Refuse a likely typing error, unless `classes` keeps both labels or neither."""
    for first, second in _similar_names(labels):
        if classes is None or (first in classes) != (second in classes):
            raise InputError(
                f"the labels {first!r} and {second!r} are spelled almost alike; spell them the "
                "same or, if they are two classes, list both in `classes`"
            )


def _similar_names(names: Sequence[str]) -> list[tuple[str, str]]:
    """Return the pairs of names that differ only in case, spacing or a final point."""
    first_spelling: dict[str, str] = {}
    pairs = []
    for name in dict.fromkeys(names):
        plain = re.sub(r"\s+", " ", unicodedata.normalize("NFKC", name).casefold()).rstrip(".")
        first = first_spelling.setdefault(plain, name)
        if first != name:
            pairs.append((first, name))
    return pairs
