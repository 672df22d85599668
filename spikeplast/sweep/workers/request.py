"""Execute one run of a sweep, in any process: from a `RunRequest` to a `RunOutcome`."""

import json
import time
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from spikeplast.backends.numba_support import numba_explained
from spikeplast.contracts import Metrics, Model, Source, Task
from spikeplast.errors import InputError
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.loading import load, prepare, read_task
from spikeplast.pipeline.runner import train_and_measure
from spikeplast.pipeline.training import Observer
from .file_copies import with_copied_files
from .run_checkpoints import CheckpointFiles, OnCheckpoint, RunCheckpoints, ignore_checkpoint


class RunRequest(NamedTuple):
    """A run to execute."""

    experiment: Experiment
    wants_theory: bool
    """Whether to compute what the model's theory expects. One run of each point does."""
    checkpoints: CheckpointFiles | None = None


class RunOutcome(NamedTuple):
    """A run's metrics, or why it failed. All values are those of JSON."""

    metrics: Metrics
    theory: dict[str, float]
    failure: str | None = None

    @classmethod
    def of_failure(cls, reason: str) -> "RunOutcome":
        """Return the outcome of a run that failed."""
        return cls(metrics={}, theory={}, failure=reason)

    @classmethod
    def of_error(cls, error: BaseException) -> "RunOutcome":
        """Return the outcome of a run that raised an error."""
        text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return cls.of_failure(" ".join(text.split()))

    def to_json(self) -> str:
        """Return one line of JSON: an object with the three fields."""
        return json.dumps(self._asdict(), default=_as_json_value)

    @classmethod
    def from_json(cls, text: str) -> "RunOutcome":
        """Read what `to_json` wrote. NaN and infinity raise `InputError`."""
        return cls(**json.loads(text, parse_constant=_refuse_constant))


def _as_json_value(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _refuse_constant(constant: str) -> NoReturn:
    raise InputError(f"a metric is {constant}, but must be finite; check the measures and the rule")


class _LoadedData(NamedTuple):
    source: Source
    task: Task


class _KnownTheory(NamedTuple):
    model: Model
    source: Source | None
    values: dict[str, float]


class RequestRunner:
    """Executes runs one after another. It keeps the last data and theory, for the next runs."""

    def __init__(self, root: Path | None = None) -> None:
        """On a Dask worker, `root` is the folder with the checkpoints and the copies of files."""
        self._root = root
        self._data: _LoadedData | None = None
        self._theory: _KnownTheory | None = None

    def run(
        self, request: RunRequest, on_checkpoint: OnCheckpoint = ignore_checkpoint
    ) -> RunOutcome:
        """Return the run's metrics, or why it failed."""
        started = time.perf_counter()
        try:
            with numba_explained():
                experiment, task = self._load(request.experiment)
                result = train_and_measure(experiment, task, self._observer(request, on_checkpoint))
            metrics = result.metrics | {"run_time_s": time.perf_counter() - started}
            theory = self._theory_of(result.experiment) if request.wants_theory else {}
            # Going through JSON gives the same values here as from a worker process.
            return RunOutcome.from_json(RunOutcome(metrics, theory).to_json())
        except (Exception, SystemExit) as error:
            return RunOutcome.of_error(error)

    def _load(self, experiment: Experiment) -> tuple[Experiment, Task | None]:
        if self._root is not None:
            experiment = with_copied_files(experiment, self._root)
        source = experiment.source
        # A source is `reusable` if its data depend on neither the model nor the seed.
        if source is None or not source.reusable:
            return load(experiment)
        if self._data is None or self._data.source != source:
            # Free the old data first, so that memory never holds both.
            self._data = None
            self._data = _LoadedData(source, read_task(experiment, source))
        return prepare(experiment, self._data.task)

    def _observer(self, request: RunRequest, on_checkpoint: OnCheckpoint) -> Observer:
        files = request.checkpoints
        if files is None:
            return Observer()
        if self._root is not None:
            files = files._replace(folder=self._root)
        return RunCheckpoints(files, on_checkpoint)

    def _theory_of(self, experiment: Experiment) -> dict[str, float]:
        """Theory can take longer than a run, and is the same for all rules."""
        model = experiment.model
        source = experiment.source
        if self._theory is None or self._theory.model != model or self._theory.source != source:
            self._theory = _KnownTheory(model, source, model.theory(source))
        return self._theory.values
