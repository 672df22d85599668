"""Join several recordings: as further units, as further trials, or as a pseudopopulation."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Array, Ints
from spikeplast.data import Spikes
from spikeplast.data.base import natural_order, trial_names
from spikeplast.data.unit_names import number_units
from spikeplast.errors import InputError, errors_in_file
from ..text.headings import axis_named_in
from .request import NO_LABEL, ReadRequest
from .selection import without_faulty_trials
from .shapes.labels import label_names
from .shapes.row_names import AROUND_TRIALS, AROUND_UNITS, words_in
from .shapes.trials import ContinuousRecording, FileContent, TrialEvents, in_trials

_OTHER_JOINS = (
    'if the files hold further trials of the same units, set join = "trials"; if the units were '
    'recorded apart, set join = "pseudopopulation" to match their trials by label'
)


@dataclasses.dataclass(frozen=True)
class Part:
    """One of the recordings, with a name that tells it from the others."""

    name: str
    content: FileContent
    request: ReadRequest


def part_request(request: ReadRequest, name: str) -> ReadRequest:
    """Return the request with which to read one of several recordings."""
    how = _join_mode(request, name)
    n_labels = request.n_labels if how == "units" else None
    return dataclasses.replace(request, faults={}, n_labels=n_labels, join=how)


def _join_mode(request: ReadRequest, name: str) -> str:
    return request.take("join") or ("trials" if axis_named_in(name) == "trial" else "units")


def join(parts: Sequence[Part], request: ReadRequest) -> FileContent:
    """Join as `join` says; by default as further units, unless the files are named as trials."""
    how = _join_mode(request, parts[0].name)
    for part in parts:
        if not isinstance(part.content, Spikes | ContinuousRecording):
            with errors_in_file(part.request.place):
                raise InputError(
                    "holds patterns, which are not joined; if it is a raster, set time_unit"
                )
    if how == "trials":
        spikes = [_complete_trials(part) for part in parts]
        joined = _as_trials(parts, spikes)
        if request.options.groups != "file":
            return joined
        return joined.with_groups(np.repeat([p.name for p in parts], list(map(len, spikes))))
    if how == "pseudopopulation":
        return _by_label(parts, [_complete_trials(part) for part in parts], request)
    _note_further_sessions(parts, request)
    for part in parts:
        request.faults.update(part.request.faults)
    recordings = [p.content for p in parts if isinstance(p.content, ContinuousRecording)]
    if len(recordings) == len(parts):
        return _on_one_clock(parts, recordings)
    return _in_same_trials(parts, [_in_trials(part) for part in parts])


def _in_trials(part: Part) -> Spikes:
    with errors_in_file(part.request.place):
        spikes = in_trials(part.content, None, part.request)
    assert isinstance(spikes, Spikes)
    return spikes


def _complete_trials(part: Part) -> Spikes:
    with errors_in_file(part.request.place):
        return without_faulty_trials(_in_trials(part), part.request)


def _units_of(part: Part) -> Sequence[str]:
    assert isinstance(part.content, Spikes | ContinuousRecording)
    return part.content.units


def _note_further_sessions(parts: Sequence[Part], request: ReadRequest) -> None:
    words = words_in(re.sub(r"\d", " ", parts[0].name))
    is_same = len(_units_of(parts[0])) > 1 and len({tuple(_units_of(p)) for p in parts}) == 1
    is_doubtful = (is_same or words & AROUND_TRIALS) and not words & AROUND_UNITS
    if is_doubtful and request.options.join is None:
        request.note(f"the {len(parts)} files were joined as further units; {_OTHER_JOINS}")


def _joined_units(parts: Sequence[Part], units: Sequence[Sequence[str]]) -> tuple[list[str], Ints]:
    """Return all units, and the index of each part's first. A lone unit is named for its file."""
    own = [name for each in units for name in each]
    if len(set(own)) < len(own) or any(list(each) == ["0"] for each in units):
        is_single = all(len(each) == 1 for each in units)
        own = [
            part.name if is_single else f"{part.name}/{name}"
            for part, each in zip(parts, units, strict=True)
            for name in each
        ]
    return own, np.cumsum([0, *map(len, units)])


def _span(spans: Sequence[tuple[float, float] | None]) -> tuple[float, float] | None:
    return spans[0] if len(set(spans)) == 1 else None


def _on_one_clock(
    parts: Sequence[Part], recordings: Sequence[ContinuousRecording]
) -> ContinuousRecording:
    units, firsts = _joined_units(parts, [each.units for each in recordings])
    own_gaps = (each.gaps.get(unit) for each in recordings for unit in each.units)
    gaps = {unit: each for unit, each in zip(units, own_gaps, strict=True) if each is not None}

    def events() -> TrialEvents | None:
        found: list[TrialEvents] = []
        for part, recording in zip(parts, recordings, strict=True):
            with errors_in_file(part.request.place):
                found += filter(None, [recording.events()])
                if found and not _are_same(found[0], found[-1]):
                    raise InputError(f"has other trials than the files before it; {_OTHER_JOINS}")
        return next(iter(found), None)

    return ContinuousRecording(
        np.concatenate(
            [each.inputs + first for each, first in zip(recordings, firsts, strict=False)]
        ),
        np.concatenate([each.times for each in recordings]),
        units,
        _span([each.span for each in recordings]),
        events,
        gaps,
    )


def _are_same(first: TrialEvents, other: TrialEvents) -> bool:
    zeros = [np.empty(0) if each.zeros is None else each.zeros for each in (first, other)]
    return first.labels == other.labels and np.array_equal(zeros[0], zeros[1], equal_nan=True)


def _merge(
    parts: Sequence[Spikes],
    rows: Sequence[Ints],
    inputs: Sequence[Ints],
    trials: Array,
    labels: Sequence[str | None],
    units: Sequence[str],
) -> Spikes:
    """Gather the parts; `rows` and `inputs` give the new place of each trial and unit, or -1."""
    places = np.concatenate(
        [new[part.trial_positions()] for part, new in zip(parts, rows, strict=True)]
    )
    kept = places >= 0
    return Spikes.from_events(
        places[kept],
        np.concatenate([new[part.inputs] for part, new in zip(parts, inputs, strict=True)])[kept],
        np.concatenate([part.times for part in parts])[kept],
        [label or NO_LABEL for label in labels] if any(labels) else None,
        trials=trials,
        units=units,
        span=_span([part.span for part in parts]),
    )


def _further_inputs(
    parts: Sequence[Part], spikes: Sequence[Spikes]
) -> tuple[list[Ints], list[str]]:
    units, firsts = _joined_units(parts, [each.units for each in spikes])
    return [np.arange(*edges) for edges in itertools.pairwise(firsts)], units


def _in_same_trials(parts: Sequence[Part], spikes: Sequence[Spikes]) -> Spikes:
    """Match the trials by name. A table leaves out the trials in which its units are silent."""
    labels: dict[str, str | None] = {}
    most = max(map(len, spikes))
    for part, each in zip(parts, spikes, strict=True):
        with errors_in_file(part.request.place):
            if each.span is not None and len(each) < most:
                raise InputError(f"has {len(each)} trials, and another file {most}; {_OTHER_JOINS}")
            for trial, label in zip(map(str, each.trials), label_names(each), strict=True):
                labels[trial] = labels.get(trial) or label
                if label not in (None, labels[trial]):
                    raise InputError(
                        f"trial {trial} has the label {label!r}, and {labels[trial]!r} in an "
                        f"earlier file; {_OTHER_JOINS}"
                    )
    names = list(labels) if len(labels) == len(spikes[0]) else sorted(labels, key=natural_order)
    if 2 * min(map(len, spikes)) < len(names) and len(names) == sum(map(len, spikes)):
        raise InputError(f"the files have no trial in common; {_OTHER_JOINS}")
    fewest, part = min(zip(map(len, spikes), parts, strict=True), key=lambda each: each[0])
    if fewest < len(names):
        part.request.note(f"has {fewest} of the {len(names)} trials; in the others it is silent")
    position = {name: index for index, name in enumerate(names)}
    rows = [np.array([position[str(trial)] for trial in each.trials]) for each in spikes]
    inputs, units = _further_inputs(parts, spikes)
    return _merge(spikes, rows, inputs, trial_names(names), [labels[n] for n in names], units)


def _as_trials(parts: Sequence[Part], spikes: Sequence[Spikes]) -> Spikes:
    units: Sequence[str] = spikes[0].units
    if any(each.units != units for each in spikes):
        _, units = number_units(list({unit for each in spikes for unit in each.units}))
    position = {name: index for index, name in enumerate(units)}
    inputs = [np.array([position[unit] for unit in each.units]) for each in spikes]
    firsts = np.cumsum([0, *map(len, spikes)])
    rows = [np.arange(*edges) for edges in itertools.pairwise(firsts)]
    names = [str(trial) for each in spikes for trial in each.trials]
    if len(set(names)) < len(names):
        is_single = len(names) == len(parts)
        names = [
            re.sub(r"^\D*0*(?=\d+$)", "", part.name) if is_single else f"{part.name}/{trial}"
            for part, each in zip(parts, spikes, strict=True)
            for trial in each.trials
        ]
        names = names if len(set(names)) == len(names) else [part.name for part in parts]
    labels = [label for each in spikes for label in label_names(each)]
    if any(labels) and None in labels:
        unlabelled = next(p for p, each in zip(parts, spikes, strict=True) if each.labels is None)
        with errors_in_file(unlabelled.request.place):
            raise InputError("has no labels, as the other files have; add them")
    return _merge(spikes, rows, inputs, trial_names(names), labels, units)


def _by_label(parts: Sequence[Part], spikes: Sequence[Spikes], request: ReadRequest) -> Spikes:
    """Join the first trial of each class in every file, then the second, as far as all go."""
    counts = [Counter(label_names(each)) for each in spikes]
    classes = [
        c
        for c in sorted({c for each in counts for c in each if c}, key=natural_order)
        if request.is_wanted(c) and c != NO_LABEL
    ]
    for part, count in zip(parts, counts, strict=True):
        with errors_in_file(part.request.place):
            if None in count or not classes:
                raise InputError("has no labels to match its trials by; set label_column")
            if lacking := [name for name in classes if not count[name]]:
                raise InputError(
                    f"has no trial of {lacking[0]!r}; leave it out, or name fewer classes"
                )
    fewest = {name: min(count[name] for count in counts) for name in classes}
    labels = [name for name in classes for _ in range(fewest[name])]
    rows = []
    for each in spikes:
        own, places = np.array(label_names(each)), np.full(len(each), -1)
        for name in classes:
            kept = np.flatnonzero(own == name)[: fewest[name]]
            places[kept] = labels.index(name) + np.arange(len(kept))
        rows.append(places)
    most = max(sum(count[name] for name in classes) for count in counts)
    if most > len(labels):
        request.note(f"{len(labels)} trials of up to {most} are in every file, and were kept")
    inputs, units = _further_inputs(parts, spikes)
    return _merge(spikes, rows, inputs, np.arange(len(labels)), labels, units)
