"""Compute the fingerprint of a run: digests of all that decides its result.

There is one digest of the settings, one of the data files, and one for the code of each package or
plugin module. An output folder stores them. It refuses to resume after a change of settings or
data; after a change of code or of versions, it resumes only with `resume_anyway`.

Code is digested in two forms: as the text of its files, and as it is loaded (`LoadedCode`: the
bytecode, and the values that it uses). Only the second shows a constant that a program has set.
"""

import hashlib
import inspect
import json
import sys
from collections import defaultdict
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType

from spikeplast.backends.loaded_code import IMPORTED_AT, LIBRARIES, LoadedCode
from spikeplast.errors import errors_in
from spikeplast.io.write.work import Work
from spikeplast.parameters import Parameters, names_files
from spikeplast.parameters.tree import map_leaves, walk
from .array_files import ArrayFiles
from .experiment import Experiment

_PACKAGES = ("spikeplast", "brian2", "neo", "numba", "numpy", "scipy")
_OWN_CODE = "spikeplast"
_OWN_FOLDERS = (_OWN_CODE, "spikeplast.models", "spikeplast.plugins")


def versions() -> dict[str, str]:
    """Return the versions of the packages that results depend on."""
    return {name: metadata.version(name) for name in _PACKAGES}


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with errors_in(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Fingerprint:
    """Digests settings, the content of data files, and the code of models, rules and measures."""

    def __init__(self) -> None:
        self.files: dict[Path, str] = {}
        """The digest of each file that an experiment reads."""
        self._settings = hashlib.sha256()
        self._data = hashlib.sha256()
        self._code: defaultdict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
        self._seen: set[object] = set()
        self._update_code_digest(_OWN_CODE, _own_files())

    def work(self) -> Work:
        """Return the digests as an output folder stores them."""
        code = {name: digest.hexdigest() for name, digest in self._code.items()}
        return Work(self._settings.hexdigest(), self._data.hexdigest(), versions(), code)

    def add_settings(self, experiment: Experiment, *extra_settings: object) -> None:
        """Add the values that differ from their defaults, and any of a sweep's own settings.

        Defaults go into the digests of code. So a release that adds a parameter or changes a
        default is a change of code, and not another protocol.
        """
        parts = [(part.name, part.non_defaults()) for part in experiment.components]
        if experiment.tuning is not None:
            grid = list(experiment.tuning.grid.items())
            extra_settings = *extra_settings, experiment.tuning.folds, grid
        values = experiment.seed, experiment.data_seed, experiment.backend, parts, extra_settings
        self._settings.update(json.dumps(values, sort_keys=True, default=repr).encode())

    def add_data_and_code(self, experiment: Experiment) -> None:
        """Add the content of the files and the code; where the files lie does not count."""
        for part in experiment.components:
            files = [file for path in part.files() for file in _files_in(path)]
            self.files |= {file: checksum(file) for file in files if file not in self.files}
            self._data.update(repr([(file.name, self.files[file]) for file in files]).encode())
            self._update_code_digest(type(part).__module__, _table_with_defaults(part))
            for _, value in walk(part):
                if isinstance(value, Parameters):
                    self._add_class_or_function(type(value))
                elif callable(value):
                    self._add_class_or_function(value)

    def _update_code_digest(self, module: str, value: object) -> None:
        """Add a value to the code digest of a module; each of `_PACKAGES` has only one digest."""
        package = module.partition(".")[0]
        self._code[package if package in _PACKAGES else module].update(repr(value).encode())

    def _add_class_or_function(self, item: object) -> None:
        """Add the loaded code of a class or function, and the text of the files that it reaches."""
        if item in self._seen:
            return
        self._seen.add(item)
        # The first pass stops at spikeplast, which `_own_files` covers by its text. Much of it is
        # imported late, so its loaded code depends on what the process has done so far.
        self._add_loaded_code(item, skipped_packages={*LIBRARIES, _OWN_CODE})
        # A rule's compiled `update` is followed into spikeplast too. Otherwise a program could
        # replace a constant or helper of a built-in rule, and resume the old rule's checkpoint.
        self._add_loaded_code(getattr(item, "update", None), skipped_packages={*LIBRARIES})

    def _add_loaded_code(self, start: object, skipped_packages: set[str]) -> None:
        code = LoadedCode(skipped_packages)
        code.add(start)
        for module, digest in code.digests.items():
            # The digest under "" is for `start` itself; its code is under its own module.
            if module:
                self._update_code_digest(module, digest.hexdigest())
                self._add_plugin_text(sys.modules.get(module))

    def _add_plugin_text(self, module: ModuleType | None) -> None:
        """Add the text of a plugin's file, and of the files in its folder that it imports."""
        file = _file_of(module)
        if module is None or file is None or module in self._seen:
            return
        self._seen.add(module)
        if module.__name__.partition(".")[0] not in (*LIBRARIES, _OWN_CODE):
            self._update_code_digest(module.__name__, file.read_bytes())
            for other in map(inspect.getmodule, list(vars(module).values())):
                other_file = _file_of(other)
                if other_file is not None and other_file.parent == file.parent:
                    self._add_plugin_text(other)


def _table_with_defaults(part: Parameters) -> object:
    """Return every parameter, defaults too. Paths are hidden, and large arrays become digests."""

    def hide_paths(key: str, value: object) -> object:
        return "a path" if names_files(value) else value

    return map_leaves(ArrayFiles().take_from(part), hide_paths, validate=False).to_table()


def _own_files() -> str:
    """Digest this package's files.

    A file that was edited after the import is not the code that runs. Its time of change goes into
    the digest too, so that no later process has the same digest.
    """
    folders = [Path(each) for name in _OWN_FOLDERS for each in import_module(name).__path__]
    files = {file for folder in folders for file in folder.rglob("*.py")}
    change_times = [file.stat().st_mtime for file in files]
    edits = sorted(time for time in change_times if time > IMPORTED_AT)
    texts = sorted(file.read_bytes() for file in files)
    return hashlib.sha256(b"".join([*texts, repr(edits).encode()])).hexdigest()


def _file_of(module: ModuleType | None) -> Path | None:
    """Return a module's file. A script has none here: an edit outside its rules must not count."""
    file = getattr(module, "__file__", None)
    is_script = getattr(module, "__name__", None) == "__main__"
    return Path(file) if file and not is_script and Path(file).is_file() else None


def _files_in(path: Path) -> list[Path]:
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
