"""The options with which a tempotron rule is bound, and the neuron that they describe."""

from dataclasses import dataclass
from typing import Any, Self

import brian2
import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.jit import kernel
from spikeplast.errors import InputError
from spikeplast.families.tempotron.rule import SynapseKind
from spikeplast.parameters import Positive
from spikeplast.psp import PSP
from spikeplast.units import Duration, Time
from ..base import TrialOptions
from ..wiring import PlasticSynapses, in_si, own_array


class TempotronOptions(TrialOptions):
    """The options of `spikeplast.bind` for a tempotron rule."""

    threshold: Any = 1.0
    """The potential above which the neuron counts as firing, in the potential's unit."""
    rest: Any = None
    """The resting potential, if it is not 0."""
    unit: Any = None
    """The peak of one PSP of weight 1, in the potential's unit; negative if it inhibits."""
    potential: str = "v"
    """The variable of the target neuron whose peak counts."""
    trace: str | None = None
    """The variable of the source or the Synapses that holds each PSP; else the spikes give it."""
    tau_m: Duration = Time(10)
    """The PSP's membrane time constant, for traces that come from spikes."""
    tau_s: Duration = Time(2.5)
    """The PSP's synaptic time constant; a synapse that adds to the potential itself has none."""
    trace_norm: Positive | None = None
    """The typical length of the vector of traces; by default, as for one spike per input."""
    synapse_kind: SynapseKind | None = None
    """The kind of weights; by default the rule's first that fits the bounds."""


@dataclass(frozen=True)
class LinearNeuron:
    """A linear neuron. `rest` and `unit` are in SI units, and the time constants in ms."""

    rest: float
    unit: float
    tau_m: float
    tau_s: float
    """0 for a synapse that makes the potential jump."""
    dimensions: Any = None

    @classmethod
    def of(cls, wiring: PlasticSynapses, options: TempotronOptions) -> Self:
        """Read it from the options; a weight in the potential's unit is its own PSP by default."""
        target, name = wiring.synapses.target, options.potential
        own_array(target, name)
        dimensions = target.variables[name].dim
        is_alike = wiring.dimensions == dimensions and not dimensions.is_dimensionless
        usual = brian2.Quantity(wiring.unit, dimensions) if is_alike else 1.0
        unit = in_si(options, "unit", target, name, usual)
        if not unit:
            raise InputError("bind.unit is 0; give the peak of one PSP of weight 1")
        tau_s = 0.0 if name in wiring.driven else float(options.tau_s)
        return cls(
            in_si(options, "rest", target, name, 0), unit, float(options.tau_m), tau_s, dimensions
        )

    @property
    def psp(self) -> PSP:
        """The PSP; for a jump, one that rises almost at once."""
        return PSP.of(self.tau_m, self.tau_s or 1e-6 * self.tau_m)

    def trace(self, lags: Floats) -> Floats:
        """Return the PSP of weight 1 at these lags in ms; it is 0 before the spike."""
        if self.tau_s:
            return self.psp(lags)
        return np.where(lags >= 0, np.exp(-np.abs(lags) / self.tau_m), 0.0)

    def decays(self, dt: float) -> list[float]:
        """Return how much of v, of the current into v, and of the current is left after a step."""
        return [each.item() for each in self.psp.propagators(np.array([dt]))]

    def integrate(
        self, steps: Ints, neurons: Ints, weights: Floats, shape: tuple[int, int], dt: float
    ) -> Floats:
        """Return [step, neuron]: the sum of the PSPs of weights that arrive in these steps."""
        flat = np.bincount(steps * shape[1] + neurons, weights, shape[0] * shape[1])
        potential = flat.astype(np.float64, copy=False).reshape(shape)
        v_decay, i_to_v, i_decay = self.decays(dt)
        _integrate(potential, v_decay, i_to_v, i_decay, not self.tau_s)
        return potential

    def spelled(self, value: float, size: float) -> str:
        """Write a potential as a user would type it, with three digits of `size`."""
        digits = 2 - int(np.floor(np.log10(abs(size))))
        value = round(value, digits) + 0.0
        if self.dimensions.is_dimensionless:
            return f"{value:g}"
        return (
            f"{1e3 * value:g}*mV"
            if self.dimensions == brian2.volt.dim
            else f"{value:g}*{brian2.get_unit(self.dimensions)!r}"
        )


@kernel
def _integrate(values: Floats, v_decay: float, i_to_v: float, i_decay: float, jumps: bool) -> None:
    """Replace the weights that arrive in each step by the potential at its end."""
    v, current = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for step in range(len(values)):
        for k in range(len(v)):
            if jumps:
                v[k] = v_decay * v[k] + values[step, k]
            else:
                v[k] = v_decay * v[k] + i_to_v * current[k]
                current[k] = i_decay * current[k] + values[step, k]
            values[step, k] = v[k]
