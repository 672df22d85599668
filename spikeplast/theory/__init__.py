"""Closed forms and replica theory, to set beside simulations."""
