"""Dendritic rules on Brian2 `Synapses`."""
