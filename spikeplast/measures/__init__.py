"""Measures that apply to models of more than one family."""
