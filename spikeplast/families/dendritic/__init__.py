"""Neurons with non-linear branches, and their rules."""

from .rule import DendriticRule as DendriticRule, Neuron as Neuron, Presentation as Presentation
