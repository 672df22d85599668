"""Check that the parts of a run fit together, and prepare its data."""

import dataclasses
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomli_w

from spikeplast import registry
from spikeplast.contracts import Backend, Component, Footprint, Measure, Model, Rule, Source, Task
from spikeplast.data import Data, Spikes
from spikeplast.data.folds import assign_folds
from spikeplast.data.recording import Record
from spikeplast.errors import InputError, listing, note, suggest
from spikeplast.io.read.load import read_new
from spikeplast.limits import Limits
from spikeplast.seeds import stream
from .inherited_weights import check_inherited_weights, note_changed_parameters
from .layout import Layout
from .tuning import Tuning, common_task

FORMAT = 1
"""The version of the protocol format."""


@dataclass(frozen=True)
class Experiment:
    """A model, a rule, data and measures that fit together."""

    model: Model
    rule: Rule | None = None
    source: Source | None = None
    measures: tuple[Measure, ...] = ()
    seed: int = 0
    backend: Backend = "numba"
    record: Record = field(default_factory=Record)
    limits: Limits = field(default_factory=Limits)
    description: str = ""
    data_seed: int | None = None
    """Seeds the data and the folds in place of `seed`, so that runs can share an instance."""
    figure: Layout = field(default_factory=Layout)
    tuning: Tuning | None = None
    stated: tuple[Model, Rule | None] | None = None
    """Model and rule before their defaults were filled in, if trainings may fill them in apart."""
    candidates: tuple["Experiment", ...] = ()
    """One for each combination of the tuning, once the data are prepared."""
    unstated: tuple[str, ...] = ()
    """What the caller gave in memory, and no protocol can state."""

    def __post_init__(self) -> None:
        model, rule = self.model, self.rule
        if rule is not None and not model.takes(type(rule)):
            fitting = [
                name for name, cls in registry.catalogue("rule")[0].items() if model.takes(cls)
            ]
            raise InputError(
                f"rule {rule.name!r} does not fit model {model.name!r}; use: {listing(fitting)}"
            )
        if self.backend not in model.backends:
            raise InputError(f"backend = {self.backend!r}: {suggest(self.backend, model.backends)}")
        if self.tuning is not None and rule is None:
            raise InputError("[tune] needs a [rule] to train with; add one, or leave [tune] out")
        for measure in self.measures:
            measure.check(model, rule)
        for name in self.record.variables or ():
            if name not in model.variables:
                raise InputError(f"record.variables: no {name!r}; {suggest(name, model.variables)}")

    @property
    def instance_seed(self) -> int:
        """The seed of the data and the folds."""
        return self.seed if self.data_seed is None else self.data_seed

    def footprint(self) -> Footprint | None:
        """Check the size against the limits, and return it if it is known before reading."""
        self._require_weights()
        if self.source is None:
            if self.rule or not self.measures or any(each.needs_data for each in self.measures):
                raise InputError(
                    '[data] is missing; add it, with type = "file" or "random". A run that was '
                    "given its data in memory has not stored them: save them, and set data.path"
                )
            return None
        self.limits.check_files([*self.source.files(), *self.model.files()])
        footprint = self.source.resolve(self.model).footprint(self.model)
        if footprint is not None:
            self.limits.check_memory(self.model.memory(footprint))
        return footprint

    def load(self) -> tuple[Self, Task | None]:
        """Read or generate the data; return them prepared, with every default filled in."""
        if self.source is None:
            self.footprint()
            self._check_memory(Footprint(0, 0, 0))
            return dataclasses.replace(self, model=self.model.resolve(None, None)[0]), None
        return self.prepare(self.read(self.source))

    def read(self, source: Source) -> Task:
        """Read or generate the data, if they are within the limits."""
        self.footprint()
        source = source.resolve(self.model).with_reader(read_new, self.limits)
        return source.task(self.model, stream(self.instance_seed, "data"))

    def read_new(self, path: Path, settings: Mapping[str, Any] | None = None) -> Data:
        """Read a file to predict on as the training data were, but for these `data.` keys."""
        changes = {key.removeprefix("data."): value for key, value in (settings or {}).items()}
        self.limits.check_files([path])
        if self.source is None:
            return read_new(path, self.limits, **changes)
        source = self.source.with_reader(read_new, self.limits)
        return source.read_with(path, changes) if changes else source.read_new(path)

    def prepare(self, task: Task) -> tuple[Self, Task]:
        """Fill in the defaults for these data, and convert the data to the model's form."""
        if self.tuning is None or self.rule is None:
            resolved, task = self._prepare_one(task)
            return resolved if task.folds else dataclasses.replace(resolved, stated=None), task
        candidates: list[Self] = []
        shared = task
        for model, rule in self.tuning.candidates(self.model, self.rule):
            untuned = dataclasses.replace(self, model=model, rule=rule, tuning=None)
            candidate, own = untuned._prepare_one(task)
            shared = common_task(shared, own) if candidates else own
            candidates.append(candidate)
        tuned = dataclasses.replace(
            candidates[0],
            tuning=self.tuning,
            stated=(self.model, self.rule),
            candidates=tuple(candidates),
        )
        self.tuning.check_task(shared, self.instance_seed)
        return tuned, shared

    def fitted_to(self, data: Data) -> Self:
        """Return the experiment with the defaults that these training trials alone would give."""
        if self.stated is None:
            return self
        model, rule = self.stated[0].resolve(data, self.stated[1])
        return dataclasses.replace(self, model=model, rule=rule)

    def _prepare_one(self, task: Task) -> tuple[Self, Task]:
        self._require_weights()
        self._check_memory(footprint_of(task.data))
        check_inherited_weights(self.model)
        model, rule = self.model.resolve(task.data, self.rule)
        note_changed_parameters(model)
        self.limits.check_memory(model.memory(footprint_of(task.data)))
        data = _prepared(model, task.data)
        test = None if task.test is None else _prepared(model, task.test.aligned(data.input_names))
        if rule is not None and model.single_neuron and len(data.classes) < 2:
            raise InputError(
                f"rule {rule.name!r} needs two or more classes, but the data have "
                f"{listing(data.classes) or 'no labels'}; give each trial a `label`, or name "
                "the labels with data.label_column or data.events"
            )
        if test is not None and test.classes != data.classes:
            test = _in_classes(test, data.classes)
        if task.folds and (test is not None or rule is None):
            raise InputError("folds need a [rule] and no separate test set; leave them out")
        window = task.data.window if isinstance(task.data, Spikes) else None
        prepared = self.with_folds(Task(data, test, task.folds, window))
        self.record.check(data, self.limits, model.count_samples(data, self.record))
        source = self.source and self.source.resolve(self.model).after_reading(task.data, data)
        measures = self._measures_for(prepared)
        stated = (self.model, self.rule) if model.fits_defaults else None
        resolved = dataclasses.replace(
            self, model=model, rule=rule, source=source, measures=measures, stated=stated
        )
        return resolved, prepared

    def with_folds(self, task: Task) -> Task:
        """Assign the trials to the task's folds, if it has any."""
        if not task.folds:
            return task
        folds = assign_folds(task.data, task.folds, stream(self.instance_seed, "folds"))
        return dataclasses.replace(task, fold_of_trial=folds)

    def _require_weights(self) -> None:
        has_weights = self.rule is not None or self.model.stated_weights() is not None
        if not has_weights and all(measure.needs_weights for measure in self.measures):
            raise InputError("nothing to simulate: add a [rule] to learn weights, or model.weights")

    def _check_memory(self, footprint: Footprint) -> None:
        """Check the memory for the model's stated size, before anything is allocated."""
        n_inputs = max(footprint.n_inputs, self.model.count_inputs(None) or 0)
        self.limits.check_memory(self.model.memory(footprint._replace(n_inputs=n_inputs)))

    def _measures_for(self, task: Task) -> tuple[Measure, ...]:
        """Check the measures against the data; more than two classes get a confusion matrix."""
        for measure in self.measures:
            measure.check_task(task)
        is_due = self.rule is not None and self.model.single_neuron and len(task.data.classes) > 2
        if is_due:
            matrix = registry.find("measure", "confusion-matrix")
            if not any(isinstance(measure, matrix) for measure in self.measures):
                return matrix(), *self.measures
        return self.measures

    @property
    def components(self) -> list[Component]:
        """The model, and the data source, rule and measures that there are."""
        parts = (self.model, self.source, self.rule, *self.measures)
        return [part for part in parts if part is not None]

    def to_toml(self) -> str:
        """Return the protocol as text, which begins by saying what it lacks."""
        if not self.unstated:
            return tomli_w.dumps(self.to_tables())
        remark = (
            "This protocol does not repeat the run as it stands. These were given in Python, and "
            f"are not stored: {'; '.join(self.unstated)}. The weights can be used all the same."
        )
        lines = textwrap.fill(remark, 98, initial_indent="# ", subsequent_indent="# ")
        return f"{lines}\n{tomli_w.dumps(self.to_tables())}"

    def to_tables(self) -> dict[str, Any]:
        """Return the protocol that repeats this run."""
        model, rule = self.stated or (self.model, self.rule)
        tables = {
            "format": FORMAT,
            "description": self.description or None,
            "seed": self.seed,
            "data_seed": self.data_seed,
            "backend": self.backend,
            "model": model.to_table(),
            "data": self.source and self.source.to_table(),
            "rule": rule and rule.to_table(),
            "tune": self.tuning and rule and self.tuning.to_table(model, rule),
            "measure": [measure.to_table() for measure in self.measures] or None,
            "record": self.record.to_table(),
            "limits": self.limits.to_table(),
            "figure": self.figure.to_table() or None,
        }
        return {key: value for key, value in tables.items() if value is not None}


def _prepared(model: Model, data: Data) -> Data:
    """Convert the data and keep their groups, which a model's `prepare` may drop."""
    prepared: Data = model.prepare(data)
    return prepared if data.groups is None else dataclasses.replace(prepared, groups=data.groups)


def _in_classes(test: Data, classes: tuple[str, ...]) -> Data:
    """Number a test set's labels as the training's; a class that it lacks does no harm."""
    if test.labels is None or not classes:
        return test
    labels = np.array([classes.index(c) if c in classes else -1 for c in test.classes])[test.labels]
    if len(strays := np.unique(test.labels[labels < 0])):
        theirs = listing(test.classes[k] for k in strays)
        found = f"the labels {theirs}, but the training has {listing(classes)}"
        if (labels < 0).all():
            raise InputError(f"the test set has only {found}; spell them alike")
        note(f"{np.sum(labels < 0)} trials of the test set were left out: they have {found}")
    return test.relabelled(labels, classes).select(labels >= 0)


def footprint_of(data: Data) -> Footprint:
    """Return the size of data that are in memory."""
    return Footprint(len(data), data.n_inputs, data.n_bytes)
