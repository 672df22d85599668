"""Every name, signature, key and flag of a release is still there."""

import importlib
import json
import runpy
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pytest

from spikeplast import registry

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text("utf-8")) for path in HERE.glob("*.json")}
surface = SimpleNamespace(**runpy.run_path(str(HERE / "surface.py")))

each_release = pytest.mark.parametrize("release", sorted(RELEASES))


@each_release
def test_names_and_signatures_are_kept(release):
    found = []
    for section in ("public", "copied", "keys"):
        for path, description in RELEASES[release][section].items():
            try:
                value = surface.find(*path.split(":"))
            except (ImportError, AttributeError):
                found.append(f"{path} is gone")
            else:
                found += [f"{path} {each}" for each in surface.breaks(description, value)]
    assert found == []


@each_release
def test_public_names_are_listed_in_all(release):
    listed = set()
    for module, _ in surface.modules_in(HERE.parents[1]):
        names = vars(importlib.import_module(module)).get("__all__", ())
        listed |= {id(surface.find(module, name)) for name in names}
    values = {path: surface.find(*path.split(":")) for path in RELEASES[release]["public"]}
    unlisted = [path for path, value in values.items() if id(value) not in listed]
    assert [path for path in unlisted if not isinstance(values[path], ModuleType)] == []


def test_every_module_of_the_second_release_can_be_imported():
    # The one that forked has no successor.
    for module in set(RELEASES["eb72932"]["modules"]) - {"spikeplast.backends.second_core"}:
        assert importlib.import_module(module)


@each_release
def test_types_and_flags_are_kept(release):
    for kind, names in RELEASES[release]["types"].items():
        assert set(names) <= set(registry.names(kind.removesuffix("s")))
    commands = surface.commands()
    for name, flags in RELEASES[release]["commands"].items():
        assert set(flags) <= set(commands[name])
        required = [flag for flag, is_required in commands[name].items() if is_required]
        assert [flag for flag in required if not flags.get(flag)] == []


@pytest.mark.parametrize(
    ("new", "found"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: None, []),
        (lambda a=0, b=1, d=3: None, []),
        (lambda a, b=1, *, d=3, e: None, ["newly requires e"]),
        (lambda a, b, *, d=3: None, ["newly requires b"]),
        (lambda a, b=1: None, ["lost the argument d"]),
        (lambda a, *, b=1, d=3: None, ["took ['a', 'b'] by position, and now takes ['a']"]),
        (None, ["can no longer be called"]),
    ],
)
def test_a_changed_signature_is_seen(new, found):
    old = surface.describe(lambda a, b=1, *, d=3: None)
    assert list(surface.breaks(old, new)) == found
