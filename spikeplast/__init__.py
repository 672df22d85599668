"""spikeplast: what can a neuron learn with a local rule?

Names are imported on first use, so that the command line starts without NumPy, numba or Brian2.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import theory as theory
    from .api import bind as bind
    from .api import check as check
    from .api import predict as predict
    from .api import run as run
    from .api import train as train
    from .data import Patterns as Patterns
    from .data import Spikes as Spikes
    from .data.binning import bin_spikes as bin_spikes
    from .errors import InputError as InputError
    from .io.export import export as export
    from .io.load import load as load
    from .notes import InputWarning as InputWarning
    from .recording import Record as Record
    from .result import Result as Result
    from .sweep.result import SweepResult as SweepResult

_HOMES = {
    "InputError": "errors",
    "InputWarning": "notes",
    "Patterns": "data",
    "Record": "recording",
    "Result": "result",
    "Spikes": "data",
    "SweepResult": "sweep.result",
    "bin_spikes": "data.binning",
    "bind": "api",
    "check": "api",
    "export": "io.export",
    "load": "io.load",
    "predict": "api",
    "run": "api",
    "train": "api",
}
_PACKAGES = ("models", "plugins", "theory")

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    if name in _PACKAGES:
        return importlib.import_module(f".{name}", __name__)
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_HOMES, *_PACKAGES]
