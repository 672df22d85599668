"""Execute one run of a sweep, in any process."""

import dataclasses
import json
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spikeplast.backends.numba_support import numba_explained
from spikeplast.contracts import Component, Metrics, Source, Task
from spikeplast.errors import InputError
from spikeplast.parameters import names_files
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.loading import load, prepare, read_task
from spikeplast.pipeline.runner import train_and_measure
from spikeplast.pipeline.training import Observer
from .run_checkpoints import CheckpointFiles, RunCheckpoints, Saved


class RunRequest(NamedTuple):
    """A run to execute."""

    experiment: Experiment
    wants_theory: bool
    checkpoints: CheckpointFiles | None = None


class RunOutcome(NamedTuple):
    """A run's metrics or its failure, as JSON values."""

    metrics: Metrics
    theory: dict[str, float]
    failure: str | None = None

    def to_json(self) -> str:
        """Return one line, which gives the arguments of an equal outcome."""
        return json.dumps(self)


def failed(error: BaseException) -> RunOutcome:
    """Return the outcome of a run that raised."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return RunOutcome({}, {}, " ".join(text.split()))


class RequestRunner:
    """Executes runs one after another, and reads a data file once for many of them."""

    def __init__(self, root: Path | None = None) -> None:
        self._root = root
        """Where copies of the files lie, if this machine lacks the originals."""
        self._read: tuple[Source, Task] | None = None
        self._theory: tuple[Any, dict[str, float]] = None, {}

    def run(self, request: RunRequest, saved: Saved = lambda name: None) -> RunOutcome:
        """Return the run's metrics, or why it failed."""
        started = time.perf_counter()
        try:
            with numba_explained():
                experiment, task = self._load(self._relocated(request.experiment))
                result = train_and_measure(experiment, task, self._observer(request, saved))
            metrics = result.metrics | {"run_time_s": time.perf_counter() - started}
            theory = self._theory_of(result.experiment) if request.wants_theory else {}
            return RunOutcome(*json.loads(json.dumps([metrics, theory], default=_plain), **_FINITE))
        except (Exception, SystemExit) as error:
            return failed(error)

    def _observer(self, request: RunRequest, saved: Saved) -> Observer:
        if (files := request.checkpoints) is None:
            return Observer()
        return RunCheckpoints(files._replace(folder=self._root or files.folder), saved)

    def _theory_of(self, experiment: Experiment) -> dict[str, float]:
        """Theory can take longer than a run, and is the same for all rules."""
        question = experiment.model, experiment.source
        if self._theory[0] != question:
            self._theory = question, experiment.model.theory(experiment.source)
        return self._theory[1]

    def _load(self, experiment: Experiment) -> tuple[Experiment, Task | None]:
        source = experiment.source
        if source is None or not source.reusable:
            return load(experiment)
        if self._read is None or self._read[0] != source:
            # The old data go before the new ones come.
            self._read = None
            self._read = source, read_task(experiment, source)
        return prepare(experiment, self._read[1])

    def _relocated(self, experiment: Experiment) -> Experiment:
        if self._root is None:
            return experiment
        return dataclasses.replace(
            experiment,
            model=self._moved(experiment.model),
            source=experiment.source and self._moved(experiment.source),
            rule=experiment.rule and self._moved(experiment.rule),
            measures=tuple(map(self._moved, experiment.measures)),
        )

    def _moved(self, part: Component) -> Any:
        assert self._root is not None
        changes = {
            key: copy_of(value, self._root)
            if isinstance(value, Path)
            else [copy_of(path, self._root) for path in value]
            for key, value in part
            if names_files(value)
        }
        return part.replace(**changes) if changes else part


def copy_of(path: Path, root: Path) -> Path:
    """Return where a file's copy lies under `root`: files that were together stay together."""
    return root.joinpath(
        *("up" if part == ".." else part for part in path.parts if part != path.anchor)
    )


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _refuse(constant: str) -> float:
    raise InputError(f"a metric came out as {constant}; check the measures and the rule")


_FINITE: dict[str, Any] = {"parse_constant": _refuse}
