"""Where a sweep's runs are executed: in this process, on local cores, or on Dask."""
