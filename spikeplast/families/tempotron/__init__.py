"""Neurons that classify a pattern by the peak of their potential, and their rules."""

from .population import Population as Population, PopulationRule as PopulationRule
from .rule import (
    WEIGHT_VALUES as WEIGHT_VALUES,
    Neuron as Neuron,
    Presentation as Presentation,
    Scale as Scale,
    SynapseKind as SynapseKind,
    TempotronLearner as TempotronLearner,
    TempotronRule as TempotronRule,
    TempotronSolver as TempotronSolver,
)
