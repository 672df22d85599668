"""Put the arguments of `train` into a run's protocol, or note that they cannot be put there."""

import dataclasses

from spikeplast.data import Data
from .experiment import Experiment


def with_arguments(experiment: Experiment, folds: int, test: Data | None) -> Experiment:
    """Return the experiment whose protocol repeats the training, or says what it lacks."""
    source = experiment.source
    unstated = []
    if source is None:
        unstated.append("the data (save them to a file, and name it as data.path)")
    if test is not None:
        unstated.append("the test set (save it to a file, and name it as data.test_path)")
    if folds and source is not None and "folds" in type(source).model_fields:
        source = source.replace(folds=int(folds))
    elif folds:
        unstated.append(f"the number of folds (set data.folds = {folds})")
    return dataclasses.replace(experiment, source=source, unstated=tuple(unstated))
