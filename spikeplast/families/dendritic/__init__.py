"""Neurons with non-linear branches, and their rules."""

from .rule import DendriticNeuron, DendriticPresentation, DendriticRule

# The names in earlier releases.
Neuron = DendriticNeuron
Presentation = DendriticPresentation

__all__ = ["DendriticNeuron", "DendriticPresentation", "DendriticRule", "Neuron", "Presentation"]
