"""Find models, rules and measures through entry points, the built-in ones included."""

import functools
import sys
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Literal, TypeAlias

from .contracts import Component, Measure, Model, Rule
from .errors import InputError, suggest

Kind: TypeAlias = Literal["model", "rule", "measure"]
BASES: dict[Kind, type[Component]] = {"model": Model, "rule": Rule, "measure": Measure}


def _declared(kind: Kind) -> dict[str, list[EntryPoint]]:
    # Installing a package touches a folder on the path, so the scan is repeated only then.
    folders = [Path(entry) for entry in sys.path if entry]
    return _scan(kind, tuple((path, path.stat().st_mtime_ns) for path in folders if path.exists()))


@functools.lru_cache(maxsize=8)
def _scan(kind: Kind, state_of_path: object) -> dict[str, list[EntryPoint]]:
    found: dict[str, dict[str, EntryPoint]] = {}
    for point in entry_points(group=f"spikeplast.{kind}s"):
        found.setdefault(point.name, {})[point.value] = point
    return {name: list(points.values()) for name, points in sorted(found.items())}


def _origin(points: list[EntryPoint]) -> str:
    return " and ".join(f"{p.value} (package {p.dist.name if p.dist else '?'})" for p in points)


def _load(kind: Kind, points: list[EntryPoint]) -> type[Any]:
    name = points[0].name
    if len(points) > 1:
        raise InputError(
            f"{kind} {name!r} is declared twice, by {_origin(points)}; uninstall or rename one"
        )
    try:
        component = points[0].load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{kind} {name!r} from {_origin(points)} is broken: {type(error).__name__}: {error}; "
            "repair or uninstall that package"
        ) from None
    base = BASES[kind]
    if not (isinstance(component, type) and issubclass(component, base) and component.name == name):
        raise InputError(
            f"{kind} {name!r} from {_origin(points)} is broken: it must be a subclass of "
            f"{base.__name__} with name = {name!r}"
        )
    return component


def names(kind: Kind) -> list[str]:
    """Return the declared names, importing nothing."""
    return list(_declared(kind))


def find(kind: Kind, name: str) -> type[Any]:
    """Import the one component with this name."""
    declared = _declared(kind)
    if name not in declared:
        raise InputError(f"{kind}.type = {name!r}: unknown {kind}; {suggest(name, declared)}")
    return _load(kind, declared[name])


def catalogue(kind: Kind) -> tuple[dict[str, type[Any]], dict[str, str]]:
    """Import every component of a kind; return those that work, and why the others do not."""
    working, broken = {}, {}
    for name, points in _declared(kind).items():
        try:
            working[name] = _load(kind, points)
        except InputError as error:
            broken[name] = str(error)
    return working, broken


def _declared_in(package: str, kinds: tuple[Kind, ...]) -> dict[str, tuple[Kind, EntryPoint]]:
    found = ((kind, point) for kind in kinds for same in _declared(kind).values() for point in same)
    return {point.attr: (kind, point) for kind, point in found if point.module.startswith(package)}


def class_names(package: str, *kinds: Kind) -> list[str]:
    """Return the class names of a package's components, importing nothing."""
    return sorted(_declared_in(package, kinds))


def find_class(package: str, class_name: str, *kinds: Kind) -> type[Any]:
    """Import a package's component by its class name, so that the package can load lazily."""
    if (found := _declared_in(package, kinds).get(class_name)) is None:
        raise AttributeError(f"module {package!r} has no attribute {class_name!r}")
    return _load(found[0], [found[1]])
