"""Attach rules to the `Synapses` of a Brian2 network. Each family has a subpackage."""
