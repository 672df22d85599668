"""The contract that every learning rule keeps, as tests for pytest to collect.

class TestMyRule(RuleContract):
    rule = MyRule()
"""

import copy
import dataclasses
from typing import Any, ClassVar

import numpy as np

from .arrays import Array
from .contracts import Rule
from .families.dendritic import DendriticRule
from .families.recurrent import RecurrentRule
from .families.spiking import SpikingRule
from .families.tempotron import PopulationRule, TempotronLearner
from .pipeline.protocol import Protocol
from .pipeline.result import Result
from .pipeline.runner import train_and_measure
from .pipeline.training import Observer, Snapshot, TakeSnapshot
from .pipeline.validation import fit

__all__ = ["RuleContract"]

_MOST_RATIO = 1.5
_EASY_TASKS: dict[type[Rule], dict[str, Any]] = {
    PopulationRule: {
        "model": {"type": "tempotron", "n_inputs": 60},
        "data": {"type": "random", "n_patterns": 12, "duration": "50 ms"},
    },
    TempotronLearner: {
        "model": {"type": "discrete-tempotron", "n_inputs": 120, "n_bins": 3},
        "data": {"type": "random", "n_patterns": 24},
    },
    RecurrentRule: {
        "model": {"type": "recurrent", "n_neurons": 60, "beta": 4},
        "data": {"type": "random", "n_patterns": 2},
    },
    DendriticRule: {
        "model": {"type": "dendritic", "n_inputs": 120, "n_branches": 3},
        "data": {"type": "random", "n_patterns": 24},
    },
}
_BRIEF = {"duration": "50 ms", "rate": "40 Hz", "n_patterns": 2}
_POPULATION = {"type": "lif", "n_inputs": 60, "n_neurons": 2}
_SPIKING_TASKS: dict[str, dict[str, Any]] = {
    "spikes": {"type": "random", **_BRIEF},
    "count": {"type": "random-counts", **_BRIEF, "max_count": 2},
    "targets": {"type": "random-targets", **_BRIEF, "n_targets": 1},
    "reward": {"type": "random", **_BRIEF, "kind": "templates"},
}


def _easy_task(rule: Rule) -> dict[str, Any] | None:
    if not isinstance(rule, SpikingRule):
        return next((task for base, task in _EASY_TASKS.items() if isinstance(rule, base)), None)
    model, (low, high) = dict(_POPULATION), rule.bounds()
    if rule.starting_rate() is None and (0 < low + high < np.inf or rule.learns_from == "spikes"):
        # The mean potential is then about twice the threshold, so that the neurons fire.
        weight = (low + high) / 2 if 0 < low + high < np.inf else min(max(0.5, low), high)
        model |= {"weights": weight, "threshold": 20 * abs(weight) or 1}
    return {"model": model, "data": _SPIKING_TASKS[rule.learns_from]}


class RuleContract:
    """Subclass this with a name that starts with `Test`, and set `rule`."""

    rule: ClassVar[Rule]
    task: ClassVar[dict[str, Any] | None] = None
    """The `model` and `data` tables of a task for the rule to learn; by default an easy one."""
    tolerated_error: ClassVar[float] = 0.0
    """The training error that may be left: `train_error`, or else the last epoch's."""
    least_similarity: ClassVar[float] = 0.8
    """The correlation that the changes of the weights on the two backends must exceed."""

    def _train(
        self, max_epochs: int | None = None, observer: Observer | None = None, **top_level: Any
    ) -> Result:
        task = self.task or _easy_task(self.rule)
        assert task, "set `task` to the model and data tables of a task for this rule"
        experiment, data = Protocol({**task, "rule": self.rule, **top_level}).experiment().load()
        assert experiment.rule is not None
        if max_epochs is not None and experiment.rule.max_epochs > max_epochs:
            rule = experiment.rule.replace(max_epochs=max_epochs)
            experiment, data = Protocol({**task, "rule": rule, **top_level}).experiment().load()
        return train_and_measure(experiment, data, observer or Observer())

    def test_rule_and_parameters_are_described(self) -> None:
        cls = type(self.rule)
        assert cls.__doc__, "give the rule a docstring: `spikeplast list` shows its first line"
        bare = [name for name, field in cls.model_fields.items() if not field.description]
        assert not bare, f"put a docstring under: {', '.join(bare)}"

    def test_parameters_survive_a_protocol(self) -> None:
        for rule in (self.rule, self._train(max_epochs=1).rule):
            table = {key: value for key, value in rule.to_table().items() if key != "type"}
            assert type(rule).parse(table, "rule") == rule, f"{table} does not restore the rule"

    def test_learns(self) -> None:
        result = self._train()
        error = result.metrics["train_error"]
        if error is None and not result.curves:
            changed = not np.array_equal(result.weights, _untrained(result))
            assert changed, "the rule has no errors to count, and it changed no weight"
            return
        if error is None:
            error = result.curves[0][-1]
        assert error <= self.tolerated_error, f"{error:.0%} of the patterns are still wrong"

    def test_seed_decides_the_result(self) -> None:
        first, again, other = (self._train(max_epochs=3, seed=seed).state for seed in (1, 1, 2))
        np.testing.assert_equal(first, again, "draw random numbers only from `rng`")
        assert not np.array_equal(first["weights"], other["weights"])

    def test_resumes_to_the_same_state(self) -> None:
        resumer = _Resumer()
        whole, resumed = (self._train(max_epochs=12, observer=resumer) for _ in range(2))
        assert resumer.first is not None
        np.testing.assert_equal(resumed.state, whole.state, "keep all that changes in the state")

    def test_trains_in_brian2(self) -> None:
        fast = self._train(max_epochs=3, backend="numba")
        if "brian2" not in fast.model.backends:
            import pytest

            pytest.skip(f"model {fast.model.name!r} has no Brian2 network")
        simulated = self._train(max_epochs=3, backend="brian2")
        assert fast.state.keys() == simulated.state.keys()
        # The weights themselves would agree even untrained, since both start alike.
        first, second = ((each.weights - _untrained(each)).ravel() for each in (fast, simulated))
        assert first.any() and second.any(), "the weights did not change on both backends"
        # Stochastic neurons draw other noise there, so their changes can only be alike.
        sizes = np.linalg.norm(first), np.linalg.norm(second)
        similarity = first @ second / np.prod(sizes)
        assert similarity > self.least_similarity, f"the changes correlate by {similarity:.2f}"
        assert max(sizes) < _MOST_RATIO * min(sizes), (
            f"the changes differ in size by {max(sizes) / min(sizes):.2g} times"
        )


def _untrained(result: Result) -> Array:
    """Return the weights that a training started from."""
    assert result.rule is not None
    no_epochs = dataclasses.replace(
        result.experiment, rule=result.rule.model_copy(update={"max_epochs": 0})
    )
    return fit(no_epochs, result.data, "all", Observer())[0].state["weights"]


class _Resumer(Observer):
    """Keeps the first checkpoint of one training, and starts the next from it."""

    first: Snapshot | None = None

    def restore(self, name: str) -> Snapshot | None:
        return self.first

    def progress(
        self, name: str, epoch: int, max_epochs: int, error: float, snapshot: TakeSnapshot
    ) -> None:
        self.first = self.first or copy.deepcopy(snapshot())
