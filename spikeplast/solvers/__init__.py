"""Numerical methods for the rules that learn from all patterns at once."""
