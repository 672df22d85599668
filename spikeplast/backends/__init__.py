"""General tools for numba and Brian2. Nothing here knows a model."""
