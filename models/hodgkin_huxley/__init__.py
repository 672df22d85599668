"""The Hodgkin-Huxley neuron of Rubin, Monasson and Sompolinsky (2010), and its measures."""

from .model import HodgkinHuxley

__all__ = ["HodgkinHuxley"]
