"""Execute a sweep's runs: in this process, in local worker processes, or on Dask.

| module | job |
|---|---|
| `executors` | the interface, and the executors for this machine |
| `cluster`, `cluster_task` | the executor for Dask, and what it runs on each Dask worker |
| `pool`, `worker` | start worker processes, and the program that they run |
| `request` | execute one run, in any process |
| `pickling`, `file_copies` | send a run and its data files to another process or machine |
| `run_checkpoints` | let a long run go on after its process was lost |
"""
