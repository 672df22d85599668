"""Belief propagation over the binary weights of a discrete tempotron.

Start with `beliefs.py`. `graph.py` lays out the task, and `messages.py` has the equations.
"""
