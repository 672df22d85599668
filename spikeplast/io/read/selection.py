"""Keep the trials, the classes and the window that were asked for."""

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
from .shapes.trials import report_faults

_FEWEST_TRIALS_IN_A_ROW = 3


def without_faulty_trials(data: DataT, request: ReadRequest) -> DataT:
    """Refuse the trials that lack a value, unless they are to be left out; then do that."""
    if not request.faults:
        return data
    faults = [request.faults.get(str(trial)) for trial in data.trials]
    pairs = zip(faults, label_names(data), strict=True)
    report_faults([fault for fault, label in pairs if fault and request.is_wanted(label)], request)
    request.faults.clear()
    return data.without(np.array([fault is not None for fault in faults]))


def select(data: Data, request: ReadRequest) -> Data:
    """Apply `drop_incomplete`, `classes` and `window`."""
    options = request.options
    data = without_faulty_trials(data, request)
    if not data.n_inputs:
        raise InputError("holds no unit and no spike; check how it was saved")
    if isinstance(data, Spikes):
        data = dataclasses.replace(data, sampled=is_sampled(data.times))
    if not request.inherited:
        _refuse_lookalikes(data.classes, options.classes)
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
    before, after = (np.count_nonzero(np.diff(each.offsets)) for each in (data, kept))
    if 2 * after < before:
        request.note(
            f"only {after} of {len(data)} trials have a spike in the window; the times must count "
            "from each trial's own 0"
        )
    if data.span and (kept.t_start < data.span[0] - 1e-6 or kept.t_stop > data.span[1] + 1e-6):
        request.note(
            f"the window reaches beyond the trials, which run from {data.span[0]:g} to "
            f"{data.span[1]:g} ms; the rest reads as silence"
        )
    return kept


def _note_shared_clock(data: Spikes, request: ReadRequest) -> None:
    """Point out trials whose times were never made to count from their own starts."""
    filled = np.flatnonzero(np.diff(data.offsets))
    if data.span or len(filled) < _FEWEST_TRIALS_IN_A_ROW or len(data.times) < 2 * len(filled):
        return
    firsts, lasts = data.times[data.offsets[filled]], data.times[data.offsets[filled + 1] - 1]
    if (firsts[1:] > lasts[:-1]).all():
        request.note(
            "the trials follow one another on one clock, and were not shifted; to count each from "
            "its start or its stimulus, name that time with event_column"
        )


def _refuse_lookalikes(labels: Sequence[str], classes: Sequence[str] | None) -> None:
    """Refuse labels that differ only in case or spacing, which suggests a typing error."""
    seen: dict[str, str] = {}
    for name in labels:
        plain = re.sub(r"\s+", " ", unicodedata.normalize("NFKC", name).casefold()).rstrip(".")
        first = seen.setdefault(plain, name)
        if first != name and (classes is None or (first in classes) != (name in classes)):
            raise InputError(
                f"the labels {first!r} and {name!r} are spelled almost alike; spell them the same "
                "or, if they are two classes, list both in `classes`"
            )
