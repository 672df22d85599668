"""The tempotron rule of Gütig and Sompolinsky (2006), for real weights.

After a wrong answer, each weight changes by

    dw = sign * lambda * trace + momentum * (its previous dw)

The sign is +1 if the neuron should have fired, and -1 if not. A synapse's trace is the sum of its
postsynaptic potentials at the time of the peak, for a weight of 1.

numba compiles `update`, which is called after each wrong answer. Its `rule` holds the parameters
and `constants`, and its arrays are those of `initial_state`.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Rng, State
from spikeplast.families.tempotron import Neuron, Presentation, Scale, TempotronRule
from spikeplast.parameters import NonNegative, Positive


class Gradient(TempotronRule):
    """On an error, move each real weight by its trace at the peak, with momentum."""

    name = "gradient"

    rate: Positive = 0.001
    """The fraction of the threshold by which one step, before momentum, moves a typical peak."""
    momentum: Annotated[float, Field(ge=0, lt=1)] = 0.99
    """The share of the last step that is added to the next."""
    decay: NonNegative = 0.001
    """The rate is divided by 1 + decay * epoch."""
    shunting: bool = False
    """Ignore the inputs that arrive after an output spike."""

    @staticmethod
    def update(rule: Any, event: Presentation, rng: Rng, weights: Array, velocity: Array) -> None:
        step = event.sign * rule.rate * rule.weight_scale / (1 + rule.decay * event.epoch)
        for slot, i in enumerate(event.inputs):
            velocity[i] += step * event.traces[slot]
        # `velocity` is now dw. After this loop, it is the momentum term of the next update.
        momentum = rule.momentum
        for i in range(len(weights)):
            weights[i] += velocity[i]
            velocity[i] *= momentum

    def initial_state(self, neuron: Neuron, scale: Scale, rng: Rng) -> State:
        return super().initial_state(neuron, scale, rng) | {"velocity": np.zeros(neuron.n_inputs)}

    def constants(self, neuron: Neuron, scale: Scale) -> dict[str, float]:
        # `trace_norm` is the typical length of the vector of traces. So a step of size lambda
        # moves a typical peak by lambda * trace_norm**2.
        return {"weight_scale": abs(scale.threshold or 1.0) / scale.trace_norm**2}

    def shunts(self) -> bool:
        return self.shunting
