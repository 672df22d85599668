"""Advance a trainer a few epochs at a time, so that progress shows and Ctrl-C works."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from spikeplast.arrays import Floats, State
from spikeplast.contracts import Job, Metrics, Model, Trainer
from spikeplast.errors import InputError

_SECONDS_PER_STRETCH = 0.1
_MOST_SECONDS_PER_STRETCH = 1.0


@dataclass(frozen=True)
class Snapshot:
    """The state from which a training resumes exactly."""

    arrays: State
    rng_state: dict[str, Any]
    curve: Floats


TakeSnapshot: TypeAlias = Callable[[], Snapshot]


class Observer:
    """Follows the trainings of a run, each under a name of its own. This one does nothing."""

    def restore(self, name: str) -> Snapshot | None:
        """Return the snapshot from which to resume a training."""
        return None

    def resumed(self, name: str, epoch: int) -> None:
        """Called when a training resumes from a checkpoint."""

    def progress(
        self, name: str, epoch: int, max_epochs: int, error: float, snapshot: TakeSnapshot
    ) -> None:
        """Called every few epochs; `snapshot` is valid only during the call."""

    def finished(self, name: str, snapshot: TakeSnapshot) -> None:
        """Called when a training has ended."""


@dataclass(frozen=True)
class Training:
    """The outcome of one training."""

    state: State
    curve: Floats
    metrics: Metrics


def train_one(model: Model, job: Job, name: str, observer: Observer) -> Training:
    """Train until nothing is left to learn, or for the rule's `max_epochs`."""
    trainer = model.trainer(job)
    stretches = [_resume(trainer, job, observer.restore(name))]
    epoch, max_epochs, stretch = len(stretches[0]), job.rule.max_epochs, 1
    shortest = math.inf

    def snapshot() -> Snapshot:
        return Snapshot(
            trainer.arrays, dict(job.rng.bit_generator.state), np.concatenate(stretches)
        )

    while epoch < max_epochs and not trainer.done:
        started = time.perf_counter()
        errors = trainer.advance(epoch, min(stretch, max_epochs - epoch))
        if not len(errors):
            break
        stretches.append(errors)
        epoch += len(errors)
        seconds = max(time.perf_counter() - started, 1e-7)
        # A call may have a cost of its own, as each run of Brian2 has: keep that a small share.
        shortest = min(shortest, seconds)
        aim = min(max(_SECONDS_PER_STRETCH, 5 * shortest), _MOST_SECONDS_PER_STRETCH)
        stretch = max(1, min(8 * stretch, int(aim * len(errors) / seconds)))
        observer.progress(name, epoch, max_epochs, float(errors[-1]), snapshot)
    observer.finished(name, snapshot)
    return Training(trainer.learned(), np.concatenate(stretches), trainer.metrics())


def _resume(trainer: Trainer, job: Job, snapshot: Snapshot | None) -> Floats:
    if snapshot is None:
        return np.empty(0)
    ours, theirs = ({k: v.shape for k, v in each.arrays.items()} for each in (trainer, snapshot))
    if ours != theirs or len(snapshot.curve) > job.rule.max_epochs:
        raise InputError(
            "the checkpoint does not fit this training; use the protocol and the rule that it was "
            "made with, or choose another output folder"
        )
    for key, values in trainer.arrays.items():
        values[...] = snapshot.arrays[key]
    job.rng.bit_generator.state = snapshot.rng_state
    return snapshot.curve
