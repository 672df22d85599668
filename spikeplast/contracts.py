"""What a model, a rule, a data source and a measure each promise the core."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from .arrays import Array, Bools, Floats, Ints, State
from .data import Data
from .errors import InputError
from .parameters import Count, Parameters
from .recording import Record, Recorded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .result import Result

Backend: TypeAlias = Literal["numba", "brian2"]
Metrics: TypeAlias = dict[str, Any]
"""Numbers, booleans, strings and lists of them, by name."""
Plot: TypeAlias = Callable[["Figure"], None]
"""Draws one figure of the report; it is called only if a report is written."""


class Component(Parameters):
    """Something that a protocol chooses with `type`."""

    name: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            # A variant must not be stored under its parent's name.
            cls.name = cls.__name__.lower()

    def to_table(self) -> dict[str, Any]:
        return {"type": self.name, **super().to_table()}


class Rule(Component):
    """A learning rule. Each family in `spikeplast.families` says what its rules are given."""

    max_epochs: Count = 10_000
    """Training stops after this many passes over the patterns."""

    def bind(self, synapses: Any, **options: Any) -> Any:
        """Attach this rule to Brian2 `Synapses`; `spikeplast.bind` calls it."""
        raise InputError(
            f"rule {self.name!r} needs the whole data set at once, so it cannot be bound to "
            "Synapses; use spikeplast.train"
        )


@dataclass(frozen=True)
class Task:
    """Data to learn, and how to test: on a set of its own, by folds, or not at all."""

    data: Data
    test: Data | None = None
    folds: int = 0
    window: tuple[float, float] | None = None
    """The window that the user gave the spikes, in ms; prediction applies it to new ones."""


class Footprint(NamedTuple):
    """How large a data set is."""

    n_patterns: int
    n_inputs: int
    n_bytes: int


class Source(Component):
    """The `[data]` table: where patterns come from."""

    @abstractmethod
    def task(self, model: Any, rng: np.random.Generator) -> Task:
        """Read or generate the data."""

    def resolve(self, model: Any) -> Self:
        """Fill in the defaults that depend on the model."""
        return self

    def footprint(self, model: Any) -> Footprint | None:
        """Estimate the size without making the data; None if only reading it will tell."""
        return None

    def in_miniature(self, footprint: Footprint) -> Self:
        """Return a source that is quick to make, for checking that the parts fit together."""
        return self

    def read_new(self, path: Path) -> Data:
        """Read a file to predict on, treated as the training data were."""
        from .io.load import load

        return load(path)


@dataclass(frozen=True)
class Job:
    """One training: of one fold, for one class."""

    rule: Any
    data: Any
    rng: np.random.Generator
    """The only source of randomness that a checkpoint restores."""
    backend: Backend = "numba"
    measures: tuple["Measure", ...] = ()


class Trainer(ABC):
    """A training in progress, which the core advances a few epochs at a time."""

    arrays: State
    """Everything that changes. To resume, the core overwrites these in place."""

    @abstractmethod
    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        """Run `n_epochs`, or fewer once `done`, and return the error rate of each.

        The outcome must not depend on how the epochs are divided between calls.
        """

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether training is over, solved or not; this follows from `arrays` alone."""

    @abstractmethod
    def learned(self) -> State:
        """Return the state to keep: `weights`, `threshold` and the rule's own arrays."""

    def metrics(self) -> Metrics:
        """Return what only the training knows, to be added to the run's metrics."""
        return {}


@dataclass(frozen=True)
class Response:
    """A model's answer to each pattern."""

    prediction: Ints | None = None
    """The index of the predicted class; None if the model does not classify."""
    margin: Floats | None = None
    """How far above threshold; among one neuron per class, the largest wins."""
    columns: Mapping[str, Array] = field(default_factory=dict)
    """Further columns of `predictions.csv`. Arrays with more axes stay in Python."""
    wrong: Bools | None = None
    """Which patterns failed, where that is not a matter of prediction against label."""

    def error(self, labels: Ints | None) -> float | None:
        """Return the fraction of patterns that failed, or None if that cannot be told."""
        if self.wrong is not None:
            return float(np.mean(self.wrong))
        if labels is None or self.prediction is None:
            return None
        return float(np.mean(self.prediction != labels))


class Model(Component):
    """A neuron or network: its parameters, its simulations, and how it is trained."""

    rules: ClassVar[tuple[type[Rule], ...]]
    """The family base classes whose rules it takes."""
    sources: ClassVar[tuple[type[Source], ...]]
    backends: ClassVar[tuple[Backend, ...]] = ("numba", "brian2")
    """Fastest first."""
    variables: ClassVar[tuple[str, ...]] = ("input", "output", "potential")
    """The names of the trains and signals that `record` returns."""
    single_neuron: ClassVar[bool] = True
    """A deterministic yes-or-no unit: more than two classes get one each."""

    @classmethod
    def takes(cls, rule: type[Rule]) -> bool:
        """Whether this model can be trained by that kind of rule."""
        return issubclass(rule, cls.rules)

    @abstractmethod
    def resolve(self, data: Any, rule: Any) -> tuple[Self, Any]:
        """Return model and rule (which may be None) with their defaults filled in.

        This sees the held-out data too, so it may use sizes but must fit nothing.
        """

    @abstractmethod
    def prepare(self, data: Data) -> Data:
        """Check that the data suit the resolved model, and convert them to its own form."""

    @abstractmethod
    def trainer(self, job: Job) -> Trainer:
        """Start a training on prepared data."""

    @abstractmethod
    def given_state(self, data: Any, rng: np.random.Generator) -> State:
        """Return the state to simulate with when there is no rule: `weights`, or random ones.

        `data` may be None.
        """

    @abstractmethod
    def respond(
        self, state: State, data: Any, backend: Backend, rng: np.random.Generator
    ) -> Response:
        """Answer every pattern, without learning."""

    @abstractmethod
    def record(
        self, state: State, data: Any, options: Record, rng: np.random.Generator
    ) -> list[Recorded]:
        """Simulate these few patterns in detail, for the neo recording."""

    def plots(self, result: "Result") -> dict[str, Plot]:
        """Return the model's figures by file name; the core adds the learning curve."""
        return {}

    def memory(self, footprint: Footprint) -> int:
        """Estimate the bytes that training on so much data takes, the data included."""
        return 3 * footprint.n_bytes

    def theory(self, source: Any) -> dict[str, float]:
        """Return what theory expects on such data, by metric (`capacity`), for sweep reports."""
        return {}


@dataclass(frozen=True)
class Measurement:
    """What a measure adds to the run."""

    metrics: Metrics
    plots: Mapping[str, Plot] = field(default_factory=dict)


class Measure(Component):
    """A question put to the model after training."""

    models: ClassVar[tuple[str, ...]] = ()
    """The names of the models that it applies to; empty for all."""
    needs_data: ClassVar[bool] = True
    needs_weights: ClassVar[bool] = True
    """If not, it runs without a rule or `model.weights`, and the model draws random ones."""

    def check(self, model: Any, rule: Any) -> None:
        """Raise `InputError`, before anything runs, if the measure does not apply."""
        if self.models and model.name not in self.models:
            raise InputError(
                f"measure {self.name!r} does not fit model {model.name!r}; "
                f"it needs: {', '.join(self.models)}"
            )

    def check_task(self, task: Task) -> None:
        """Raise `InputError`, before the training, if the data do not allow the measure."""

    @abstractmethod
    def measure(self, result: "Result", rng: np.random.Generator) -> Measurement:
        """Take the measurement."""
