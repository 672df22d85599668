"""Tempotron rules on Brian2 `Synapses`."""
