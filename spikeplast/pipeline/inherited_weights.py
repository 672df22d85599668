"""Compare a model with the run whose `state.npz` it takes its weights from."""

import json
import tomllib
from pathlib import Path

from spikeplast.contracts import Model
from spikeplast.errors import InputError, note


def check_inherited_weights(model: Model) -> None:
    """Refuse the state of several neurons, which one model cannot take."""
    folder = _run_folder(model)
    try:
        per_class = folder and json.loads((folder / "result.json").read_bytes())["neuron_per_class"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    if per_class:
        raise InputError(
            f"model.weights: {folder} holds one neuron for each class; apply them with "
            "`spikeplast predict`, or save one neuron's weights in a file of their own"
        )


def note_changed_parameters(model: Model) -> None:
    """Warn if the model's parameters differ from those that learned its weights."""
    folder = _run_folder(model)
    try:
        theirs = tomllib.loads((folder / "protocol.toml").read_text("utf-8")) if folder else {}
    except (OSError, ValueError):
        return
    theirs, ours = theirs.get("model", {}), model.to_table()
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
        note(f"model.weights were learned by another model, in {folder}: {'; '.join(changes)}")


def _run_folder(model: Model) -> Path | None:
    weights = model.stated_weights()
    return weights.parent if isinstance(weights, Path) and weights.name == "state.npz" else None
