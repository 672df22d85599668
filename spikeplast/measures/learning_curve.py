"""The learning curve: the training and test errors after chosen numbers of epochs.

A run's own curve counts errors while the weights change. This one stops the learning to count them.
"""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spikeplast import plots
from spikeplast.arrays import Rng
from spikeplast.contracts import Figure, Job, Measure, Measurement, Model, Rule, Run, Task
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
            raise InputError(
                f"measure {self.name!r} works with two classes only; choose two in data.classes"
            )

    def measure(self, result: Run, rng: Rng) -> Measurement:
        assert result.rule is not None and result.task is not None
        conditions = result.experiment
        data_sets = {"curve_train_error": result.data}
        if result.task.test is not None and result.task.test.labels is not None:
            data_sets["curve_test_error"] = result.task.test
        spaced = np.geomspace(1, result.rule.max_epochs, self.n_points)
        epochs = np.unique(spaced.round().astype(int)).tolist()
        job = Job(
            rule=result.rule,
            data=result.data.for_training(),
            # This is the stream of the run's own training, which is therefore repeated exactly.
            rng=stream(conditions.seed, "train", "all"),
            backend=conditions.backend,
            measures=conditions.measures,
        )
        trainer = result.model.trainer(job)

        curves: dict[str, list[float | None]] = {name: [] for name in data_sets}
        n_done = 0
        for epoch in epochs:
            if n_done > 0 and trainer.done:
                for curve in curves.values():
                    curve.append(curve[-1])
                continue
            trainer.advance(n_done, epoch - n_done)
            n_done = epoch
            state = trainer.learned()
            for name, data in data_sets.items():
                response = result.learned.respond(data, conditions.backend, state)
                curves[name].append(response.error(data.labels))

        def plot(figure: Figure) -> None:
            axes = figure.subplots()
            for index, (name, curve) in enumerate(curves.items()):
                errors = np.array(curve, dtype=float)
                axes.plot(epochs, errors, color=plots.colour(index), label=self.axis_labels[name])
            axes.set(xscale="log", xlabel="epoch", ylabel="error rate", ylim=(0, None))
            plots.legend(axes)

        return Measurement({"curve_epoch": epochs, **curves}, {"errors-by-epoch": plot})
