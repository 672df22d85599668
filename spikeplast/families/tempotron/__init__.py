"""Neurons that classify a pattern by the peak of their potential, and their rules."""

from .population import ClassNeurons, PopulationRule
from .rule import (
    WEIGHT_VALUES,
    Neuron,
    Presentation,
    Scale,
    SynapseKind,
    TempotronLearner,
    TempotronRule,
    TempotronSolver,
)

# The names in earlier releases.
Population = ClassNeurons

__all__ = [
    "WEIGHT_VALUES",
    "ClassNeurons",
    "Neuron",
    "Population",
    "PopulationRule",
    "Presentation",
    "Scale",
    "SynapseKind",
    "TempotronLearner",
    "TempotronRule",
    "TempotronSolver",
]
