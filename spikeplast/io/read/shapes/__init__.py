"""Decide what the tables and arrays of a file mean, in the same way for every file format.

Spikes come in three shapes:

- a table, with a row for each spike: start at `wide_table.read_table`;
- trains, which are lists of spike times, one for each unit or trial: `trains.read_cells`;
- a raster, which is an array of spike counts in time bins: `numbers.read_array`.

`arrays.read_named_arrays` chooses among them for a file with several arrays.
"""
