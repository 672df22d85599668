"""The rules of stochastic recurrent networks on Brian2 `Synapses`."""
