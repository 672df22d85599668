"""Draw the folds of a cross-validation."""

import dataclasses

from spikeplast.contracts import Task
from spikeplast.data.folds import assign_folds
from spikeplast.seeds import stream


def with_folds(task: Task, seed: int) -> Task:
    """Assign each trial to the fold in which it is held out, if the task has folds."""
    if not task.folds:
        return task
    fold_of_trial = assign_folds(task.data, task.folds, stream(seed, "folds"))
    return dataclasses.replace(task, fold_of_trial=fold_of_trial)
