"""Check an experiment without running it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from spikeplast.contracts import Footprint, Task
from spikeplast.seeds import stream
from .experiment import Experiment, footprint_of
from .validation import jobs_of

__all__ = ["Plan"]


@dataclass(frozen=True)
class Plan:
    """What running a protocol would involve; for a sweep, the sizes are its largest run's."""

    model: str
    rule: str | None
    n_patterns: int
    n_inputs: int
    memory_bytes: int
    n_runs: int = 1
    data: Mapping[str, str] = dataclasses.field(default_factory=dict, compare=False)
    """What was read from the files: the classes, units, spikes, times and rates, as text."""


def plan_of(experiment: Experiment, *, start: bool = True) -> Plan:
    """Check one experiment as far as that is possible without running it.

    With `start`, its training is set up as a run would, which compiles the rule.
    """
    size = experiment.footprint()
    if size is not None and experiment.source is not None:
        experiment = dataclasses.replace(experiment, source=experiment.source.in_miniature(size))
    summary: dict[str, str] = {}
    task: Task | None
    if size is None and experiment.source is not None:
        read = experiment.read(experiment.source)
        summary = read.data.summary()
        experiment, task = experiment.prepare(read)
    else:
        experiment, task = experiment.load()
    size = size or (footprint_of(task.data) if task else Footprint(0, 0, 0))
    model, rule = experiment.model, experiment.rule
    if rule is None:
        model.given_state(task and task.data, stream(experiment.seed, "state"))
    elif start and task is not None:
        data = task.data.for_training()
        for each in experiment.candidates or (experiment,):
            each.model.trainer(next(iter(jobs_of(each, data, "all").values())))
    return Plan(
        model.name, rule.name if rule else None, *size[:2], model.memory(size), data=summary
    )
