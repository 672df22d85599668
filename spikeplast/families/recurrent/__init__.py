"""Recurrent networks of stochastic binary neurons, and their rules."""

from .rule import (
    CLAMP,
    CLAMPED,
    STABLE_OVERLAP,
    Circuit,
    Neurons,
    RecurrentRule,
    Staircase,
    Window,
)

__all__ = [
    "CLAMP",
    "CLAMPED",
    "STABLE_OVERLAP",
    "Circuit",
    "Neurons",
    "RecurrentRule",
    "Staircase",
    "Window",
]
