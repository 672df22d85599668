"""Read or generate the data of an experiment, and hand them to the preparation."""

from collections.abc import Mapping
from pathlib import Path

from spikeplast.contracts import Source, Task
from spikeplast.data import Data
from spikeplast.io.read.load import read_new
from spikeplast.seeds import stream
from .candidates import prepare_candidates
from .checks import check_size
from .experiment import Experiment
from .preparation import prepare_with_data, prepare_without_data


def load(experiment: Experiment) -> tuple[Experiment, Task | None]:
    """Return the experiment with every default filled in, and its prepared data if it has any."""
    if experiment.source is None:
        check_size(experiment)
        return prepare_without_data(experiment), None
    return prepare(experiment, read_task(experiment, experiment.source))


def read_task(experiment: Experiment, source: Source) -> Task:
    """Read or generate the data, if they are within the limits."""
    check_size(experiment)
    source = source.resolve(experiment.model).with_reader(read_new, experiment.limits)
    return source.task(experiment.model, stream(experiment.instance_seed, "data"))


def prepare(experiment: Experiment, task: Task) -> tuple[Experiment, Task]:
    """Like `load`, for data that are already in memory."""
    if experiment.tuning is None:
        return prepare_with_data(experiment, task, keep_stated=task.folds > 0)
    return prepare_candidates(experiment, experiment.tuning, task)


def read_for_prediction(
    experiment: Experiment, path: Path, settings: Mapping[str, object] | None = None
) -> Data:
    """Read a file as the training data were read; `settings` changes keys of `[data]`."""
    changes = {key.removeprefix("data."): value for key, value in (settings or {}).items()}
    experiment.limits.check_files([path])
    if experiment.source is None:
        return read_new(path, experiment.limits, **changes)
    source = experiment.source.with_reader(read_new, experiment.limits)
    if changes:
        return source.read_with(path, changes)
    return source.read_new(path)
