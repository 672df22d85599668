"""Patterns that repeat within noise (Masquelier, Guyonneau and Thorpe 2008; Gütig 2016)."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import Bools, Floats, Ints, Rng
from spikeplast.contracts import Footprint, Model, Source, Task
from spikeplast.data import Spikes
from spikeplast.data.unit_names import numbered
from spikeplast.errors import InputError
from spikeplast.parameters import Count
from spikeplast.random_data import size_of
from spikeplast.units import Duration, Rate, Time, between
from .tasks import InputRate

_FEWEST_SLOTS = 4
_BYTES_PER_SPIKE = 12

Jitter = Annotated[Time, between(0, 1e12)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Showings(Spikes):
    """Trials in slots, each of which holds a pattern or noise."""

    shown: Ints
    """[trial, slot]: the number of the pattern, or -1 for noise and for a pattern to ignore."""
    slot_ms: float
    n_patterns: int

    def _patterns_at(self, positions: Ints) -> dict[str, Any]:
        return super()._patterns_at(positions) | {"shown": self.shown[positions]}


class HiddenPatterns(Source):
    """One long recording of noise in which spike patterns repeat, and another to test on."""

    name = "hidden-patterns"

    duration: Duration = Time(200_000)
    """The length of the recording."""
    test_duration: Duration = Time(50_000)
    """The length of the second one, which has the same patterns in new noise."""
    rate: InputRate = Rate(20)
    """The rate of each input, in the patterns and in the noise alike."""
    n_patterns: Count = 1
    """The different patterns."""
    pattern_duration: Duration = Time(50)
    """The length of each."""
    share: Annotated[float, Field(gt=0, le=0.5)] = 0.2
    """The share of the time that all patterns take together; noise lies between any two."""
    involved: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The share of the inputs that repeat a pattern: the first ones, or for several, any."""
    jitter: Jitter = Time(1)
    """The standard deviation by which each spike of a pattern is moved."""

    def footprint(self, model: Model) -> Footprint:
        n_inputs = size_of(model)
        length = self.duration + self.test_duration + self.n_patterns * self.pattern_duration
        n_spikes = length * (n_inputs * self.rate / 1000 + 20 / self.pattern_duration)
        return Footprint(1, n_inputs, int(min(_BYTES_PER_SPIKE * n_spikes, 2.0**62)))

    def in_miniature(self, footprint: Footprint) -> Self:
        short = Time(_FEWEST_SLOTS * self.pattern_duration)
        return self.replace(
            **{k: min(getattr(self, k), short) for k in ("duration", "test_duration")}
        )

    def task(self, model: Model, rng: Rng) -> Task:
        n_inputs = size_of(model)
        if min(self.duration, self.test_duration) < _FEWEST_SLOTS * self.pattern_duration:
            raise InputError(
                f"data: duration and test_duration must hold {_FEWEST_SLOTS} patterns of "
                f"{self.pattern_duration!r}; lengthen them"
            )
        patterns = []
        for _ in range(self.n_patterns):
            ranks = rng.permutation(n_inputs) if self.n_patterns > 1 else np.arange(n_inputs)
            is_involved = ranks < self.involved * n_inputs
            times, inputs = _poisson(n_inputs, self.rate, self.pattern_duration, rng)
            patterns.append((times[is_involved[inputs]], inputs[is_involved[inputs]], is_involved))
        lengths = self.duration, self.test_duration
        data, test = (self._recording(length, patterns, n_inputs, rng) for length in lengths)
        return Task(data, test)

    def _recording(
        self, duration: float, patterns: list[tuple[Floats, Ints, Bools]], n_inputs: int, rng: Rng
    ) -> Showings:
        length, slots = float(self.pattern_duration), []
        shown = np.full(int(duration / length + 1e-9), -1)
        for slot in range(len(shown)):
            times, inputs = _poisson(n_inputs, self.rate, length, rng)
            may_show = slot and shown[slot - 1] < 0 and slot < len(shown) - 1
            if may_show and rng.random() < self.share / (1 - self.share):
                shown[slot] = rng.integers(len(patterns))
                own_times, own_inputs, is_involved = patterns[shown[slot]]
                noise = ~is_involved[inputs]
                moved = _jittered(own_times, self.jitter, length, rng)
                times, inputs = _sorted(
                    np.append(times[noise], moved), np.append(inputs[noise], own_inputs)
                )
            slots.append((times, inputs))
        return _in_slots(slots, shown[None], len(patterns), length, n_inputs)


class Features(Source):
    """Noise with short patterns at random times; the label says how often the first one occurs."""

    name = "features"

    n_patterns: Count = 500
    """The trials to learn from."""
    n_test: Annotated[int, Field(ge=0, lt=2**31)] = 200
    """The trials that are held out."""
    n_features: Count = 5
    """The patterns: the one to count, and others to ignore."""
    feature_duration: Duration = Time(50)
    """The length of each."""
    n_slots: Annotated[int, Field(ge=2, le=10_000)] = 20
    """The length of a trial, in features. Each slot holds one of them, or noise."""
    share: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The probability that a slot holds a feature."""
    rate: InputRate = Rate(5)
    """The rate of each input, in the features and in the noise alike."""
    jitter: Jitter = Time(5)
    """The standard deviation by which each spike of a feature is moved."""

    def footprint(self, model: Model) -> Footprint:
        n_inputs = size_of(model)
        n_slots = (self.n_patterns + self.n_test) * self.n_slots + self.n_features
        n_spikes = n_slots * (n_inputs * self.rate * self.feature_duration / 1000 + 10)
        return Footprint(self.n_patterns, n_inputs, int(min(_BYTES_PER_SPIKE * n_spikes, 2.0**62)))

    def task(self, model: Model, rng: Rng) -> Task:
        n_inputs = size_of(model)
        features = [
            _poisson(n_inputs, self.rate, self.feature_duration, rng)
            for _ in range(self.n_features)
        ]
        data = self._trials(self.n_patterns, features, n_inputs, rng)
        return Task(
            data, self._trials(self.n_test, features, n_inputs, rng) if self.n_test else None
        )

    def _trials(
        self, n_trials: int, features: list[tuple[Floats, Ints]], n_inputs: int, rng: Rng
    ) -> Spikes:
        shape, length = (n_trials, self.n_slots), self.feature_duration
        shown = np.where(
            rng.random(shape) < self.share, rng.integers(len(features), size=shape), -1
        )
        # The last slot is noise, which leaves time to answer the one before it.
        shown[:, -1] = -1
        slots = [
            _sorted(_jittered(features[k][0], self.jitter, length, rng), features[k][1])
            if k >= 0
            else _poisson(n_inputs, self.rate, length, rng)
            for k in shown.flat
        ]
        spikes = _in_slots(slots, np.where(shown == 0, 0, -1), 1, length, n_inputs)
        return spikes.relabelled(np.count_nonzero(shown == 0, axis=1), numbered(self.n_slots))


def _poisson(n_inputs: int, rate: float, duration: float, rng: Rng) -> tuple[Floats, Ints]:
    """Return the times, in order, and the inputs of Poisson trains."""
    count = rng.poisson(n_inputs * rate * duration / 1000)
    return np.sort(rng.uniform(0, duration, count)), rng.integers(n_inputs, size=count, dtype="u4")


def _jittered(times: Floats, jitter: float, length: float, rng: Rng) -> Floats:
    """A spike that is moved out of its slot comes back at the other end, which keeps the rates."""
    return np.asarray(rng.normal(times, jitter) % length)


def _sorted(times: Floats, inputs: Ints) -> tuple[Floats, Ints]:
    order = np.argsort(times)
    return times[order], inputs[order]


def _in_slots(
    slots: list[tuple[Floats, Ints]], shown: Ints, n_patterns: int, length: float, n_inputs: int
) -> Showings:
    """Lay stretches of spikes end to end, equally many in each trial."""
    n_trials, n_slots = shown.shape
    ends = np.cumsum([0, *(len(times) for times, _ in slots)])
    times = np.empty(ends[-1])
    for k, (own, _) in enumerate(slots):
        start = k % n_slots * length
        np.minimum(own + start, (k % n_slots + 1) * length, out=times[ends[k] : ends[k + 1]])
    return Showings(
        offsets=ends[::n_slots].copy(),
        times=times,
        inputs=np.concatenate([inputs for _, inputs in slots]),
        units=numbered(n_inputs),
        t_start=0.0,
        t_stop=float(n_slots * length),
        trials=np.arange(n_trials),
        labels=None,
        classes=(),
        shown=shown,
        slot_ms=float(length),
        n_patterns=n_patterns,
    )
