"""Belief propagation over the binary weights of a discrete tempotron."""
