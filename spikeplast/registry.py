"""Find plugins through the entry points of the installed packages, the built-in ones included.

This is the only way from the core to a model, a rule, a measure, a binding or a file reader.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, NamedTuple, TypeAlias

from .data import Data
from .errors import InputError, suggest

Kind: TypeAlias = Literal["model", "rule", "measure"]
KINDS: tuple[Kind, ...] = ("model", "rule", "measure")


class Catalogue(NamedTuple):
    """All components of one kind, by name."""

    working: dict[str, type[Any]]
    broken: dict[str, str]
    """Why each of the others cannot be imported."""


def names(kind: Kind) -> list[str]:
    """Return the declared names, importing nothing."""
    return list(_declared(f"{kind}s"))


def find(kind: Kind, name: str) -> type[Any]:
    """Import the one component with this name."""
    declared = _declared(f"{kind}s")
    if name not in declared:
        raise InputError(f"{kind}.type = {name!r}: unknown {kind}; {suggest(name, declared)}")
    return _load(kind, declared[name])


def catalogue(kind: Kind) -> Catalogue:
    """Import every component of a kind."""
    found = Catalogue(working={}, broken={})
    for name, points in _declared(f"{kind}s").items():
        try:
            found.working[name] = _load(kind, points)
        except InputError as error:
            found.broken[name] = str(error)
    return found


def class_names(package: str, *kinds: Kind) -> list[str]:
    """Return the class names of a package's components, importing nothing."""
    return sorted(name for kind in kinds for name in _declared_in(package, kind))


def find_class(package: str, class_name: str, *kinds: Kind) -> type[Any]:
    """Import a package's component by its class name, so that the package can load lazily."""
    for kind in kinds:
        point = _declared_in(package, kind).get(class_name)
        if point is not None:
            return _load(kind, [point])
    raise AttributeError(f"module {package!r} has no attribute {class_name!r}")


def find_binding(rule_class: type) -> Callable[..., Any] | None:
    """Import the function that binds this class of rules, or a base class of it, to Brian2."""
    declared = _declared("bindings")
    for base in rule_class.__mro__:
        points = declared.get(f"{base.__module__}.{base.__name__}")
        if points:
            bind: Callable[..., Any] = points[0].load()
            return bind
    return None


def find_reader() -> Callable[..., Data]:
    """Import the function that reads a data file: `reader(path, limits, **settings)`."""
    reader: Callable[..., Data] = _declared("readers")["file"][0].load()
    return reader


def _declared(group: str) -> dict[str, list[EntryPoint]]:
    """Return the entry points `spikeplast.GROUP` by name; two packages may declare one name."""
    # Installing a package changes a folder on the path, so the slow scan is repeated only then.
    change_times = []
    for folder in filter(None, sys.path):
        # An entry may be missing, or lie in a folder that this user may not enter.
        with contextlib.suppress(OSError):
            change_times.append((folder, os.stat(folder).st_mtime_ns))  # noqa: PTH116 (faster)
    return _scan(group, tuple(change_times))


@functools.lru_cache(maxsize=16)
def _scan(group: str, cache_key: object) -> dict[str, list[EntryPoint]]:
    # An editable install may list the same entry point twice, which is no conflict.
    found: dict[str, dict[str, EntryPoint]] = {}
    for point in entry_points(group=f"spikeplast.{group}"):
        found.setdefault(point.name, {})[point.value] = point
    return {name: list(points.values()) for name, points in sorted(found.items())}


def _declared_in(package: str, kind: Kind) -> dict[str, EntryPoint]:
    """Return the entry points that lead into a package, by the name of their class."""
    points = [point for same_name in _declared(f"{kind}s").values() for point in same_name]
    return {point.attr: point for point in points if point.module.startswith(package)}


def _origin(points: list[EntryPoint]) -> str:
    return " and ".join(
        f"{point.value} (package {point.dist.name if point.dist else '?'})" for point in points
    )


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
    # `Model`, `Rule` and `Measure` each set `_registry_kind`.
    is_of_kind = getattr(component, "_registry_kind", None) == kind
    if isinstance(component, type) and is_of_kind and getattr(component, "name", None) == name:
        return component
    raise InputError(
        f"{kind} {name!r} from {_origin(points)} is broken: it must be a subclass of "
        f"{kind.capitalize()} with name = {name!r}"
    )
