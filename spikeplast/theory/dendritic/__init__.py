"""The replica theory of the dendritic neuron."""

from .capacity import dendritic_capacity as dendritic_capacity, solve_critical as solve_critical
