"""The errors of one training as it goes on, measured with learning off."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spikeplast import plots
from spikeplast.arrays import Rng
from spikeplast.contracts import Figure, Job, Measure, Measurement, Metrics, Model, Rule, Run, Task
from spikeplast.errors import InputError
from spikeplast.seeds import stream

__all__ = ["LearningCurve"]


class LearningCurve(Measure):
    """Repeat the training with the same seed, and count its errors at log-spaced epochs."""

    name = "learning-curve"
    caption = "The errors with learning switched off, as the training goes on."
    axis_labels: ClassVar = {
        "curve_epoch": "epoch",
        "curve_train_error": "training error",
        "curve_test_error": "test error",
    }

    n_points: Annotated[int, Field(ge=2, le=1000)] = 40
    """The most epochs to look at. After the training has stopped, its last errors stand."""

    def check(self, model: Model, rule: Rule | None) -> None:
        if rule is None or not model.single_neuron:
            raise InputError(f"measure {self.name!r} needs a [rule] and a neuron that classifies")

    def check_task(self, task: Task) -> None:
        if len(task.data.classes) > 2:
            raise InputError(f"measure {self.name!r} follows one neuron; keep two data.classes")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        assert result.rule is not None and result.task is not None
        conditions, sets = result.experiment, {"curve_train_error": result.data}
        if result.task.test is not None and result.task.test.labels is not None:
            sets["curve_test_error"] = result.task.test
        own = stream(conditions.seed, "train", "all")
        job = Job(
            result.rule, result.data.for_training(), own, conditions.backend, conditions.measures
        )
        trainer, done = result.model.trainer(job), 0
        epochs = np.unique(
            np.geomspace(1, result.rule.max_epochs, self.n_points).round().astype(int)
        )
        errors: dict[str, float | None] = {}
        metrics: Metrics = {"curve_epoch": epochs.tolist()} | {name: [] for name in sets}
        for epoch in epochs.tolist():
            if not errors or not trainer.done:
                trainer.advance(done, epoch - done)
                state, done = trainer.learned(), epoch
                for name, data in sets.items():
                    answers = result.learned.respond(data, conditions.backend, state)
                    errors[name] = answers.error(data.labels)
            for name, error in errors.items():
                metrics[name].append(error)

        def plot(figure: Figure) -> None:
            axes = figure.subplots()
            for k, name in enumerate(sets):
                axes.plot(
                    epochs, metrics[name], color=plots.colour(k), label=self.axis_labels[name]
                )
            axes.set(xscale="log", xlabel="epoch", ylabel="error rate", ylim=(0, None))
            plots.legend(axes)

        return Measurement(metrics, {"errors-by-epoch": plot})
