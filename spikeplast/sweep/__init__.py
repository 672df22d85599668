"""Sweeps: many runs of one protocol, on local cores or a Dask cluster, resumable."""
