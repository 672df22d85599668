"""Compare a model with the run whose `state.npz` it takes its weights from."""

import contextlib
import json
import tomllib
from collections.abc import Callable
from pathlib import Path

from spikeplast.contracts import Model
from spikeplast.errors import InputError, note
from spikeplast.parameters import Table
from .array_files import ArrayFiles


def check_inherited_weights(model: Model) -> None:
    """Refuse the state of several neurons, which one model cannot take."""
    if _beside_weights(model, "result.json", json.loads).get("neuron_per_class"):
        raise InputError(
            f"model.weights: {model.stated_weights()} holds one neuron for each class; apply them "
            "with `spikeplast predict`, or save one neuron's weights in a file of their own"
        )


def note_changed_parameters(model: Model) -> None:
    """Warn if the model's parameters differ from those that learned its weights."""
    # After folds or tuning, `result.json` has the values that the protocol left open.
    theirs = _beside_weights(model, "protocol.toml", tomllib.loads).get("model", {})
    theirs |= _beside_weights(model, "result.json", json.loads).get("model", {})
    if theirs.get("type") != model.name:
        return
    ours = ArrayFiles().take_from(model).to_table()
    changes = []
    for key, their_value in theirs.items():
        our_value = ours.get(key, "auto")
        is_compared = key not in ("weights", "synapses") and "auto" not in (their_value, our_value)
        if is_compared and our_value != their_value:
            changes.append(f"{key} = {their_value!r} there and {our_value!r} here")
    if changes:
        note(f"{model.stated_weights()} was learned by another model: {'; '.join(changes)}")


def _beside_weights(model: Model, name: str, parse: Callable[[str], Table]) -> Table:
    """Return a file of the run folder that the weights lie in, or nothing."""
    weights = model.stated_weights()
    with contextlib.suppress(OSError, ValueError, TypeError):
        if isinstance(weights, Path) and weights.name == "state.npz":
            return dict(parse(weights.with_name(name).read_text("utf-8")))
    return {}
