"""The neuron that a tempotron binding assumes in a user's Brian2 network.

    potential = rest + unit * sum(weight * trace)

A synapse's *trace* is the sum of its postsynaptic potentials (PSPs), scaled so that a single PSP
peaks at 1. A PSP rises with `tau_s` and decays with `tau_m`. A *height* is a potential above rest,
as a multiple of the size of `unit`.
"""

from dataclasses import dataclass

import brian2
import numpy as np
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.jit import kernel
from spikeplast.psp import PSP


@dataclass(frozen=True)
class LinearNeuron:
    """`rest` and `unit` are in SI units, and the time constants are in ms."""

    rest: float
    unit: float
    """The peak of one PSP of weight 1; negative if the synapses inhibit."""
    tau_m: float
    tau_s: float
    """0 for a synapse that makes the potential jump."""
    dimensions: Dimension = DIMENSIONLESS
    """The physical dimensions of the potential."""

    @property
    def jumps(self) -> bool:
        """Whether a spike changes the potential at once."""
        return self.tau_s == 0

    @property
    def psp(self) -> PSP:
        """The PSP; for a jump, one that rises almost at once."""
        if self.jumps:
            return PSP.of(self.tau_m, 1e-6 * self.tau_m)
        return PSP.of(self.tau_m, self.tau_s)

    def height_of(self, potential: Floats) -> Floats:
        """Convert potentials in SI units to heights."""
        return (potential - self.rest) / abs(self.unit)

    def trace(self, lags: Floats) -> Floats:
        """Return the trace of one spike at these lags in ms; it is 0 before the spike."""
        if self.jumps:
            return np.where(lags >= 0, np.exp(-np.abs(lags) / self.tau_m), 0.0)
        return self.psp(lags)

    def step_factors(self, dt: float) -> tuple[float, float, float]:
        """Return `v_decay`, `i_to_v` and `i_decay`, for the exact step of length `dt` in ms.

        The step is: v = v_decay * v + i_to_v * current, and then current = i_decay * current.
        """
        v_decay, i_to_v, i_decay = self.psp.propagators(np.array([dt]))
        return v_decay.item(), i_to_v.item(), i_decay.item()

    def integrate(
        self, steps: Ints, neurons: Ints, weights: Floats, shape: tuple[int, int], dt: float
    ) -> Floats:
        """Return sum(weight * trace) as [step, neuron].

        Spike k brings `weights[k]` to `neurons[k]` at the end of `steps[k]`.
        """
        n_steps, n_neurons = shape
        arriving = np.bincount(steps * n_neurons + neurons, weights, minlength=n_steps * n_neurons)
        values = arriving.astype(np.float64, copy=False).reshape(shape)
        v_decay, i_to_v, i_decay = self.step_factors(dt)
        _integrate(values, v_decay, i_to_v, i_decay, self.jumps)
        return values

    def as_text(self, potential: float, size: float) -> str:
        """Write a potential as a user would type it. Round it as `size` rounds to three digits."""
        decimals = 2 - int(np.floor(np.log10(abs(size))))
        # Adding 0.0 turns -0.0 into 0.0.
        rounded = round(potential, decimals) + 0.0
        if self.dimensions.is_dimensionless:
            return f"{rounded:g}"
        if self.dimensions == brian2.volt.dim:
            return f"{1e3 * rounded:g}*mV"
        return f"{rounded:g}*{brian2.get_unit(self.dimensions)!r}"


@kernel
def _integrate(values: Floats, v_decay: float, i_to_v: float, i_decay: float, jumps: bool) -> None:
    """Replace the weights that arrive in each [step, neuron] by the potential at the step's end."""
    n_steps, n_neurons = values.shape
    v = np.zeros(n_neurons)
    current = np.zeros(n_neurons)
    for step in range(n_steps):
        for k in range(n_neurons):
            if jumps:
                v[k] = v_decay * v[k] + values[step, k]
            else:
                v[k] = v_decay * v[k] + i_to_v * current[k]
                current[k] = i_decay * current[k] + values[step, k]
            values[step, k] = v[k]
