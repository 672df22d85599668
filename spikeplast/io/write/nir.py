"""Write a layer as a graph of the Neuromorphic Intermediate Representation, in seconds."""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.data.layer import Layer
from spikeplast.errors import InputError, note
from ..locks import lockable_draft

FORMAT = 1
"""The version of the graph's layout and metadata."""


def write_nir(layer: Layer, inputs: Sequence[str], classes: Sequence[str], path: Path) -> None:
    """Write the graph, and say what it leaves out."""
    try:
        import nir
    except ImportError:
        raise InputError('writing NIR needs the package nir; install "spikeplast[nir]"') from None
    n_neurons, n_inputs = layer.weights.shape
    nodes = {"input": nir.Input(np.array([n_inputs])), "neurons": _neurons(nir, layer)}
    paths = []
    # A delay belongs to a channel, so neurons with other delays need a path of their own.
    delays = np.zeros((n_neurons, 1)) if layer.delays is None else layer.delays
    rows, row_of = np.unique(delays, axis=0, return_inverse=True)
    for k, row in enumerate(rows):
        suffix = f"_{k}" * (len(rows) > 1)
        steps = {f"delay{suffix}": nir.Delay(row / 1000)} if row.any() else {}
        steps[f"weights{suffix}"] = nir.Linear(layer.weights * (row_of.reshape(-1, 1) == k))
        nodes |= steps
        paths.append(["input", *steps, "neurons"])
    if layer.recurrent is not None:
        weights, delay = layer.recurrent
        nodes["recurrent_delay"] = nir.Delay(np.full(n_neurons, delay / 1000))
        nodes["recurrent_weights"] = nir.Linear(weights)
        paths.append(["neurons", "recurrent_delay", "recurrent_weights", "neurons"])
    if layer.threshold is not None and layer.reset is None:
        nodes["threshold"] = nir.Threshold(layer.threshold)
    nodes["output"] = nir.Output(np.array([n_neurons]))
    paths.append([name for name in ("neurons", "threshold", "output") if name in nodes])
    metadata = {
        "spikeplast_format": FORMAT,
        "time_unit": "s",
        "unit_names": json.dumps(list(inputs)),
        "classes": json.dumps(list(classes)),
        "left_out": json.dumps(layer.left_out),
    }
    edges = [edge for names in paths for edge in itertools.pairwise(names)]
    with lockable_draft(path) as draft:
        nir.write(draft, nir.NIRGraph(nodes, edges, metadata=metadata | (layer.extras or {})))
    if layer.left_out:
        note(f"NIR cannot express {'; nor '.join(layer.left_out)}")


def _neurons(nir: Any, layer: Layer) -> Any:
    """`w_in` makes a spike raise the current by its weight, and `r` makes the PSP's peak 1."""
    values = {
        "tau_syn": layer.tau_s / 1000,
        "tau_mem": layer.tau_m / 1000,
        "w_in": layer.tau_s / 1000,
        "r": layer.gain * layer.tau_m,
        "v_leak": 0.0,
    }
    each = {key: np.full(len(layer.weights), value) for key, value in values.items()}
    if layer.reset is None:
        return nir.CubaLI(**each)
    resets = np.full(len(layer.weights), float(layer.reset))
    return nir.CubaLIF(**each, v_threshold=layer.threshold, v_reset=resets)
