"""The `softmax` tempotrons as a scikit-learn classifier; it needs the extra `sklearn`."""

import dataclasses
from typing import Any, Self

import numpy as np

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
from .contracts import Task
from .data import Spikes
from .data.base import name_of
from .data.recording import Record
from .data.unit_names import numbered
from .errors import InputError, listing
from .limits import Limits
from .parameters import Parameters
from .pipeline.experiment import Experiment
from .pipeline.loading import prepare
from .pipeline.training import Observer
from .pipeline.validation import fit
from .units import Duration, Time

__all__ = ["TempotronClassifier"]

_BYTES_PER_SPIKE = 80


class _Raster(Parameters):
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
        bin_size: Any = "1 ms",
        *,
        tau_m: Any = None,
        tau_s: Any = None,
        neurons_per_class: int | None = None,
        decay: float | None = None,
        temperature: float | None = None,
        max_epochs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.bin_size = bin_size
        self.tau_m, self.tau_s, self.neurons_per_class = tau_m, tau_s, neurons_per_class
        self.decay, self.temperature, self.max_epochs = decay, temperature, max_epochs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.positive_only = True
        return tags

    def _component(self, kind: registry.Kind, name: str, *keys: str) -> Any:
        given = {key: getattr(self, key) for key in keys if getattr(self, key) is not None}
        return registry.find(kind, name).parse(given, type(self).__name__)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from trials and their labels; `sp.Spikes` may bring their own."""
        model = self._component("model", "tempotron", "tau_m", "tau_s", "neurons_per_class")
        rule = self._component("rule", "softmax", "decay", "temperature", "max_epochs")
        spikes = self._spikes_in(X)
        if y is None and spikes.labels is None:
            raise InputError("fit requires y to be passed, but the target y is None")
        y = np.array(spikes.classes)[spikes.labels] if y is None else column_or_1d(y, warn=True)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if len(y) != len(spikes) or len(classes) < 2:
            raise InputError(
                f"y has {len(y)} labels of {len(classes)} class{'es' * (len(classes) != 1)}, for "
                f"{len(spikes)} trials; give a label for each trial, of two or more classes"
            )
        seed = self.random_state
        if not isinstance(seed, int | np.integer) or seed < 0:
            seed = check_random_state(seed).randint(2**31)
        experiment = Experiment(model, rule, seed=int(seed), record=Record(n_trials=0))
        experiment, task = prepare(
            experiment, Task(spikes.relabelled(labels, numbered(len(classes))))
        )
        learned, (training,) = fit(experiment, task.data, "all", Observer())
        self.model_ = dataclasses.replace(learned, window=task.window)
        self.classes_, self.weights_, self.n_iter_ = (
            classes,
            learned.state["weights"],
            len(training.curve),
        )
        self.n_features_in_ = spikes.n_inputs
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(X, "columns"):
            self.feature_names_in_ = np.asarray(X.columns, object)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Return each trial's probability of each class in `classes_`."""
        check_is_fitted(self)
        spikes, window = self._spikes_in(X), self.model_.window
        known = getattr(self, "feature_names_in_", None)
        if known is not None and list(getattr(X, "columns", known)) != list(known):
            raise InputError(
                f"X has the columns {listing(X.columns)}, but the training had {listing(known)}; "
                "give the same ones, in the same order"
            )
        if not isinstance(X, Spikes):
            length = window[1] - window[0] if window else spikes.duration
            if spikes.n_inputs != self.n_features_in_ or not np.isclose(spikes.duration, length):
                raise InputError(
                    f"X has {spikes.n_inputs} units over {spikes.duration:g} ms, but the training "
                    f"had {self.n_features_in_} over {length:g} ms; give the same units and bins"
                )
            spikes = dataclasses.replace(spikes, units=self.model_.input_names)
        return np.asarray(self.model_.predict(spikes).probabilities)

    def predict(self, X: Any) -> Array:
        """Return the likeliest label of each trial."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the accuracy; `sp.Spikes` may bring their own labels."""
        predicted = self.predict(X)
        if y is None and isinstance(X, Spikes) and X.labels is not None:
            y, predicted = np.array(X.classes)[X.labels], np.vectorize(name_of)(predicted)
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))

    def _spikes_in(self, X: Any) -> Spikes:
        if isinstance(X, Spikes):
            return X
        bin_size = _Raster.parse({"bin_size": self.bin_size}, type(self).__name__).bin_size
        counts = np.asarray(X)
        if counts.ndim not in (2, 3) or not counts.size or counts.dtype.kind not in "biuf":
            raise InputError(
                f"X has shape {counts.shape} and type {counts.dtype}; give spike counts as "
                "(trial, unit, time), or sp.Spikes"
            )
        counts = counts.reshape(*counts.shape[:2], -1)
        trials, units, bins = np.nonzero(counts)
        repeats = counts[trials, units, bins].astype(np.float64)
        if len(
            bad := repeats[~(np.isfinite(repeats) & (repeats > 0) & (repeats == repeats.round()))]
        ):
            raise InputError(
                f"X holds {bad[0]:g}, but spike counts are whole numbers from 0; leave out any "
                "scaling or smoothing, since the classifier scales its inputs itself"
            )
        Limits().check_memory(_BYTES_PER_SPIKE * repeats.sum(), "the spikes in X")
        events = (
            np.repeat(a, repeats.astype(int)) for a in (trials, units, (bins + 0.5) * bin_size)
        )
        names = {"trials": np.arange(len(counts)), "units": range(counts.shape[1])}
        spikes = Spikes.from_events(*events, **names)  # type: ignore[arg-type]
        return spikes.windowed(Time(0), Time(counts.shape[2] * bin_size))
