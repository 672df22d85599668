"""Interpret the three shapes that every input is reduced to: tables, trains and rasters."""
