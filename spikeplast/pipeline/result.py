"""The result of a single run."""

import functools
import os
import string
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Array, Floats, Ints, State
from spikeplast.contracts import Figure, Metrics, Plot, Response, Task
from spikeplast.data import Data, Spikes
from spikeplast.data.recording import Recorded, RunRecording
from spikeplast.display import html_facts, notebook_html
from spikeplast.errors import InputError, note, suggest
from spikeplast.io.write.figures import open_figures
from spikeplast.io.write.output_lock import OutputFolder, lock_output
from spikeplast.io.write.report import Report, resume_remarks
from spikeplast.io.write.run_folder import write_run
from spikeplast.io.write.work import Work
from .experiment import Experiment
from .finding import finding_of
from .fingerprint import versions
from .predictions import Predictions
from .recording import recording_of
from .trained_model import TrainedModel

if TYPE_CHECKING:
    import neo


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The weights learned from all the data, with metrics, predictions and recordings.

    Attributes
    ----------
    metrics : dict
        The errors, the epochs, and what measures add.
    curves : tuple of array
        The error rate in each epoch, for each neuron or network trained.
    """

    experiment: Experiment
    learned: TrainedModel
    task: Task | None = None
    final_response: Response | None = None
    held_out: Response | None = None
    """The answers to the test set or, with folds, to each trial while it was held out."""
    curves: tuple[Floats, ...] = ()
    """The error rate in each epoch; one curve for each neuron or network trained."""
    metrics: Metrics = field(default_factory=dict)
    measure_plots: dict[str, Plot] = field(default_factory=dict)

    def __repr__(self) -> str:
        numbers = {k: v for k, v in self.metrics.items() if isinstance(v, int | float)}
        return f"<Result of {self.model.name}: {numbers}>"

    def _repr_html_(self) -> str:
        return notebook_html(finding_of(self), html_facts(self.metrics))

    @property
    def model(self) -> Any:
        """The model, with its defaults filled in."""
        return self.experiment.model

    @property
    def rule(self) -> Any:
        """The rule, with its defaults filled in; None for a simulation."""
        return self.experiment.rule

    @property
    def data(self) -> Any:
        """The training data, in the model's own form."""
        if self.task is None:
            raise InputError("this run has no data; add [data]")
        return self.task.data

    @property
    def folds(self) -> Ints | None:
        """The fold in which each trial was held out, counted from 0."""
        return None if self.task is None else self.task.fold_of_trial

    @property
    def response(self) -> Response:
        """The answers of the final weights to the training data."""
        if self.final_response is None:
            raise InputError("this run has no data; add [data]")
        return self.final_response

    @property
    def state(self) -> State:
        """`weights`, `threshold` and the rule's own arrays."""
        return self.learned.state

    @property
    def weights(self) -> Array:
        """The weights; with more than two classes, the first axis is the class."""
        return self.state["weights"]

    @property
    def threshold(self) -> Any:
        """The threshold: a float, or an array where there are several."""
        threshold = self.state["threshold"]
        return threshold.item() if threshold.ndim == 0 else threshold

    @property
    def spikes(self) -> Spikes:
        """The output spikes under the final weights, which can be another layer's data."""
        if self.response.spikes is None:
            raise InputError(f"model {self.model.name!r} answers with no spikes; see `recorded`")
        return self.response.spikes

    @property
    def predictions(self) -> Predictions:
        """The answer to each trial: held out where there are folds or a test set."""
        test = self.task and self.task.test
        response = self.held_out or self.response
        table = Predictions.of(test or self.data, response, self.learned.classes)
        if self.folds is not None:
            table.columns["fold"] = self.folds + 1
        return table

    def predict(self, data: Data | str | os.PathLike[str]) -> Predictions:
        """Answer new patterns with the final weights.

        Parameters
        ----------
        data : Spikes, Patterns or path
            A file is read as the training data were. Spikes without a window get the training's.

        Returns
        -------
        Predictions
        """
        if isinstance(data, str | os.PathLike):
            data = self.experiment.read_new(Path(data))
        if not isinstance(data, Data):
            raise InputError(
                f"predict takes a path or data, not {type(data).__name__}; use sp.load, "
                "sp.Spikes.from_events or sp.Patterns.from_array"
            )
        return self.learned.predict(data)

    @functools.cached_property
    def recorded(self) -> dict[int, Recorded]:
        """The trials that `[record]` chose, simulated in detail, by their position in `data`."""
        options = self.experiment.record
        positions = [] if self.task is None else options.choose(self.data).tolist()
        trials = self.learned.record(self.data.select(positions), options) if positions else []
        return dict(zip(positions, trials, strict=True))

    @functools.cached_property
    def figure_data(self) -> State:
        """What the model has simulated for its figures, besides the recording."""
        return self.experiment.model.figure_data(self) if self.recorded else {}

    def plots(self) -> dict[str, Plot]:
        """Return the report's figures by name; each draws into a matplotlib `Figure`."""
        found: dict[str, Plot] = {}
        if self.recorded:
            found |= self.model.plots(self)
        if any(map(len, self.curves)):
            found["learning-curve"] = functools.partial(plots.learning_curve, result=self)
        found |= self.measure_plots
        layout = self.experiment.figure
        # The names are known only now, and an error would cost the run.
        for name in set(layout.plots) - set(found):
            note(f"figure.plots: the run has no figure {name!r}; {suggest(name, found)}")
        if parts := [found[name] for name in layout.plots if name in found]:
            joined = functools.partial(plots.join, parts=parts, columns=layout.columns or 1)
            lettered = zip(string.ascii_lowercase, map(plots.caption_of, parts), strict=False)
            caption = " ".join(f"({letter}) {text}" for letter, text in lettered)
            return {"figure": plots.captioned(joined, caption)} | found
        return found

    def plot(self, *names: str) -> dict[str, Figure]:
        """Draw the report's figures with pyplot.

        Parameters
        ----------
        *names : str
            The figures to draw, such as "weights"; by default all.

        Returns
        -------
        dict of matplotlib.figure.Figure
            By name. A notebook shows them by itself, and a script with `pyplot.show()`.
        """
        return open_figures(self.plots(), names)

    def to_neo(self, *, per_unit: bool = False) -> "neo.Block":
        """Return the recording as a `neo.Block`, with a segment for each recorded trial.

        Parameters
        ----------
        per_unit : bool, default False
            Split each population into one spike train for each unit.
        """
        from spikeplast.io.write.neo import block_of

        return block_of(_recording(self), per_unit=per_unit)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the run folder, with its report, and return its path.

        Parameters
        ----------
        folder : path
            It must be new or empty.
        """
        with lock_output(OutputFolder(Path(folder)), Work()) as (path, _):
            write_result(self, path)
        return path


def write_result(result: Result, folder: Path, resumed_after: Sequence[str] = ()) -> None:
    """Write the run folder, which the caller has locked."""
    how = f"trained by {result.rule.name}" if result.rule else "simulated"
    title = result.experiment.description or f"{result.model.name}, {how}"
    summary = {
        "versions": versions(),
        "resumed_after": resumed_after,
        "brian2_target": "numpy",
        "data_checksum": None if result.task is None else result.data.checksum(),
        "metrics": result.metrics,
        "classes": result.learned.classes,
        "neuron_per_class": result.learned.per_class,
        "units": result.learned.input_names,
        "window_ms": result.learned.window,
        "learning_curves": [np.round(curve, 6) for curve in result.curves],
    }
    if result.experiment.stated is not None:
        # The protocol leaves open what each training settles for itself.
        summary |= {"model": result.model.to_table(), "rule": result.rule.to_table()}
    spikes = None if result.task is None else result.response.spikes
    recording, remarks = _recording(result), resume_remarks(resumed_after)
    contents = finding_of(result), result.metrics, result.plots(), recording.protocol
    report = Report(title, *contents, remarks=remarks)
    write_run(folder, summary, result.state, recording, report, spikes)


def _recording(result: Result) -> RunRecording:
    return recording_of(result, result.experiment, result.predictions if result.task else {})
