"""Sweeps: many runs of one protocol, on local cores or a Dask cluster. A sweep can be resumed.

| step | modules |
|---|---|
| read `[sweep]` and `[capacity]` | `grid`, `cases`, `values`, `capacity` |
| check every point | `plan`, `paths` |
| choose the next run, and execute it | `runner`, `run_order`, `schedule`, `seeds`, `workers/` |
| keep the finished runs | `store`, `stored_rows`, `extension` |
| write the output folder | `folder`, `table`, `resolved_protocol` |
| sum up | `summary`, `rows`, `result`, `report` |
| draw | `report_figures`, `figures`, `theory_lines`, `labels`, `panels`, `panel_lines`, `fits` |
"""
