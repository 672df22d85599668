"""Closed forms and replica theory, to set beside simulations."""

from .dendritic import dendritic_capacity
from .dendritic_fit import Millivolts, fit_dendritic_weights
from .dendritic_saddle import dendritic_saddle_point
from .dendritic_setting import ConvergenceError

__all__ = [
    "ConvergenceError",
    "Millivolts",
    "dendritic_capacity",
    "dendritic_saddle_point",
    "fit_dendritic_weights",
]
