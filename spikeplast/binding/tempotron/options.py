"""The options with which `spikeplast.bind` attaches a tempotron rule to Brian2 `Synapses`.

A PSP is the postsynaptic potential of one spike. A synapse's *trace* is the sum of its PSPs at
weight 1, scaled so that a single PSP peaks at 1.
"""

from typing import Any

import brian2

from spikeplast.errors import InputError
from spikeplast.families.tempotron.rule import SynapseKind
from spikeplast.parameters import Positive
from spikeplast.units import Duration, Time
from ..base import TrialOptions
from ..wiring import PlasticSynapses, in_si, own_array
from .linear_neuron import LinearNeuron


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


def described_neuron(wiring: PlasticSynapses, options: TempotronOptions) -> LinearNeuron:
    """Build the neuron that the options describe."""
    target = wiring.synapses.target
    name = options.potential
    own_array(target, name)  # Refuses a potential that is missing, shared or linked.
    dimensions = target.variables[name].dim
    default_unit = 1.0
    if wiring.dimensions == dimensions and not dimensions.is_dimensionless:
        # A weight in the potential's unit is taken to be the peak of its PSP.
        default_unit = brian2.Quantity(wiring.unit, dimensions)
    unit = in_si(options, "unit", target, name, default_unit)
    if not unit:
        raise InputError("bind.unit is 0; give the peak of one PSP of weight 1")
    return LinearNeuron(
        rest=in_si(options, "rest", target, name, default=0),
        unit=unit,
        tau_m=float(options.tau_m),
        # A synapse that adds its weight to the potential itself makes it jump.
        tau_s=0.0 if name in wiring.driven else float(options.tau_s),
        dimensions=dimensions,
    )
