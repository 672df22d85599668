"""Join several recordings into one data set. The key `join` says how:

- "units": each file has other units (neurons), from the same session and the same trials.
- "trials": each file has other trials of the same units.
- "pseudopopulation": each file has other units, from a session of its own. The first trial of a
  class in every file becomes one trial, then the second, and so on.
"""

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
from .groups import TrialGroups
from .request import NO_LABEL, ReadRequest
from .selection import without_incomplete_trials
from .shapes.labels import label_names
from .shapes.row_names import LOCATION_WORDS, SESSION_WORDS, words_in
from .shapes.trials import ContinuousRecording, FileContent, TrialEvents, in_trials

_OTHER_JOINS = (
    'if the files hold further trials of the same units, set join = "trials"; if the units were '
    'recorded apart, set join = "pseudopopulation" to match their trials by label'
)


@dataclasses.dataclass(frozen=True)
class RecordingPart:
    """One of the recordings, with a name that tells it from the others."""

    name: str
    content: FileContent
    request: ReadRequest


def part_request(request: ReadRequest, name: str) -> ReadRequest:
    """Return the request with which to read one of several recordings."""
    how = _join_mode(request, name)
    n_labels = request.n_labels if how == "units" else None
    names_are_groups = how == "trials" and request.options.groups == "file"
    # Trials of different files may have the same name, so each file keeps its own records.
    return dataclasses.replace(
        request,
        trial_errors={},
        groups=TrialGroups(headings_seen=request.groups.headings_seen),
        group_column=None if names_are_groups else request.group_column,
        n_labels=n_labels,
        join=how,
    )


def _join_mode(request: ReadRequest, name: str) -> str:
    request.mark_used("join")
    if request.options.join is not None:
        return request.options.join
    return "trials" if axis_named_in(name) == "trial" else "units"


def join(parts: Sequence[RecordingPart], request: ReadRequest) -> FileContent:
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
        all_trials = _as_trials(parts, spikes)
        _record_groups(parts, spikes, all_trials, request)
        return all_trials
    if how == "pseudopopulation":
        return _by_label(parts, [_complete_trials(part) for part in parts], request)
    _note_further_sessions(parts, request)
    for part in parts:
        request.trial_errors.update(part.request.trial_errors)
    recordings = [p.content for p in parts if isinstance(p.content, ContinuousRecording)]
    if len(recordings) == len(parts):
        return _on_one_clock(parts, recordings)
    same_trials = _in_same_trials(parts, [_in_trials(part) for part in parts])
    _merge_groups(parts, request)
    return same_trials


def _record_groups(
    parts: Sequence[RecordingPart],
    spikes: Sequence[Spikes],
    all_trials: Spikes,
    request: ReadRequest,
) -> None:
    """Record the groups of files that were joined as trials, under the trials' new names."""
    groups = []
    for part, own_spikes in zip(parts, spikes, strict=True):
        if request.options.groups == "file":
            groups += [part.name] * len(own_spikes)
        else:
            groups += part.request.groups.of(own_spikes.trials)
        request.groups.column_exists |= part.request.groups.column_exists
    request.groups.add(all_trials.trials, groups)


def _merge_groups(parts: Sequence[RecordingPart], request: ReadRequest) -> None:
    for part in parts:
        with errors_in_file(part.request.place):
            request.groups.merge(part.request.groups)


def _in_trials(part: RecordingPart) -> Spikes:
    with errors_in_file(part.request.place):
        spikes = in_trials(part.content, events=None, request=part.request)
    assert isinstance(spikes, Spikes)
    return spikes


def _complete_trials(part: RecordingPart) -> Spikes:
    with errors_in_file(part.request.place):
        return without_incomplete_trials(_in_trials(part), part.request)


def _units_of(part: RecordingPart) -> Sequence[str]:
    assert isinstance(part.content, Spikes | ContinuousRecording)
    return part.content.units


def _note_further_sessions(parts: Sequence[RecordingPart], request: ReadRequest) -> None:
    """Warn if files that are joined as units look like sessions with the same units."""
    words = words_in(re.sub(r"\d", " ", parts[0].name))
    if request.options.join is not None or words & LOCATION_WORDS:
        return
    unit_lists = {tuple(_units_of(part)) for part in parts}
    have_same_units = len(_units_of(parts[0])) > 1 and len(unit_lists) == 1
    if have_same_units or words & SESSION_WORDS:
        request.note(f"the {len(parts)} files were joined as further units; {_OTHER_JOINS}")


def _joined_units(
    parts: Sequence[RecordingPart], units: Sequence[Sequence[str]]
) -> tuple[list[str], Ints]:
    """Return the names of all units, and where each part's units start, then their total.

    If any name repeats, or a file has only the unit "0", all get the name of their file.
    """
    names = [name for each in units for name in each]
    if len(set(names)) < len(names) or any(list(each) == ["0"] for each in units):
        is_single = all(len(each) == 1 for each in units)
        names = [
            part.name if is_single else f"{part.name}/{name}"
            for part, each in zip(parts, units, strict=True)
            for name in each
        ]
    return names, np.cumsum([0, *map(len, units)])


def _shared_span(spans: Sequence[tuple[float, float] | None]) -> tuple[float, float] | None:
    return spans[0] if len(set(spans)) == 1 else None


def _on_one_clock(
    parts: Sequence[RecordingPart], recordings: Sequence[ContinuousRecording]
) -> ContinuousRecording:
    """Join the units of continuous recordings that were made at the same time."""
    units, firsts = _joined_units(parts, [each.units for each in recordings])
    own_gaps = (each.gaps.get(unit) for each in recordings for unit in each.units)
    gaps = {unit: each for unit, each in zip(units, own_gaps, strict=True) if each is not None}

    def events() -> TrialEvents | None:
        found: list[TrialEvents] = []
        for part, recording in zip(parts, recordings, strict=True):
            with errors_in_file(part.request.place):
                own_events = recording.events()
                if own_events is not None:
                    found.append(own_events)
                if found and not _are_same(found[0], found[-1]):
                    raise InputError(f"has other trials than the files before it; {_OTHER_JOINS}")
        return next(iter(found), None)

    inputs = [each.inputs + first for each, first in zip(recordings, firsts, strict=False)]
    return ContinuousRecording(
        inputs=np.concatenate(inputs),
        times=np.concatenate([each.times for each in recordings]),
        units=units,
        span=_shared_span([each.span for each in recordings]),
        events=events,
        gaps=gaps,
    )


def _are_same(first: TrialEvents, other: TrialEvents) -> bool:
    """Whether the trials have the same labels and the same event times (`zeros`)."""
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
    """Put the spikes of all parts into one data set.

    `rows[p][t]` is the new position of trial t of part p, or -1 to leave it out. `inputs[p][u]` is
    the new index of unit u of part p.
    """
    new_trials = np.concatenate(
        [new[part.trial_positions()] for part, new in zip(parts, rows, strict=True)]
    )
    kept = new_trials >= 0
    return Spikes.from_events(
        new_trials[kept],
        np.concatenate([new[part.inputs] for part, new in zip(parts, inputs, strict=True)])[kept],
        np.concatenate([part.times for part in parts])[kept],
        [label or NO_LABEL for label in labels] if any(labels) else None,
        trials=trials,
        units=units,
        span=_shared_span([part.span for part in parts]),
    )


def _further_inputs(
    parts: Sequence[RecordingPart], spikes: Sequence[Spikes]
) -> tuple[list[Ints], list[str]]:
    """Return the new indices of each part's units, and the names of all units."""
    units, firsts = _joined_units(parts, [each.units for each in spikes])
    return [np.arange(start, stop) for start, stop in itertools.pairwise(firsts)], units


def _in_same_trials(parts: Sequence[RecordingPart], spikes: Sequence[Spikes]) -> Spikes:
    """Join units, matching the trials by name. A file may lack the trials in which it is silent."""
    labels: dict[str, str | None] = {}
    most = max(map(len, spikes))
    for part, each in zip(parts, spikes, strict=True):
        with errors_in_file(part.request.place):
            # A file that states its trials' start and stop (`span`) has the silent ones too.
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
    counts = [len(each) for each in spikes]
    fewest = min(counts)
    if fewest < len(names):
        parts[counts.index(fewest)].request.note(
            f"has {fewest} of the {len(names)} trials; in the others it is silent"
        )
    position = {name: index for index, name in enumerate(names)}
    rows = [np.array([position[str(trial)] for trial in each.trials]) for each in spikes]
    inputs, units = _further_inputs(parts, spikes)
    return _merge(spikes, rows, inputs, trial_names(names), [labels[n] for n in names], units)


def _as_trials(parts: Sequence[RecordingPart], spikes: Sequence[Spikes]) -> Spikes:
    """Put the trials of the parts one after another, matching the units by name."""
    units: Sequence[str] = spikes[0].units
    if any(each.units != units for each in spikes):
        _, units = number_units(list({unit for each in spikes for unit in each.units}))
    position = {name: index for index, name in enumerate(units)}
    inputs = [np.array([position[unit] for unit in each.units]) for each in spikes]
    firsts = np.cumsum([0, *map(len, spikes)])
    rows = [np.arange(start, stop) for start, stop in itertools.pairwise(firsts)]
    names = _unique_trial_names(parts, spikes)
    labels = [label for each in spikes for label in label_names(each)]
    if any(labels) and None in labels:
        unlabelled = next(p for p, each in zip(parts, spikes, strict=True) if each.labels is None)
        with errors_in_file(unlabelled.request.place):
            raise InputError("has no labels, but the other files do; add them")
    return _merge(spikes, rows, inputs, trial_names(names), labels, units)


def _unique_trial_names(parts: Sequence[RecordingPart], spikes: Sequence[Spikes]) -> list[str]:
    """Keep the trials' own names if they are unique, and otherwise use the names of the files."""
    names = [str(trial) for each in spikes for trial in each.trials]
    if len(set(names)) == len(names):
        return names
    if len(names) == len(parts):
        # Each file is one trial, so "trial007" becomes "7".
        names = [re.sub(r"^\D*0*(?=\d+$)", "", part.name) for part in parts]
    else:
        pairs = zip(parts, spikes, strict=True)
        names = [f"{part.name}/{trial}" for part, each in pairs for trial in each.trials]
    if len(set(names)) == len(names):
        return names
    return [part.name for part in parts]


def _by_label(
    parts: Sequence[RecordingPart], spikes: Sequence[Spikes], request: ReadRequest
) -> Spikes:
    """Make a pseudopopulation. Each class gets as many trials as the file with the fewest has."""
    counts = [Counter(label_names(each)) for each in spikes]
    all_labels = sorted({label for count in counts for label in count if label}, key=natural_order)
    classes = [label for label in all_labels if request.is_wanted(label) and label != NO_LABEL]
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
        own = np.array(label_names(each))
        places = np.full(len(each), -1)
        for name in classes:
            kept = np.flatnonzero(own == name)[: fewest[name]]
            places[kept] = labels.index(name) + np.arange(len(kept))
        rows.append(places)
    most = max(sum(count[name] for name in classes) for count in counts)
    if most > len(labels):
        request.note(f"{len(labels)} trials of up to {most} are in every file, and were kept")
    inputs, units = _further_inputs(parts, spikes)
    return _merge(spikes, rows, inputs, np.arange(len(labels)), labels, units)
