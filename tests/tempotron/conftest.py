"""The tempotron written the slow, obvious way, to test the engines against."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import spikeplast as sp


class Slow:
    @staticmethod
    def kernel(lag, tau_m=10.0, tau_s=2.5):
        lag = np.maximum(lag, 0)
        if tau_m == tau_s:
            return lag / tau_m * np.exp(1 - lag / tau_m)
        rise = tau_m * tau_s / (tau_m - tau_s) * np.log(tau_m / tau_s)
        height = np.exp(-rise / tau_m) - np.exp(-rise / tau_s)
        return (np.exp(-lag / tau_m) - np.exp(-lag / tau_s)) / height

    @classmethod
    def potential(cls, at, times, kicks, *taus):
        return cls.kernel(np.subtract.outer(at, times), *taus) @ kicks

    @classmethod
    def peak(cls, times, kicks, t_stop, *taus):
        """Search each gap between spikes: on a grid, then around the grid's best."""
        best = (0.0, 0.0)
        for start, stop in zip(times, [*times[1:], t_stop], strict=False):
            grid = np.linspace(start, min(stop, start + 400), 400)
            values = cls.potential(grid, times, kicks, *taus)
            top = values.argmax()
            best = max(best, (values[top], grid[top]))
            if stop > start and values[top] > 0.5 * best[0]:
                found = minimize_scalar(
                    lambda lag, start=start: -cls.potential(start + lag, times, kicks, *taus),
                    bounds=(grid[max(top - 1, 0)] - start, grid[min(top + 1, 399)] - start),
                    options={"xatol": 1e-11},
                )
                best = max(best, (-found.fun, start + found.x))
        return best

    @staticmethod
    def pattern(times, units=None, t_stop=None, label=1):
        """One trial, by default with an input for each spike."""
        units = np.arange(len(times)) if units is None else units
        spikes = sp.Spikes.from_events(np.zeros(len(times), int), units, times, [label])
        return spikes if t_stop is None else spikes.windowed("0 ms", f"{t_stop!r} ms")


@pytest.fixture(scope="session")
def slow():
    return Slow
