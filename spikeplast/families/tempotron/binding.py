"""Attach a tempotron rule to the `Synapses` of a Brian2 network."""

from typing import Any

import numpy as np

from spikeplast.errors import InputError
from ..stored_state import stored_with_synapses
from ..wiring import PlasticSynapses, in_si, own_array
from .base_binding import TempotronBinding as TempotronBinding
from .bind_options import BindOptions as BindOptions, Membrane
from .bound_neurons import start
from .rule import TempotronRule
from .spike_binding import SpikeBinding
from .trace_binding import TraceBinding, trace_variable


def bind(rule: TempotronRule, synapses: Any, **given: Any) -> TempotronBinding:
    """Check a user's network, and give its Synapses the rule's initial state."""
    options = BindOptions.parse(given, "bind")
    if rule.shunts() or rule.time_bins():
        raise InputError(
            "shunting and n_bins change how the neuron is simulated, which is up to your "
            "network; bind the rule without them"
        )
    wiring = PlasticSynapses(synapses, options, options.unit)
    membrane = Membrane.of(wiring, options)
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
    kind = SpikeBinding if options.trace is None else TraceBinding
    binding = kind(wiring, options, membrane, threshold, bound, rng)
    return stored_with_synapses(binding, rule, options)
