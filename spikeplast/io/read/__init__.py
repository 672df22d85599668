"""Readers for users' files, one for each format, behind `load`."""
