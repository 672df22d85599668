"""Keep the modules and names of earlier releases importable.

Users' programs, and their copies of our models, import paths that have since changed. Importing
this package installs an import hook that forwards them, as `table.py` lists. The other modules
here hold small functions that only such old code needs.

Module names in the tables, and the arguments called `module`, leave out the prefix "spikeplast.".
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

from .table import MOVED as MOVED, RENAMED as RENAMED

_PREFIX = "spikeplast."
# A package that has lost a module must still offer it as an attribute.
_CHANGED = {*MOVED, *RENAMED, *(module.rpartition(".")[0] for module in MOVED)}


def old_names(module: str) -> dict[str, object]:
    """Return what a module offers under the names of earlier releases."""
    names: dict[str, object] = {}
    for home in MOVED.get(module, []):
        names |= vars(import_module(_PREFIX + home))
    for home in [*MOVED.get(module, []), module]:
        for old, new in RENAMED.get(home, {}).items():
            names[old] = getattr(import_module(_PREFIX + home), new)
    return names


class _GoneModuleLoader(Loader):
    """Fills a module that has no file any more."""

    def exec_module(self, module: ModuleType) -> None:
        for name, value in old_names(module.__name__.removeprefix(_PREFIX)).items():
            # Of Python's own attributes, copy only the file, which the compile cache needs.
            if name == "__file__" or not name.startswith("__"):
                setattr(module, name, value)


class _ChangedModuleLoader(SourceFileLoader):
    """Loads a module that still exists, and lets it look up old names when they are asked for."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        short_name = spec.name.removeprefix(_PREFIX)

        def find_old_name(name: str) -> object:
            # `from package import submodule` asks here first. That must not import anything else.
            is_submodule = PathFinder.find_spec(name, spec.submodule_search_locations or [])
            if not name.startswith("_") and not is_submodule:
                names = old_names(short_name)
                if name in names:
                    return names[name]
                if f"{short_name}.{name}" in MOVED:
                    return import_module(f"{spec.name}.{name}")
            raise AttributeError(f"module {spec.name!r} has no attribute {name!r}")

        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = find_old_name
        return module


class OldPaths(MetaPathFinder):
    """The import hook for the modules in `MOVED` and `RENAMED`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        module = name.removeprefix(_PREFIX)
        if module not in _CHANGED:
            return None
        spec = PathFinder.find_spec(name, path)
        # A folder that holds only old bytecode has a spec, but no origin.
        if spec is None or spec.origin is None:
            if module not in MOVED:
                # In an editable install, another finder knows where `models` is.
                return None
            is_package = any(other.startswith(f"{module}.") for other in MOVED)
            return ModuleSpec(name, _GoneModuleLoader(), is_package=is_package)
        spec.loader = _ChangedModuleLoader(name, spec.origin)
        return spec


sys.meta_path.insert(0, OldPaths())
