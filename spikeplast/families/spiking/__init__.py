"""Neurons that spike and reset, and the rules that see spike times."""

from .potential import (
    add_psps,
    highest_peak,
    shallowest_spike,
)
from .rule import (
    Arrival,
    Spike,
    SpikingRule,
    SpikingScale,
    Traces,
    Trial,
)

# The names in earlier releases.
Scale = SpikingScale

__all__ = [
    "Arrival",
    "Scale",
    "Spike",
    "SpikingRule",
    "SpikingScale",
    "Traces",
    "Trial",
    "add_psps",
    "highest_peak",
    "shallowest_spike",
]
