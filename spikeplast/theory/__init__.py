"""Closed forms and replica theory, to compare with simulations."""

from .dendritic.capacity import dendritic_capacity as dendritic_capacity
from .dendritic.fit import Millivolts as Millivolts, fit_dendritic_weights as fit_dendritic_weights
from .dendritic.saddle_point import dendritic_saddle_point as dendritic_saddle_point
from .dendritic.setting import ConvergenceError as ConvergenceError
