"""The paper's equations once more, as printed, for SciPy to solve."""

from itertools import pairwise
from math import exp

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import exprel

import spikeplast as sp


def gates(v):
    """Steady states and time constants of h, n and b."""
    alpha_h, beta_h = 0.07 * exp(-(v + 44) / 20), 1 / (1 + exp(-0.1 * (v + 14)))
    alpha_n, beta_n = 0.1 / exprel(-0.1 * (v + 34)), 0.125 * exp(-(v + 44) / 80)
    steady = alpha_h / (alpha_h + beta_h), alpha_n / (alpha_n + beta_n), 1 / (exp((v + 80) / 6) + 1)
    return np.array(steady), np.array([0.1 / (alpha_h + beta_h), 0.1 / (alpha_n + beta_n), 20])


def slopes(t, state, g_a, tau_synapse, current):
    v, h, n, b, g_e, g_in = state
    alpha_m = 1 / exprel(-0.1 * (v + 30))
    m, a = alpha_m / (alpha_m + 4 * exp(-(v + 55) / 18)), 1 / (exp(-(v + 50) / 20) + 1)
    ionic = 0.05 * (v + 65) + 100 * m**3 * h * (v - 55) + (40 * n**4 + g_a * a**3 * b) * (v + 80)
    steady, taus = gates(v)
    dv = -ionic + g_e * (0 - v) + g_in * (-80 - v) + current
    return [dv, *(steady - state[1:4]) / taus, -g_e / tau_synapse, -g_in / tau_synapse]


def spike(t, state, *_):
    return state[0]


spike.direction = 1


@pytest.fixture(scope="session")
def scipy_solution():
    """Return the states at the sample times, and the spike times, from one input to the next."""

    def solve(v, times, weights, samples, g_a=20, tau_synapse=5, current=0):
        state = np.array([v, *gates(v)[0], 0, 0])
        states, spikes = [state[None].copy()], []
        edges = pairwise([samples[0], *times, samples[-1]])
        for (start, stop), weight in zip(edges, [0, *weights], strict=True):
            state[4 if weight > 0 else 5] += abs(weight)
            if stop > start:
                options = {"rtol": 1e-9, "atol": 1e-11, "events": spike, "dense_output": True}
                args = g_a, tau_synapse, current
                piece = solve_ivp(slopes, (start, stop), state, "LSODA", args=args, **options)
                inside = samples[(samples > start) & (samples <= stop)]
                states += [piece.sol(inside).T] if len(inside) else []
                spikes += list(piece.t_events[0])
                state = piece.y[:, -1].copy()
        return np.concatenate(states), np.array(spikes)

    return solve


@pytest.fixture(scope="session")
def measured():
    """Return the result of one measure that needs no data."""

    def run(kind, model="hodgkin-huxley", settings=None, **options):
        tables = {"format": 1, "model": {"type": model}, "measure": [{"type": kind, **options}]}
        return sp.run(tables, settings=settings)

    return run
