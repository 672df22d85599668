"""The tempotrons of the rule `softmax` as a scikit-learn classifier; it needs the extra `sklearn`.

As in scikit-learn, `X` holds the trials and `y` their labels. What `fit` learns is stored in
attributes that end in an underscore.
"""

import dataclasses
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.metrics import accuracy_score
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, column_or_1d
except ImportError as error:
    raise ImportError('the classifier needs scikit-learn; install "spikeplast[sklearn]"') from error

from . import registry
from .arrays import Array, Floats
from .contracts import Model, Rule, Task
from .data import Spikes
from .data.base import name_of
from .data.recording import Record
from .data.unit_names import numbered
from .errors import InputError, listing
from .limits import Limits
from .parameters import Parameters, Table
from .pipeline.experiment import Experiment
from .pipeline.loading import prepare
from .pipeline.training import Observer
from .pipeline.validation import fit
from .units import Duration, Time

if TYPE_CHECKING:
    from quantities import Quantity
    from sklearn.utils import Tags

__all__ = ["TempotronClassifier"]

# The memory that turning a count into a spike needs, with its temporary arrays.
_BYTES_PER_SPIKE = 80


class _BinOptions(Parameters):
    bin_size: Duration


class TempotronClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Competing tempotrons with escape noise, for spike counts in time bins or for `sp.Spikes`.

    Parameters
    ----------
    bin_size : time, default "1 ms"
        The length of a bin, if X holds counts as (trial, unit, time). Each spike is placed in the
        middle of its bin. X as (trial, unit) has a single bin.
    tau_m, tau_s : time or None
        The time constants; by default a tenth of a trial, and a quarter of that.
    neurons_per_class : int or None
        The neurons that add up their evidence for a class; by default 4.
    decay, temperature, max_epochs : number or None
        As for the rule `softmax`, whose defaults hold for None.
    random_state : int, RandomState or None, default 0
        Seeds the initial weights.

    Attributes
    ----------
    classes_ : array
        The labels, in the order of `predict_proba`.
    weights_ : array of shape (class, neuron, unit)
        The learned weights.
    n_iter_ : int
        The steps that the training took.

    References
    ----------
    The manual, under "Decoding and controls".

    Examples
    --------
    >>> import numpy as np
    >>> from spikeplast.estimators import TempotronClassifier
    >>> y = np.arange(20) % 2
    >>> X = np.zeros((20, 2, 50), int)
    >>> X[np.arange(20), y, 10] = 1
    >>> TempotronClassifier().fit(X, y).score(X, y)
    1.0
    """

    def __init__(
        self,
        bin_size: "str | Quantity" = "1 ms",
        *,
        tau_m: "str | Quantity | None" = None,
        tau_s: "str | Quantity | None" = None,
        neurons_per_class: int | None = None,
        decay: float | None = None,
        temperature: float | None = None,
        max_epochs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.bin_size = bin_size
        self.tau_m = tau_m
        self.tau_s = tau_s
        self.neurons_per_class = neurons_per_class
        self.decay = decay
        self.temperature = temperature
        self.max_epochs = max_epochs
        self.random_state = random_state

    def __sklearn_tags__(self) -> "Tags":
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.positive_only = True
        return tags

    def fit(self, X: Spikes | ArrayLike, y: ArrayLike | None = None) -> Self:
        """Learn from trials and their labels; `sp.Spikes` may bring their own."""
        experiment = self._experiment()
        spikes = self._as_spikes(X)
        classes, labels = _classes_and_labels(spikes, y)
        task = Task(spikes.relabelled(labels, numbered(len(classes))))
        experiment, task = prepare(experiment, task)
        learned, (training,) = fit(experiment, task.data, name="all", observer=Observer())

        self.model_ = dataclasses.replace(learned, window=task.window)
        self.classes_ = classes
        self.weights_ = learned.state["weights"]
        self.n_iter_ = len(training.curve)
        self.n_features_in_ = spikes.n_inputs
        if hasattr(X, "columns"):
            self.feature_names_in_ = np.asarray(X.columns, object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def predict_proba(self, X: Spikes | ArrayLike) -> Floats:
        """Return each trial's probability of each class in `classes_`."""
        check_is_fitted(self)
        spikes = self._as_spikes(X)
        self._check_column_names(X)
        if not isinstance(X, Spikes):
            self._check_shape(spikes)
            # An array has no names for its units, so they are those of the training.
            spikes = dataclasses.replace(spikes, units=self.model_.input_names)
        return np.asarray(self.model_.predict(spikes).probabilities)

    def predict(self, X: Spikes | ArrayLike) -> Array:
        """Return the likeliest label of each trial."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def score(
        self,
        X: Spikes | ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy; `sp.Spikes` may bring their own labels."""
        predicted = self.predict(X)
        if y is None and isinstance(X, Spikes) and X.labels is not None:
            # The classes of `Spikes` are text, so the predictions are compared as text too.
            y = np.array(X.classes)[X.labels]
            predicted = np.vectorize(name_of)(predicted)
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))

    def _experiment(self) -> Experiment:
        section = type(self).__name__
        model_values = self._given("tau_m", "tau_s", "neurons_per_class")
        rule_values = self._given("decay", "temperature", "max_epochs")
        model: Model = registry.find("model", "tempotron").parse(model_values, section)
        rule: Rule = registry.find("rule", "softmax").parse(rule_values, section)
        return Experiment(model, rule, seed=self._seed(), record=Record(n_trials=0))

    def _given(self, *names: str) -> Table:
        """Return those of these parameters that are not None."""
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer) and self.random_state >= 0:
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31))

    def _as_spikes(self, X: Spikes | ArrayLike) -> Spikes:
        if isinstance(X, Spikes):
            return X
        options = _BinOptions.parse({"bin_size": self.bin_size}, type(self).__name__)
        return _spikes_from_counts(np.asarray(X), options.bin_size)

    def _check_column_names(self, X: object) -> None:
        if not hasattr(self, "feature_names_in_") or not hasattr(X, "columns"):
            return
        if list(X.columns) != list(self.feature_names_in_):
            raise InputError(
                f"X has the columns {listing(X.columns)}, but the training had "
                f"{listing(self.feature_names_in_)}; give the same ones, in the same order"
            )

    def _check_shape(self, spikes: Spikes) -> None:
        duration = spikes.duration
        if self.model_.window is not None:
            t_start, t_stop = self.model_.window
            duration = t_stop - t_start
        if spikes.n_inputs != self.n_features_in_ or not np.isclose(spikes.duration, duration):
            raise InputError(
                f"X has {spikes.n_inputs} units over {spikes.duration:g} ms, but the training "
                f"had {self.n_features_in_} over {duration:g} ms; give the same units and bins"
            )


def _classes_and_labels(spikes: Spikes, y: ArrayLike | None) -> tuple[Array, Array]:
    """Return the distinct values of `y`, and each trial's position among them."""
    if y is not None:
        targets = column_or_1d(y, warn=True)
    elif spikes.labels is not None:
        targets = np.array(spikes.classes)[spikes.labels]
    else:
        # scikit-learn's own checks look for these words.
        raise InputError("fit requires y to be passed, but the target y is None")
    check_classification_targets(targets)
    classes, labels = np.unique(targets, return_inverse=True)
    if len(labels) != len(spikes) or len(classes) < 2:
        noun = "class" if len(classes) == 1 else "classes"
        raise InputError(
            f"y has {len(labels)} labels of {len(classes)} {noun}, for {len(spikes)} trials; give "
            "a label for each trial, of two or more classes"
        )
    return classes, labels


def _spikes_from_counts(counts: Array, bin_size: float) -> Spikes:
    """Place the spikes of [trial, unit, time] or [trial, unit] in the middle of their bins."""
    if counts.ndim not in (2, 3) or counts.size == 0 or counts.dtype.kind not in "biuf":
        raise InputError(
            f"X has shape {counts.shape} and type {counts.dtype}; give spike counts as "
            "(trial, unit, time), or sp.Spikes"
        )
    counts = np.atleast_3d(counts)
    n_trials, n_units, n_bins = counts.shape
    trials, units, bins = np.nonzero(counts)
    values = counts[trials, units, bins].astype(np.float64)
    is_count = np.isfinite(values) & (values > 0) & (values == values.round())
    if not is_count.all():
        raise InputError(
            f"X holds {values[~is_count][0]:g}, but spike counts are whole numbers from 0; leave "
            "out any scaling or smoothing, since the classifier scales its inputs itself"
        )
    Limits().check_memory(_BYTES_PER_SPIKE * values.sum(), "the spikes in X")
    repeats = values.astype(int)
    spikes = Spikes.from_events(
        trial=np.repeat(trials, repeats),
        unit=np.repeat(units, repeats),
        time_ms=np.repeat((bins + 0.5) * bin_size, repeats),
        trials=np.arange(n_trials),
        units=range(n_units),
    )
    return spikes.windowed(Time(0), Time(n_bins * bin_size))
