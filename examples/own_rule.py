"""Write a learning rule, and compare it with the tempotron rule on the same task.

Run it as `python examples/own_rule.py`.
"""

import spikeplast as sp
from spikeplast.families.tempotron import TempotronRule
from spikeplast.models.tempotron import RandomSpikes, Tempotron
from spikeplast.parameters import Positive
from spikeplast.plugins import Gradient


class FixedSteps(TempotronRule):
    """On an error, move each synapse by one fixed step, with its PSP at the peak as the chance."""

    step: Positive = 0.02
    """The change of a weight."""

    @staticmethod
    def update(rule, event, rng, weights):
        for synapse, trace in zip(event.inputs, event.traces):  # noqa: B905 (numba has no strict)
            if rng.random() < trace:
                weights[synapse] += event.sign * rule.step


for rule in (FixedSteps(), Gradient()):
    metrics = sp.train(Tempotron(n_inputs=200), rule, RandomSpikes(load=1)).metrics
    print(f"{rule.name}: {1 - metrics['train_error']:.1%} right after {metrics['epochs']} epochs")
