"""The replica theory of the dendritic neuron (Lauditi et al.). Start with `setting.py`."""
