"""Keep the import paths of earlier releases working, from one table."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_PIPELINE = ("experiment", "plan", "predictions", "protocol", "result", "runner", "training")
_READERS = ("image_files", "images", "load", "npz", "weights")

MOVED = {
    **{name: f"pipeline.{name}" for name in _PIPELINE},
    **{f"io.{name}": f"io.read.{name}" for name in _READERS},
    "backends.belief": "families.tempotron.belief.beliefs",
    "backends.belief_solver": "families.tempotron.belief.training",
    "backends.borrow": "backends.llvm",
    "backends.epochs": "families.tempotron.epochs backends.random",
    "backends.events": "models.tempotron.event_engine",
    "backends.traces": "models.tempotron.traces",
    "backends.trajectory": "models.tempotron.trajectory",
    "backends.update": "backends.rule_compiler",
    "data.binning": "families.tempotron.binning",
    "data.random": "families.random_data",
    "families.dendritic_binding": "families.dendritic.binding",
    "families.dendritic_transfer": "families.dendritic.transfer",
    "families.recurrent_binding": "families.recurrent.binding",
    "families.recurrent_correlations": "families.recurrent.correlations",
    "families.tempotron_binding": "families.tempotron.binding",
    "families.tempotron_brian": "families.tempotron.network",
    "families.tempotron_model": "families.tempotron.model",
    "families.tempotron_training": "families.tempotron.training",
    "io.export": "api",
    "learned": "pipeline.trained_model",
    "models.extremes": "models.tempotron.extremes",
    "models.solution_space": "models.discrete_tempotron.solution_space",
    "notes": "errors",
    "psp": "families.tempotron.psp",
    "recording": "data.recording",
    "theory.dendritic_fit": "theory.dendritic.fit",
    "theory.dendritic_saddle": "theory.dendritic.saddle_point",
    "theory.dendritic_setting": "theory.dendritic.setting",
}
"""Each module of an earlier release, and the modules that now hold its names."""
_OLD_NAMES = {"BindOptions": "Wiring", "EventEngine": "Events", "TrainedModel": "Learned"}


class OldPaths:
    """An import hook. Python asks it last, and only for modules that it did not find."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "spikeplast" and rest in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, for `exec_module` to fill."""

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]].split():
            found = vars(importlib.import_module(f"spikeplast.{home}"))
            names = {k: v for k, v in found.items() if k == "__file__" or not k.startswith("__")}
            vars(module).update(
                names, **{_OLD_NAMES[k]: v for k, v in names.items() if k in _OLD_NAMES}
            )


sys.meta_path.append(OldPaths())
