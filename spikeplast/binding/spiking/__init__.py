"""Rules that see spike times on Brian2 `Synapses`."""
