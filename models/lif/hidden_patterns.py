"""Random data in which spike patterns repeat within noise.

`HiddenPatterns` follows Masquelier, Guyonneau and Thorpe (2008), and `Features` Gütig (2016). Both
cut time into *slots* of equal length. A slot holds new Poisson noise, or a pattern: Poisson spikes
that were drawn once and now return with jitter. Noise and patterns have the same rates, so only the
spike times tell them apart. Times are in ms.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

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
from .arrivals import InputSpikes
from .tasks import InputRate

NOISE = -1
"""In `SlottedSpikes.shown`: a slot with noise, or with a pattern that is to be ignored."""

_FEWEST_SLOTS = 4
_BYTES_PER_SPIKE = 12  # A float64 time and a uint32 input.
# Keeps the estimate for absurd settings finite.
_MAX_BYTES = 2.0**62

Jitter = Annotated[Time, between(0, 1e12)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SlottedSpikes(Spikes):
    """Trials that also say which pattern each slot holds."""

    shown: Ints
    """[trial, slot]: the number of the pattern, or `NOISE`."""
    slot_ms: float
    n_patterns: int
    """The number of hidden patterns, not of trials."""

    def _patterns_at(self, positions: Ints) -> dict[str, Any]:
        # `Spikes` calls this to select trials.
        return super()._patterns_at(positions) | {"shown": self.shown[positions]}


class _HiddenPattern(NamedTuple):
    spikes: InputSpikes
    is_involved: Bools
    """[input]: whether it repeats the pattern. The other inputs continue with noise."""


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
        # The arrays of a slot take about as much memory as 20 more spikes.
        n_spikes = length * (n_inputs * self.rate / 1000 + 20 / self.pattern_duration)
        n_bytes = int(min(_BYTES_PER_SPIKE * n_spikes, _MAX_BYTES))
        # A footprint's `n_patterns` counts trials, and the recording is one trial.
        return Footprint(n_patterns=1, n_inputs=n_inputs, n_bytes=n_bytes)

    def in_miniature(self, footprint: Footprint) -> Self:
        short = Time(_FEWEST_SLOTS * self.pattern_duration)
        return self.replace(
            duration=min(self.duration, short), test_duration=min(self.test_duration, short)
        )

    def task(self, model: Model, rng: Rng) -> Task:
        n_inputs = size_of(model)
        if min(self.duration, self.test_duration) < _FEWEST_SLOTS * self.pattern_duration:
            raise InputError(
                f"data: duration and test_duration must hold {_FEWEST_SLOTS} patterns of "
                f"{self.pattern_duration!r}; lengthen them"
            )
        patterns = [self._draw_pattern(n_inputs, rng) for _ in range(self.n_patterns)]
        data = self._draw_recording(self.duration, patterns, n_inputs, rng)
        test = self._draw_recording(self.test_duration, patterns, n_inputs, rng)
        return Task(data, test)

    def _draw_pattern(self, n_inputs: int, rng: Rng) -> _HiddenPattern:
        ranks = rng.permutation(n_inputs) if self.n_patterns > 1 else np.arange(n_inputs)
        is_involved = ranks < self.involved * n_inputs
        times, inputs = _poisson(n_inputs, self.rate, self.pattern_duration, rng)
        kept = is_involved[inputs]
        return _HiddenPattern(InputSpikes(times[kept], inputs[kept]), is_involved)

    def _draw_recording(
        self, duration: float, patterns: list[_HiddenPattern], n_inputs: int, rng: Rng
    ) -> SlottedSpikes:
        slot_ms = float(self.pattern_duration)
        n_slots = int(duration / slot_ms + 1e-9)
        # A pattern can only follow noise, so its probability there must be higher than `share`.
        probability = self.share / (1 - self.share)
        shown = np.full(n_slots, NOISE)
        slots = []
        for slot in range(n_slots):
            spikes = _poisson(n_inputs, self.rate, slot_ms, rng)
            may_show = 0 < slot < n_slots - 1 and shown[slot - 1] == NOISE
            if may_show and rng.random() < probability:
                shown[slot] = rng.integers(len(patterns))
                pattern = patterns[shown[slot]]
                stays_noise = ~pattern.is_involved[spikes.inputs]
                pattern_times = _jittered(pattern.spikes.times, self.jitter, slot_ms, rng)
                spikes = _sorted(
                    times=np.append(spikes.times[stays_noise], pattern_times),
                    inputs=np.append(spikes.inputs[stays_noise], pattern.spikes.inputs),
                )
            slots.append(spikes)
        return _join_slots(slots, shown.reshape(1, n_slots), len(patterns), slot_ms, n_inputs)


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
        # The arrays of a slot take about as much memory as 10 more spikes.
        n_spikes = n_slots * (n_inputs * self.rate * self.feature_duration / 1000 + 10)
        n_bytes = int(min(_BYTES_PER_SPIKE * n_spikes, _MAX_BYTES))
        return Footprint(n_patterns=self.n_patterns, n_inputs=n_inputs, n_bytes=n_bytes)

    def task(self, model: Model, rng: Rng) -> Task:
        n_inputs = size_of(model)
        features = [
            _poisson(n_inputs, self.rate, self.feature_duration, rng)
            for _ in range(self.n_features)
        ]
        data = self._draw_trials(self.n_patterns, features, n_inputs, rng)
        if self.n_test == 0:
            return Task(data)
        return Task(data, test=self._draw_trials(self.n_test, features, n_inputs, rng))

    def _draw_trials(
        self, n_trials: int, features: list[InputSpikes], n_inputs: int, rng: Rng
    ) -> Spikes:
        shape = (n_trials, self.n_slots)
        slot_ms = self.feature_duration
        has_feature = rng.random(shape) < self.share
        shown = np.where(has_feature, rng.integers(len(features), size=shape), NOISE)
        # The last slot is noise, which leaves time to answer the one before it.
        shown[:, -1] = NOISE
        slots = []
        for number in shown.flat:
            if number == NOISE:
                slots.append(_poisson(n_inputs, self.rate, slot_ms, rng))
            else:
                feature = features[number]
                times = _jittered(feature.times, self.jitter, slot_ms, rng)
                slots.append(_sorted(times, feature.inputs))
        # Only feature 0 is counted. A neuron should treat the others like noise.
        is_counted = shown == 0
        spikes = _join_slots(
            slots, np.where(is_counted, 0, NOISE), n_patterns=1, slot_ms=slot_ms, n_inputs=n_inputs
        )
        return spikes.relabelled(np.count_nonzero(is_counted, axis=1), numbered(self.n_slots))


def _poisson(n_inputs: int, rate: float, duration: float, rng: Rng) -> InputSpikes:
    """Draw Poisson spikes for all inputs, each at `rate` Hz."""
    count = rng.poisson(n_inputs * rate * duration / 1000)
    times = np.sort(rng.uniform(0, duration, count))
    return InputSpikes(times, rng.integers(n_inputs, size=count, dtype=np.uint32))


def _jittered(times: Floats, jitter: float, slot_ms: float, rng: Rng) -> Floats:
    """Add Gaussian noise. A spike that leaves its slot wraps round, so that the rates stay."""
    return np.asarray(rng.normal(times, jitter) % slot_ms)


def _sorted(times: Floats, inputs: Ints) -> InputSpikes:
    order = np.argsort(times)
    return InputSpikes(times[order], inputs[order])


def _join_slots(
    slots: list[InputSpikes], shown: Ints, n_patterns: int, slot_ms: float, n_inputs: int
) -> SlottedSpikes:
    """Put the slots one after another, into trials. `shown` is [trial, slot]."""
    n_trials, n_slots = shown.shape
    offsets = np.cumsum([0] + [len(slot.times) for slot in slots])
    times = np.empty(offsets[-1])
    for k, slot in enumerate(slots):
        position = k % n_slots
        start = position * slot_ms
        stop = (position + 1) * slot_ms
        # Rounding must not move a spike past the end of its slot, and so out of order.
        np.minimum(slot.times + start, stop, out=times[offsets[k] : offsets[k + 1]])
    return SlottedSpikes(
        offsets=offsets[::n_slots].copy(),
        times=times,
        inputs=np.concatenate([slot.inputs for slot in slots]),
        units=numbered(n_inputs),
        t_start=0.0,
        t_stop=float(n_slots * slot_ms),
        trials=np.arange(n_trials),
        labels=None,
        classes=(),
        shown=shown,
        slot_ms=float(slot_ms),
        n_patterns=n_patterns,
    )
