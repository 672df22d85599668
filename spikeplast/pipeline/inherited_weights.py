"""Compare a model with the run whose `state.npz` it takes its weights from."""

import contextlib
import json
import tomllib
from collections.abc import Callable
from pathlib import Path

from spikeplast.contracts import Model
from spikeplast.errors import InputError, note
from spikeplast.parameters import Table


def check_inherited_weights(model: Model) -> None:
    """Refuse the state of several neurons, which one model cannot take."""
    if _beside_weights(model, "result.json", json.loads).get("neuron_per_class"):
        raise InputError(
            f"model.weights: {model.stated_weights()} holds one neuron for each class; apply them "
            "with `spikeplast predict`, or save one neuron's weights in a file of their own"
        )


def note_changed_parameters(model: Model) -> None:
    """Warn if the model's parameters differ from those that learned its weights."""
    theirs = _beside_weights(model, "protocol.toml", tomllib.loads).get("model", {})
    theirs |= _beside_weights(model, "result.json", json.loads).get("model", {})
    ours = model.to_table()
    if theirs.get("type") != ours["type"]:
        return
    changes = [
        f"{key} = {value!r} there and {ours[key]!r} here"
        for key, value in theirs.items()
        if key not in ("weights", "synapses")
        and ours.get(key, "auto") != value
        and "auto" not in (value, ours.get(key, "auto"))
    ]
    if changes:
        note(f"{model.stated_weights()} was learned by another model: {'; '.join(changes)}")


def _beside_weights(model: Model, name: str, parse: Callable[[str], Table]) -> Table:
    """Return a file of the run folder that the weights lie in, or nothing."""
    weights = model.stated_weights()
    with contextlib.suppress(OSError, ValueError, TypeError):
        if isinstance(weights, Path) and weights.name == "state.npz":
            return dict(parse(weights.with_name(name).read_text("utf-8")))
    return {}
