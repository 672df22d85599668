"""The functions that `import spikeplast as sp` offers."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .contracts import Backend, Footprint, Measure, Model, Rule, Source, Task
from .data import Data
from .errors import InputError
from .experiment import Experiment, footprint_of
from .io import folder
from .io.load import load
from .predictions import Predictions
from .progress import observing
from .protocol import Protocol, ProtocolLike, TopLevel
from .recording import Record
from .result import Result
from .runner import execute
from .seeds import stream


def train(
    model: Model,
    rule: Rule | None,
    data: Data | Source,
    *,
    seed: int = 0,
    backend: Backend | None = None,
    folds: int = 0,
    test: Data | None = None,
    measures: Sequence[Measure] = (),
    record: Record | None = None,
    progress: bool = False,
) -> Result:
    """Train a model with a rule; with `rule=None`, simulate it with its own weights.

    `data` is a data set, or a source such as `RandomSpikes(load=0.5)`. `folds` or `test` give a
    `test_error`; the result's weights are always those learned from all of `data`.
    """
    _require(model, Model, "model", "Tempotron()")
    _require(rule, Rule | None, "rule", "Gradient()")
    _require(data, Data | Source, "data", 'sp.load("recording.csv")')
    _require(test, Data | None, "test", 'sp.load("test.csv")')
    _require(folds, int, "folds", "5")
    for measure in measures:
        _require(measure, Measure, "each measure", "Brian2Replay()")
    top = TopLevel.parse({"seed": seed, "backend": backend}, "")
    source = data if isinstance(data, Source) else None
    backend = top.backend or model.backends[0]
    experiment = Experiment(
        model, rule, source, tuple(measures), top.seed, backend, record or Record()
    )
    task = Task(data) if isinstance(data, Data) else experiment.read(data)
    experiment, task = experiment.prepare(Task(task.data, test or task.test, folds or task.folds))
    with observing(progress) as observer:
        return execute(experiment, task, observer)


def run(
    protocol: ProtocolLike,
    *,
    out: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Result:
    """Run a protocol: a path, a bundled protocol's name, or a mapping like the file's tables.

    `settings` overrides dotted keys. Nothing is written unless `out` names a new folder.
    """
    read = Protocol.read(protocol, settings)
    if out is None:
        return _run(read, progress)
    with folder.claim(Path(out)) as path:
        result = _run(read, progress)
        folder.write_run(result, path)
    return result


def _run(protocol: Protocol, progress: bool) -> Result:
    with protocol.named_in_errors(), observing(progress) as observer:
        return execute(*protocol.experiment().load(), observer)


@dataclass(frozen=True)
class Plan:
    """What running a protocol would involve."""

    model: str
    rule: str | None
    n_patterns: int
    n_inputs: int
    memory_bytes: int
    n_runs: int = 1


def check(protocol: ProtocolLike, *, settings: Mapping[str, Any] | None = None) -> Plan:
    """Validate a protocol and its data, and estimate its size, without training."""
    read = Protocol.read(protocol, settings)
    with read.named_in_errors():
        return plan_of(read.experiment())


def plan_of(experiment: Experiment) -> Plan:
    """Check one experiment as far as that is possible without running it."""
    size = experiment.footprint()
    if size is not None and experiment.source is not None:
        experiment = dataclasses.replace(experiment, source=experiment.source.in_miniature(size))
    experiment, task = experiment.load()
    size = size or (footprint_of(task.data) if task else Footprint(0, 0, 0))
    model, rule = experiment.model, experiment.rule
    if rule is None:
        model.given_state(task and task.data, stream(experiment.seed, "state"))
    return Plan(model.name, rule.name if rule else None, *size[:2], model.memory(size))


def predict(run: str | os.PathLike[str], data: Data | str | os.PathLike[str]) -> Predictions:
    """Apply a run folder's weights to new data; a file is read as the run's own data were."""
    experiment, learned = folder.read_run(Path(run))
    if not isinstance(data, Data):
        path = Path(data)
        experiment.limits.check_files([path])
        data = experiment.source.read_new(path) if experiment.source else load(path)
    return learned.predict(data)


def bind(rule: Rule, synapses: Any, **options: Any) -> Any:
    """Attach a rule to the `Synapses` of your own Brian2 network.

    Add what it returns to the network. Its options and methods depend on the rule's family.
    """
    import brian2

    _require(rule, Rule, "rule", "Gradient()")
    _require(synapses, brian2.Synapses, "synapses", "brian2.Synapses(inputs, neuron, 'w : 1')")
    return rule.bind(synapses, **options)


def _require(value: Any, kind: Any, name: str, example: str) -> None:
    if not isinstance(value, kind):
        given = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{name} must be something like {example}, not {given}")
