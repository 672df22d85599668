"""A population's constants and fixed connections as arrays, and the order of its synapses."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

from spikeplast.arrays import Array, Floats
from spikeplast.errors import InputError
from spikeplast.families.spiking.membrane import Membrane


@dataclass(frozen=True, eq=False)
class LayerSetup:
    """All of a population but its weights. Times are in ms."""

    membrane: Membrane
    delays: Floats
    """[neuron, input]"""
    recurrent: Floats | None
    """[post, pre]"""
    recurrent_delay: float
    dt: float
    max_rate: float
    max_spikes: int

    @property
    def n_neurons(self) -> int:
        """The number of neurons."""
        return len(self.delays)

    @property
    def n_inputs(self) -> int:
        """The number of synapses onto each."""
        return len(self.delays[0])

    @cached_property
    def width(self) -> int:
        """The neurons that get each input spike at the same moment: all of them, or one."""
        return self.n_neurons if (self.delays == self.delays[0]).all() else 1

    def flat(self, values: Array) -> Array:
        """Lay out [neuron, input] so that the synapses which a spike reaches together adjoin."""
        return values.reshape(-1, self.width, self.n_inputs).transpose(0, 2, 1).ravel()

    def square(self, values: Array) -> Array:
        """Undo `flat`, into a copy."""
        by_group = values.reshape(-1, self.n_inputs, self.width).transpose(0, 2, 1)
        return by_group.reshape(self.delays.shape).copy()

    def refuse_rate(self, neuron: int, trial: object) -> NoReturn:
        """Stop a neuron that fires too fast."""
        self._refuse_runaway(
            f"neuron {neuron} fired faster than model.max_rate = {self.max_rate:g} Hz in trial "
            f"{trial}"
        )

    def refuse_count(self) -> NoReturn:
        """Stop a population that fires too much."""
        self._refuse_runaway(f"there are more than model.max_spikes = {self.max_spikes:,} spikes")

    def _refuse_runaway(self, cause: str) -> NoReturn:
        excites = self.recurrent is not None and (self.recurrent > 0).any()
        raise InputError(
            f"runaway firing: {cause}; lower the {'recurrent_' if excites else ''}weights, raise "
            "the threshold or model.refractory or, if this is meant, raise that limit"
        )
