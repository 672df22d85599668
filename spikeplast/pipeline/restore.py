"""Read a run folder back, to predict with it."""

import json
from pathlib import Path

import numpy as np

from spikeplast.arrays import State
from spikeplast.data.base import name_of
from spikeplast.errors import InputError, errors_in
from spikeplast.io.read.npz import read_arrays
from spikeplast.io.write.run_folder import FORMAT
from .experiment import Experiment
from .protocol import Protocol
from .trained_model import TrainedModel


def read_run(folder: Path) -> tuple[Experiment, TrainedModel]:
    """Read the model and its weights; the rule and the training data need not exist."""
    try:
        summary = json.loads((folder / "result.json").read_text(encoding="utf-8"))
        if summary["format"] != FORMAT:
            raise InputError(
                f"{folder} has format {summary['format']!r}, and this spikeplast reads {FORMAT}; "
                "upgrade spikeplast"
            )
        if "sweep" in summary:
            raise InputError(
                f"{folder} holds a sweep, which keeps no weights; repeat one of its rows as a "
                "single run, with --set sweep=false"
            )
        tables = Protocol.read(folder / "protocol.toml").tables
        kept = {
            key: table for key, table in tables.items() if key not in ("rule", "measure", "tune")
        }
        kept["model"] = summary.get("model", kept.get("model"))
        experiment = Protocol(kept, origin=str(folder / "protocol.toml")).experiment()
        state = _read_state(folder / "state.npz")
        names = tuple(map(name_of, summary["classes"])), tuple(summary["units"])
        per_class = summary["neuron_per_class"]
        window = summary["window_ms"] and tuple(summary["window_ms"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} is no finished run folder ({error}); give the folder of a single run"
        ) from None
    return experiment, TrainedModel(
        experiment.model.restored(state), state, *names, per_class, experiment.seed, window
    )


def _read_state(path: Path) -> State:
    with errors_in(path):
        state = read_arrays(path)
        # Version 0.1.0 stored this too, under a NumPy before 2.2.
        state.pop("allow_pickle", None)
        for key in ("weights", "threshold"):
            if key not in state or not np.isfinite(state[key]).all():
                raise InputError(f"has no finite {key!r}; run the protocol again")
    return state
