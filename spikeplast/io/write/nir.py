"""Write a layer of neurons as a graph of the Neuromorphic Intermediate Representation (NIR).

The graph is `input -> [delay] -> weights -> neurons -> [threshold] -> output`. Recurrent weights
add a loop from `neurons` to `neurons`. A `Layer` has its times in ms, and NIR has them in seconds.
"""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spikeplast.data.layer import Layer
from spikeplast.errors import InputError, note
from ..locks import lockable_draft

if TYPE_CHECKING:
    import nir

FORMAT = 1
"""The version of the graph's layout and metadata."""

_MS_PER_SECOND = 1000


def write_nir(layer: Layer, inputs: Sequence[str], classes: Sequence[str], path: Path) -> None:
    """Write the graph, and warn about the parts of the model that NIR cannot express."""
    try:
        import nir
    except ImportError:
        raise InputError('writing NIR needs the package nir; install "spikeplast[nir]"') from None
    nodes, edges = _nodes_and_edges(layer)
    metadata = {
        "spikeplast_format": FORMAT,
        "time_unit": "s",
        "unit_names": json.dumps(list(inputs)),
        "classes": json.dumps(list(classes)),
        "left_out": json.dumps(layer.left_out),
        **(layer.extras or {}),
    }
    with lockable_draft(path) as draft:
        nir.write(draft, nir.NIRGraph(nodes, edges, metadata=metadata))
    if layer.left_out:
        note(f"NIR cannot express {'; nor '.join(layer.left_out)}")


def _nodes_and_edges(layer: Layer) -> tuple[dict[str, "nir.NIRNode"], list[tuple[str, str]]]:
    import nir

    n_neurons, n_inputs = layer.weights.shape
    nodes = {"input": nir.Input(np.array([n_inputs])), "neurons": _neuron_node(layer)}
    edges: list[tuple[str, str]] = []

    def add_chain(source: str, between: dict[str, "nir.NIRNode"], target: str) -> None:
        nodes.update(between)
        edges.extend(itertools.pairwise([source, *between, target]))

    # A Delay node has one delay for each input. So each group of neurons with the same delays gets
    # its own chain, in which the weights of the other neurons are 0.
    # Weights and delays are [neuron, input].
    delays = np.zeros((n_neurons, 1)) if layer.delays is None else layer.delays
    delays_by_group, group_of_neuron = np.unique(delays, axis=0, return_inverse=True)
    for group, group_delays in enumerate(delays_by_group):
        suffix = f"_{group}" if len(delays_by_group) > 1 else ""
        chain = {}
        if group_delays.any():
            chain[f"delay{suffix}"] = nir.Delay(group_delays / _MS_PER_SECOND)
        is_in_group = group_of_neuron.reshape(-1, 1) == group
        chain[f"weights{suffix}"] = nir.Linear(np.where(is_in_group, layer.weights, 0))
        add_chain("input", chain, "neurons")

    if layer.recurrent is not None:
        weights, delay = layer.recurrent
        chain = {
            "recurrent_delay": nir.Delay(np.full(n_neurons, delay / _MS_PER_SECOND)),
            "recurrent_weights": nir.Linear(weights),
        }
        add_chain("neurons", chain, "neurons")

    # Neurons with a reset have the threshold in their own node.
    chain = {}
    if layer.threshold is not None and layer.reset is None:
        chain["threshold"] = nir.Threshold(layer.threshold)
    add_chain("neurons", chain, "output")
    nodes["output"] = nir.Output(np.array([n_neurons]))
    return nodes, edges


def _neuron_node(layer: Layer) -> "nir.CubaLI | nir.CubaLIF":
    """Return neurons with tau_syn I' = -I + w_in S and tau_mem v' = v_leak - v + r I."""
    import nir

    n_neurons = len(layer.weights)
    parameters = {
        "tau_syn": np.full(n_neurons, layer.tau_s / _MS_PER_SECOND),
        "tau_mem": np.full(n_neurons, layer.tau_m / _MS_PER_SECOND),
        # With this, a spike raises the current by its weight.
        "w_in": np.full(n_neurons, layer.tau_s / _MS_PER_SECOND),
        # With this, the postsynaptic potential starts with the slope `gain`, and peaks at 1.
        "r": np.full(n_neurons, layer.gain * layer.tau_m),
        "v_leak": np.zeros(n_neurons),
    }
    if layer.reset is None:
        return nir.CubaLI(**parameters)
    resets = np.full(n_neurons, float(layer.reset))
    return nir.CubaLIF(**parameters, v_threshold=layer.threshold, v_reset=resets)
