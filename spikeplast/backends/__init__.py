"""The numba kernels and the Brian2 bridge."""
