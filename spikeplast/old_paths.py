"""Keep the import paths of earlier releases working, from one table."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any, cast

_PIPELINE = ("experiment", "plan", "predictions", "protocol", "result", "runner", "training")
_FAMILIES = ("dendritic", "recurrent", "tempotron")
_READERS = ("image_files", "images", "load", "npz", "weights")

MOVED = {
    **{name: f"pipeline.{name}" for name in _PIPELINE},
    **{f"io.{name}": f"io.read.{name}" for name in _READERS},
    **{f"families.{name}": f"families.{name}.rule" for name in _FAMILIES},
    **{f"families.{name}_binding": f"families.{name}.binding" for name in _FAMILIES},
    "backends.belief": "families.tempotron.belief.beliefs",
    "backends.belief_exact": "families.tempotron.belief.enumeration",
    "backends.belief_solver": "families.tempotron.belief.training",
    "backends.borrow": "backends.llvm",
    "backends.epochs": "families.tempotron.epochs backends.random",
    "backends.events": "models.tempotron.event_engine",
    "backends.simd": "backends.bits",
    "backends.traces": "models.tempotron.traces",
    "backends.trajectory": "models.tempotron.trajectory",
    "backends.update": "backends.rule_compiler",
    "data.binning": "families.tempotron.binning",
    "data.random": "families.random_data",
    "describe": "cli.describe",
    "families.dendritic_transfer": "families.dendritic.transfer",
    "families.recurrent_correlations": "families.recurrent.correlations",
    "families.tempotron_brian": "families.tempotron.network",
    "families.tempotron_model": "families.tempotron.model",
    "families.tempotron_training": "families.tempotron.training",
    "io.export": "api",
    "learned": "pipeline.trained_model",
    "models.extremes": "models.tempotron.extremes",
    "models.solution_space": "models.discrete_tempotron.solution_space",
    "notes": "errors",
    "plots": "families.tempotron.figures",
    "psp": "families.psp",
    "recording": "data.recording",
    "theory.dendritic": "theory.dendritic.capacity",
    "theory.dendritic_fit": "theory.dendritic.fit",
    "theory.dendritic_saddle": "theory.dendritic.saddle_point",
    "theory.dendritic_setting": "theory.dendritic.setting",
}
"""Each module of an earlier release, and the modules that now hold names that it had."""
_RENAMED = {
    "Events": "EventEngine",
    "Learned": "TrainedModel",
    "WORDS": "LANES",
    "Wiring": "BindOptions",
}


class OldPaths:
    """An import hook that lets each module in `MOVED` offer its old names."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if not name.startswith("spikeplast.") or name.removeprefix("spikeplast.") not in MOVED:
            return None
        spec: Any = PathFinder.find_spec(name, path) or ModuleSpec(name, OldPaths())  # type: ignore[arg-type]
        spec.loader.create_module = _forwarding_module
        return cast(ModuleSpec, spec)

    def exec_module(self, module: ModuleType) -> None:
        """Fill a module that has no file any more, for `import *` and for the compile cache."""
        names = _old_names(module.__name__).items()
        vars(module).update({k: v for k, v in names if k == "__file__" or not k.startswith("__")})


def _old_names(module: str) -> dict[str, Any]:
    homes = MOVED[module.removeprefix("spikeplast.")].split()
    names = {k: v for home in homes for k, v in vars(import_module(f"spikeplast.{home}")).items()}
    return names | {old: names[new] for old, new in _RENAMED.items() if new in names}


def _forwarding_module(spec: ModuleSpec) -> ModuleType:
    def missing(name: str) -> Any:
        # Python also asks for a submodule before importing it; that must import nothing.
        is_submodule = PathFinder.find_spec(name, spec.submodule_search_locations or [])
        names = {} if name.startswith("_") or is_submodule else _old_names(spec.name)
        if name not in names:
            raise AttributeError(f"module {spec.name!r} has no attribute {name!r}")
        return names[name]

    module = ModuleType(spec.name)
    vars(module)["__getattr__"] = missing
    return module


sys.meta_path.insert(0, OldPaths())
