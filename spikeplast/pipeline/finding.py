"""Say in one sentence what a run found."""

import numpy as np

from spikeplast.contracts import Run
from spikeplast.display import counted, shown

_MOST_METRICS = 3
_ALWAYS_THERE = ("epochs", "train_time_s", "n_spikes", "rate_hz")


def finding_of(run: Run) -> str:
    """Return the held-out accuracy, or else how the training ended, or else the first metrics."""
    # A measure may give any value under any name.
    numbers = {name: value for name, value in run.metrics.items() if isinstance(value, int | float)}
    subject = f"{_origin_of_weights(run)}, the {run.model.name} model"
    if run.task is not None and run.held_out is not None and "test_error" in numbers:
        tested = run.task.test or run.task.data
        right = f"{_percent(1 - numbers['test_error'])} of {counted(len(tested), 'held-out trial')}"
        # A recall or a spike time is no label. A count of spikes is, in the column `prediction`.
        answers_with_labels = run.held_out.wrong is None or "prediction" in run.held_out.columns
        if tested.labels is None or not answers_with_labels:
            return f"{subject} gets {right} right."
        commonest = _percent(np.bincount(tested.labels).max() / len(tested))
        return f"{subject} gets {right} right; always giving one answer gets {commonest}."
    if run.task is not None and (error := numbers.get("train_error")) is not None:
        share = "all" if error == 0 else f"{_percent(1 - error)} of"
        return f"{subject} gets {share} {counted(len(run.data), 'pattern')} right."
    others = [f"{name} = {shown(numbers[name])}" for name in numbers if name not in _ALWAYS_THERE]
    facts = [f"fires at {numbers['rate_hz']:.3g} Hz"] if "rate_hz" in numbers else []
    facts += [f"gives {', '.join(others[:_MOST_METRICS])}"] if others else []
    subject = subject if run.rule is not None else f"The {run.model.name} model"
    return f"{subject} {' and '.join(facts) or 'behaves as the figures and metrics show'}."


def _origin_of_weights(run: Run) -> str:
    if run.rule is None:
        is_given = run.model.stated_weights() is not None
        return "With the given weights" if is_given else "Without training"
    epochs = run.metrics.get("epochs")
    if not isinstance(epochs, int):
        return f"After training by {run.rule.name}"
    return f"After {counted(epochs, 'epoch')} of {run.rule.name}"


def _percent(share: float) -> str:
    """A share below 1 must not be rounded up to 100%."""
    return f"{min(share, 0.999) if share < 1 else 1:.1%}".replace(".0%", "%")
