"""A slow solver that shares nothing with the engine, and random cases for it."""

import bisect
import heapq
import math

import numpy as np
import pytest
import quantities as pq
from scipy.optimize import brentq

import spikeplast as sp
from spikeplast.models import LIF


class SlowNeuron:
    """Follows the textbook solution, and brackets each crossing by the potential's one peak."""

    def __init__(self, case):
        self.tau_m, self.tau_s = float(case["tau_m"]), float(case["tau_s"])
        self.threshold, self.reset = case["threshold"], case["reset"]
        self.norm = 1.0
        peak_time = brentq(lambda t: self.slope(0, 1, t), 0, self.tau_m + self.tau_s, xtol=1e-15)
        self.norm = 1 / self.potential(0, 1, peak_time)

    def potential(self, v, current, t):
        m, s = self.tau_m, self.tau_s
        psp = t * math.exp(-t / m)
        if m != s:
            psp = (math.exp(-t / m) - math.exp(-t / s)) / (1 / s - 1 / m)
        return v * math.exp(-t / m) + self.norm * current * psp

    def slope(self, v, current, t):
        drive = self.norm * current * math.exp(-t / self.tau_s)
        return drive - self.potential(v, current, t) / self.tau_m

    def crossing(self, v, current, longest):
        if self.slope(v, current, 0) > 0 > self.slope(v, current, longest):
            longest = brentq(lambda t: self.slope(v, current, t), 0, longest, xtol=1e-15)
        if self.potential(v, current, longest) < self.threshold:
            return math.inf
        if v >= self.threshold:
            return 0.0
        above = lambda t: self.potential(v, current, t) - self.threshold  # noqa: E731
        return brentq(above, 0, longest, xtol=1e-15)


def solve_slowly(case, times, inputs, weights, stdp=None):
    """Return one trial's (time, neuron) pairs. STDP sums its pairs one by one, in `weights`."""
    neuron, size = SlowNeuron(case), len(weights)
    events = [
        (float(time + case["delays"][n, i]), n, "input", i)
        for time, i in zip(times, inputs.tolist(), strict=True)
        for n in range(size)
    ]
    heapq.heapify(events)
    # Lists of Python floats are several times faster than small arrays.
    v, current, is_free = [0.0] * size, [0.0] * size, [True] * size
    now, fired, arrived, fired_by = 0.0, [], {}, {}

    def pairs(earlier, tau):
        # A pair that is 50 time constants apart adds less than 1e-21.
        first = len(earlier) - 1 if stdp.nearest else bisect.bisect(earlier, now - 50 * tau)
        return sum(math.exp((time - now) / tau) for time in earlier[first:])

    def change(n, i, amount, bound, more=0.0):
        room = abs(bound - weights[n, i]) / (stdp.w_max - stdp.w_min) if stdp.soft_bounds else 1
        weights[n, i] = min(max(weights[n, i] + amount * room + more, stdp.w_min), stdp.w_max)

    while now < case["t_stop"]:
        gap = min(events[0][0] if events else math.inf, case["t_stop"]) - now
        lags = [neuron.crossing(v[n], current[n], gap) if is_free[n] else 1e99 for n in range(size)]
        step = min(*lags, gap)
        v = [neuron.potential(v[n], current[n], step) if is_free[n] else v[n] for n in range(size)]
        current = [each * math.exp(-step / neuron.tau_s) for each in current]
        if min(lags) <= gap:
            now, n = now + step, lags.index(min(lags))
            v[n], is_free[n] = float(case["reset"]), False
            heapq.heappush(events, (now + float(case["refractory"]), n, "free", 0))
            due = now + float(case["recurrent_delay"])
            for post in np.flatnonzero(case["recurrent"][:, n]).tolist():
                heapq.heappush(events, (due, post, "recurrent", n))
            for i in range(weights.shape[1] if stdp else 0):
                gain = stdp.a_plus * pairs(arrived.get((n, i), []), stdp.tau_plus)
                change(n, i, gain, stdp.w_max, stdp.w_out)
            fired.append((now, n))
            fired_by.setdefault(n, []).append(now)
        elif not events or events[0][0] >= case["t_stop"]:
            break
        else:
            now, n, kind, source = heapq.heappop(events)
            if kind == "free":
                is_free[n] = True
            elif kind == "recurrent":
                current[n] += float(case["recurrent"][n, source])
            else:
                current[n] += float(weights[n, source])
                arrived.setdefault((n, source), []).append(now)
                if stdp:
                    own = fired_by.get(n, [])
                    change(n, source, -stdp.a_minus * pairs(own, stdp.tau_minus), stdp.w_min)
    return fired


def draw_case(seed, n_spikes=80, t_stop=100.0, **changes):
    """Return the values of a small population, the model with them, and two trials."""
    rng = np.random.default_rng(seed)
    size, n_inputs = changes.pop("size", rng.choice([1, 2, 3, 9])), 6
    delays = rng.uniform(0, 8, (size, n_inputs))
    case = {
        "tau_m": 10.0,
        "tau_s": rng.choice([2.5, 10.0, 14.0, 0.3]),
        "threshold": 2.0,
        "reset": rng.choice([0.0, -1.0, 0.5]),
        "refractory": rng.choice([0.0, 0.7, 4.0]),
        "weights": rng.normal(0.4, 0.6, (size, n_inputs)),
        "delays": rng.choice([0 * delays, 0 * delays + delays[0], delays, delays.round()]),
        "recurrent": rng.normal(-0.15, 0.3, (size, size)) * rng.integers(2),
        "recurrent_delay": rng.choice([0.05, 1.0, 7.0]),
        "t_stop": t_stop,
    } | changes
    # Times on a coarse grid make simultaneous inputs, also from one source.
    times = rng.uniform(0, t_stop - 1, 2 * n_spikes).round(rng.choice([0, 12]))
    events = rng.integers(2, size=len(times)), rng.integers(n_inputs, size=len(times)), times
    spikes = sp.Spikes.from_events(*events, units=range(n_inputs)).windowed("0 ms", t_stop * pq.ms)
    timed = ("tau_m", "tau_s", "refractory", "delays", "recurrent_delay")
    model = LIF(
        **{key: case[key] * pq.ms for key in timed},
        **{key: case[key] for key in ("threshold", "reset", "weights")},
        recurrent_weights=case["recurrent"],
    )
    return case, model, spikes


@pytest.fixture
def slowly():
    return solve_slowly


@pytest.fixture
def random_case():
    return draw_case
