"""Recurrent networks of stochastic binary neurons, and their rules."""

from .rule import (
    CLAMP as CLAMP,
    CLAMPED as CLAMPED,
    STABLE_OVERLAP as STABLE_OVERLAP,
    Circuit as Circuit,
    Neurons as Neurons,
    RecurrentRule as RecurrentRule,
    Staircase as Staircase,
    Window as Window,
)
