"""Write a learning rule, and compare it with the tempotron rule on the same task.

Run it as `python examples/own_rule.py`.
"""

import spikeplast as sp
from spikeplast.families.tempotron import TempotronRule
from spikeplast.models.tempotron import RandomSpikes, Tempotron
from spikeplast.parameters import Positive, Probability
from spikeplast.plugins import Gradient


class Tagging(TempotronRule):
    """On an error, move every synapse that was clearly active at the peak by one fixed step."""

    step: Positive = 0.01
    """The change of a weight."""
    least_trace: Probability = 0.5
    """The PSP from which on a synapse counts as active."""

    @staticmethod
    def update(rule, event, rng, weights):
        for synapse, trace in zip(event.inputs, event.traces):  # noqa: B905 (numba has no strict)
            if trace >= rule.least_trace:
                weights[synapse] += event.sign * rule.step


for rule in (Tagging(), Gradient()):
    metrics = sp.train(Tempotron(n_inputs=200), rule, RandomSpikes(load=1)).metrics
    print(f"{rule.name}: {1 - metrics['train_error']:.0%} right after {metrics['epochs']} epochs")
