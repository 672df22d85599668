"""Neurons that spike and reset, and the rules that see spike times."""

from .potential import (
    add_psps as add_psps,
    highest_peak as highest_peak,
    shallowest_spike as shallowest_spike,
)
from .rule import (
    Arrival as Arrival,
    Scale as Scale,
    Spike as Spike,
    SpikingRule as SpikingRule,
    Traces as Traces,
    Trial as Trial,
)
