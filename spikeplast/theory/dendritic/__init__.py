"""The replica theory of the dendritic neuron."""
