"""Closed forms and replica theory, to compare with simulations."""

from .dendritic.capacity import DendriticCapacity, dendritic_capacity
from .dendritic.fit import DendriticFit, Millivolts, fit_dendritic_weights
from .dendritic.saddle_point import DendriticSaddlePoint, dendritic_saddle_point
from .dendritic.setting import ConvergenceError

__all__ = [
    "ConvergenceError",
    "DendriticCapacity",
    "DendriticFit",
    "DendriticSaddlePoint",
    "Millivolts",
    "dendritic_capacity",
    "dendritic_saddle_point",
    "fit_dendritic_weights",
]
