"""Attach a tempotron rule to the `Synapses` of a Brian2 network."""

from typing import Any

import numpy as np

from spikeplast.errors import InputError
from spikeplast.families.tempotron.rule import TempotronRule
from ..stored_state import stored_with_synapses
from ..wiring import PlasticSynapses, in_si, own_array
from .base import TempotronBinding as TempotronBinding
from .bound_neurons import start
from .options import LinearNeuron, TempotronOptions as TempotronOptions
from .spike_binding import TempotronSpikeBinding
from .trace_binding import TempotronTraceBinding, trace_variable


def bind(rule: TempotronRule, synapses: Any, **given: Any) -> TempotronBinding:
    """Check a user's network, and give its Synapses the rule's initial state."""
    options = TempotronOptions.parse(given, "bind")
    if rule.shunts() or rule.time_bins():
        raise InputError(
            "shunting and n_bins change how the neuron is simulated, which is up to your "
            "network; bind the rule without them"
        )
    wiring = PlasticSynapses(synapses, options, options.unit)
    membrane = LinearNeuron.of(wiring, options)
    above_rest = in_si(options, "threshold", synapses.target, options.potential) - membrane.rest
    if above_rest < 0 and options.check:
        now = float(own_array(synapses.target, options.potential)[0])
        raise InputError(
            f"bind.threshold = {options.threshold!r} lies below rest, which is "
            f"{membrane.spelled(membrane.rest, membrane.unit)}; give the resting potential as rest"
            + f", perhaps rest={membrane.spelled(now, membrane.unit)}"
            * (now < membrane.rest + above_rest)
        )
    if options.trace is not None:
        trace_variable(wiring, options.trace)
    elif "_spikespace" not in synapses.source.variables and wiring.pathway is None:
        raise InputError(
            f"{synapses.source.name} does not spike; name the variable with each PSP as trace"
        )
    threshold, rng = above_rest / abs(membrane.unit), np.random.default_rng(options.seed)
    bound = start(rule, wiring, options, membrane, threshold, rng)
    kind = TempotronSpikeBinding if options.trace is None else TempotronTraceBinding
    binding = kind(wiring, options, membrane, threshold, bound, rng)
    return stored_with_synapses(binding, rule, options)
