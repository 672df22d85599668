"""The Hodgkin-Huxley neuron of Rubin, Monasson and Sompolinsky (2010), and its measures.

Start with `model.py`. `brian2_model.py` has the equations in the form that is easiest to read.
"""

from .model import HodgkinHuxley

__all__ = ["HodgkinHuxley"]
