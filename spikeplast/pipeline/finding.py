"""Say in one sentence what a run found."""

import numpy as np

from spikeplast.contracts import Run
from spikeplast.display import counted, shown

_MOST_METRICS = 3
_ALWAYS_THERE = ("epochs", "train_time_s", "n_spikes", "rate_hz")


def finding_of(run: Run) -> str:
    """Return the held-out accuracy, or else how the training ended, or else the first metrics."""
    metrics, model = run.metrics, f"the {run.model.name} model"
    how = "With the given weights"
    if run.rule is not None:
        how = f"After {counted(metrics['epochs'], 'epoch')} of {run.rule.name}"
    if run.task is not None and metrics.get("test_error") is not None:
        tested = run.task.test or run.task.data
        right = f"{_percent(1 - metrics['test_error'])} of {counted(len(tested), 'held-out trial')}"
        if tested.labels is None:
            return f"{how}, {model} gets {right} right."
        commonest = _percent(np.bincount(tested.labels).max() / len(tested))
        return f"{how}, {model} gets {right} right; always giving one answer gets {commonest}."
    if (error := metrics.get("train_error")) is not None:
        share = "all" if error == 0 else f"{_percent(1 - error)} of"
        return f"{how}, {model} gets {share} {counted(len(run.data), 'pattern')} right."
    numbers = [
        f"{name} = {shown(value)}"
        for name, value in metrics.items()
        if isinstance(value, int | float) and name not in _ALWAYS_THERE
    ]
    facts = [f"fires at {metrics['rate_hz']:.3g} Hz"] if "rate_hz" in metrics else []
    facts += [f"gives {', '.join(numbers[:_MOST_METRICS])}"] if numbers else []
    subject = f"{how}, {model}" if run.rule is not None else model.capitalize()
    return f"{subject} {' and '.join(facts) or 'behaves as the figures and metrics show'}."


def _percent(share: float) -> str:
    """Rounding must not turn nearly all into all."""
    return f"{min(share, 0.999) if share < 1 else 1:.1%}".replace(".0%", "%")
