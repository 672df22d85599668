"""The functions that `import spikeplast as sp` offers."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from .backends.numba_support import numba_explained
from .contracts import Backend, Measure, Model, Rule, Source, Task
from .data import Data
from .data.recording import Record
from .errors import InputError
from .io.write.exports import export_layer, export_run
from .io.write.output_lock import Output, discard_unfinished, lock_output
from .io.write.work import holds_sweep
from .parameters import Count, Parameters
from .pipeline.arguments import with_arguments
from .pipeline.checkpoints import Checkpoints, holds_checkpoints
from .pipeline.experiment import Experiment
from .pipeline.fingerprint import Fingerprint
from .pipeline.plan import Plan, plan_of
from .pipeline.predictions import Predictions
from .pipeline.progress import observing
from .pipeline.protocol import Protocol, ProtocolLike, TopLevel
from .pipeline.restore import read_run
from .pipeline.result import Result, write_result
from .pipeline.runner import execute
from .pipeline.tuning import Tuning
from .sweep.grid import Sweep, is_sweep
from .sweep.plan import plan_of_sweep
from .sweep.result import SweepResult
from .sweep.runner import run_sweep
from .sweep.stored_rows import export_rows


@numba_explained()
def train(
    model: Model,
    rule: Rule | None,
    data: Data | Source,
    *,
    seed: int = 0,
    backend: Backend | None = None,
    folds: int = 0,
    test: Data | None = None,
    tune: Mapping[str, Any] | None = None,
    measures: Sequence[Measure] = (),
    record: Record | None = None,
    progress: bool = False,
) -> Result:
    """Train a model with a rule; with `rule=None`, simulate it with its own weights.

    `data` is a data set, or a source such as `RandomSpikes(load=0.5)`. `folds` or `test` give a
    `test_error`; the result's weights are always those learned from all of `data`. `tune` is a
    protocol's `[tune]`, as in {"rule.decay": [0.01, 0.1]}.
    """
    _require(model, Model, "model", "Tempotron()")
    _require(rule, Rule | None, "rule", "Gradient()")
    _require(data, Data | Source, "data", 'sp.load("recording.csv")')
    _require(test, Data | None, "test", 'sp.load("test.csv")')
    _require(folds, Integral, "folds", "5")
    for measure in measures:
        _require(measure, Measure, "each measure", "Brian2Replay()")
    top = TopLevel.parse({"seed": seed, "backend": backend}, "")
    # The stored protocol would take a relative path to start from its own folder.
    model = model.anchored(lambda _: Path.cwd())
    source = data.anchored(lambda _: Path.cwd()) if isinstance(data, Source) else None
    backend = top.backend or model.backends[0]
    parts = model, rule, source, tuple(measures), top.seed, backend, record or Record()
    experiment = Experiment(*parts, tuning=None if tune is None else Tuning.read(tune))
    task = Task(data) if isinstance(data, Data) else experiment.read(source or data)
    experiment, task = experiment.prepare(Task(task.data, test or task.test, folds or task.folds))
    experiment = with_arguments(experiment, folds, test)
    with observing(progress) as observer:
        return execute(experiment, task, observer)


def run(
    protocol: ProtocolLike,
    *,
    out: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    resume_anyway: bool = False,
) -> Result | SweepResult:
    """Run a protocol: a path, a bundled protocol's name, or a mapping like the file's tables.

    `settings` overrides dotted keys. Nothing is written unless `out` names a folder: a new one,
    or one in which the same work was interrupted; with `resume_anyway`, even if the software has
    changed since. A sweep runs on `jobs` local cores, by default all, or on the Dask `scheduler`,
    which is an address or a `distributed.Client`.
    """
    if resume_anyway and out is None:
        raise InputError("resume_anyway needs the folder to resume; name it with out")
    output = None if out is None else Output(Path(out), resume_anyway=resume_anyway)
    return run_into(output, Protocol.read(protocol, settings), jobs, scheduler, progress)[0]


@numba_explained()
def run_into(
    output: Output | None, protocol: Protocol, jobs: int | None, scheduler: Any, progress: bool
) -> tuple[Result | SweepResult, Path | None]:
    """Implement `run`; return the result and its output folder."""
    jobs = _Workers.parse({"jobs": jobs}, "").jobs
    if jobs is not None and scheduler is not None:
        raise InputError("jobs are local, and a scheduler has its own workers; give only one")
    with protocol.named_in_errors():
        if is_sweep(protocol):
            sweep = run_sweep(Sweep.read(protocol), output, jobs, scheduler, progress)
            return sweep, sweep.folder
        experiment = protocol.experiment()
        if scheduler is not None:
            raise InputError("a scheduler is for sweeps; add [sweep], or leave the scheduler out")
        if output is None:
            with observing(progress) as observer:
                return execute(*experiment.load(), observer), None
        experiment.footprint()
        fingerprint = Fingerprint()
        fingerprint.add_settings(experiment)
        fingerprint.add_data_and_code(experiment)
        with lock_output(output, fingerprint.work(), holds_checkpoints) as (path, work):
            with observing(progress) as observer:
                result = execute(*experiment.load(), Checkpoints(path, observer))
            write_result(result, path, work.resumed_after)
            discard_unfinished(path)
        return result, path


class _Workers(Parameters):
    jobs: Count | None = None


@numba_explained()
def check(protocol: ProtocolLike, *, settings: Mapping[str, Any] | None = None) -> Plan:
    """Validate a protocol and its data, and estimate its size, without training."""
    read = Protocol.read(protocol, settings)
    with read.named_in_errors():
        return plan_of_sweep(Sweep.read(read)) if is_sweep(read) else plan_of(read.experiment())


@numba_explained()
def predict(
    run: str | os.PathLike[str],
    data: Data | str | os.PathLike[str],
    *,
    settings: Mapping[str, Any] | None = None,
) -> Predictions:
    """Apply a run folder's weights to new data.

    A file is read as the run's own data were, but for the `data.` keys in `settings`.
    """
    experiment, learned = read_run(Path(run))
    if not isinstance(data, Data):
        data = experiment.read_new(Path(data), settings)
    elif settings:
        raise InputError("settings say how to read a file; leave them out for loaded data")
    return learned.predict(data)


@numba_explained()
def export(
    run: str | os.PathLike[str], file: str | os.PathLike[str], *, per_unit: bool = False
) -> Path:
    """Write a run's recording, weights and predictions as a new .nix, .nwb, .mat or .csv file.

    A .nir file gets the learned neurons, as a graph for neuromorphic hardware.
    With `per_unit`, a NIX file has a spike train for each unit, which is slow for many units.
    Of a sweep, finished or not, a .csv file gets the rows that are done.
    """
    if holds_sweep(Path(run)):
        return export_rows(Path(run), Path(file))
    if Path(file).suffix.lower() == ".nir":
        learned = read_run(Path(run))[1]
        layer = learned.model.layer(learned.state)
        return export_layer(layer, learned.input_names, learned.classes, Path(file))
    return export_run(Path(run), Path(file), per_unit)


@numba_explained()
def bind(rule: Rule, synapses: Any, **options: Any) -> Any:
    """Attach a rule to the `Synapses` of your own Brian2 network.

    Add what it returns to the network, or keep it in a variable for `run()`.
    Its options and methods depend on the rule's family.
    """
    import brian2

    _require(rule, Rule, "rule", "Gradient()")
    _require(synapses, brian2.Synapses, "synapses", "brian2.Synapses(inputs, neuron, 'w : 1')")
    return rule.bind(synapses, **options)


def _require(value: Any, kind: Any, name: str, example: str) -> None:
    if not isinstance(value, kind):
        given = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{name} must be something like {example}, not {given}")
