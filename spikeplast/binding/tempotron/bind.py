"""`spikeplast.bind` for a tempotron rule: attach it to the `Synapses` of a Brian2 network.

The rule needs each synapse's *trace*: what it adds to the potential per unit of weight. The option
`trace` names a variable that holds it. Without that option, it is computed from the spikes.
"""

import brian2
import numpy as np

from spikeplast.errors import InputError
from spikeplast.families.tempotron.rule import TempotronRule
from ..stored_state import stored_with_synapses
from ..wiring import PlasticSynapses, in_si, own_array
from .base import TempotronBinding as TempotronBinding
from .bound_neurons import start
from .linear_neuron import LinearNeuron
from .options import TempotronOptions as TempotronOptions, described_neuron
from .spike_binding import TempotronSpikeBinding
from .trace_binding import TempotronTraceBinding, trace_variable


def bind(rule: TempotronRule, synapses: brian2.Synapses, **given: object) -> TempotronBinding:
    """Check a user's network, give its Synapses the rule's initial state, and bind the rule."""
    options = TempotronOptions.parse(given, "bind")
    # A neuron that "shunts" ignores its inputs once it has fired.
    if rule.shunts() or rule.time_bins():
        raise InputError(
            "shunting and n_bins change how the neuron is simulated, and your network does "
            "that itself; bind the rule without them"
        )
    wiring = PlasticSynapses(synapses, options, usual_unit=options.unit)
    membrane = described_neuron(wiring, options)
    threshold_si = in_si(options, "threshold", synapses.target, options.potential)
    if options.check and threshold_si < membrane.rest:
        _refuse_threshold_below_rest(synapses.target, options, membrane, threshold_si)
    binding_class: type[TempotronBinding]
    if options.trace is not None:
        trace_variable(wiring, options.trace)  # Refuses a variable that is missing.
        binding_class = TempotronTraceBinding
    elif "_spikespace" in synapses.source.variables or wiring.pathway is not None:
        binding_class = TempotronSpikeBinding
    else:
        raise InputError(
            f"{synapses.source.name} does not spike; name the variable with each PSP as trace"
        )
    # Above rest, as a multiple of the peak of one postsynaptic potential of weight 1.
    threshold = (threshold_si - membrane.rest) / abs(membrane.unit)
    rng = np.random.default_rng(options.seed)
    bound = start(rule, wiring, options, membrane, threshold, rng)
    binding = binding_class(wiring, options, membrane, threshold, bound, rng)
    return stored_with_synapses(binding, rule, options)


def _refuse_threshold_below_rest(
    neurons: brian2.Group, options: TempotronOptions, membrane: LinearNeuron, threshold_si: float
) -> None:
    """The usual cause is a forgotten `rest`. The neuron's present potential is a good guess."""
    message = (
        f"bind.threshold = {options.threshold!r} lies below rest, which is "
        f"{membrane.as_text(membrane.rest, membrane.unit)}; give the resting potential as rest"
    )
    potential = float(own_array(neurons, options.potential)[0])
    if potential < threshold_si:
        message += f", perhaps rest={membrane.as_text(potential, membrane.unit)}"
    raise InputError(message)
