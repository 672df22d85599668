"""Read users' files and objects. Start at `load.py`.

Each format has a module here that only opens it. The modules in `shapes` then decide what the
tables and arrays in it mean, in the same way for every format.
"""
