"""Describe what is installed, for `spikeplast list` and the reference."""

import inspect
import json
import math
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple, get_args, get_origin

from spikeplast import registry
from spikeplast.contracts import Model
from spikeplast.errors import InputError, suggest
from spikeplast.parameters import Parameters, is_auto, plain_value
from spikeplast.pipeline.protocol import Protocol, bundled
from spikeplast.units import Dimensioned

_BOUNDS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}


class ParameterRow(NamedTuple):
    """One parameter, as a protocol states it."""

    name: str
    default: str
    allowed: str
    meaning: str


def summary(cls: type) -> str:
    """Return the first line of a class's docstring."""
    return (inspect.getdoc(cls) or "").partition("\n")[0]


def keys_of(cls: type[Parameters]) -> Iterator[ParameterRow]:
    """Yield a class's parameters."""
    for name, field in cls.model_fields.items():
        if field.is_required() or field.default is None:
            default = "required" if field.is_required() else '"auto"' if is_auto(field) else ""
        else:
            default = json.dumps(plain_value(field.get_default(call_default_factory=True)))
        allowed = ", ".join(dict.fromkeys(_limits_in([field.annotation, *field.metadata])))
        yield ParameterRow(name, default, allowed, " ".join((field.description or "").split()))


def _limits_in(parts: Iterable[Any]) -> Iterator[str]:
    """Yield the choices and the bounds in a type, including nested ones."""
    for part in parts:
        if get_origin(part) is Literal:
            yield from map(json.dumps, get_args(part))
        elif isinstance(part, type) and issubclass(part, Dimensioned):
            yield f"a {part.kind}"
        else:
            for bound, sign in _BOUNDS.items():
                # Bounds near the size of a machine word say nothing to a reader.
                if abs(getattr(part, bound, math.inf)) < 1e9:
                    yield f"{sign} {getattr(part, bound):g}"
            yield from _limits_in([*get_args(part), *getattr(part, "metadata", [])])


def overview() -> tuple[dict[str, dict[str, str]], list[str]]:
    """Return a line on each model, rule, measure and protocol, and the broken plugins."""
    sections, problems = {}, list[str]()
    for kind in registry.BASES:
        working, broken = registry.catalogue(kind)
        sections[f"{kind}s"] = {name: summary(cls) for name, cls in working.items()}
        problems += broken.values()
    sections["protocols"] = {
        name: Protocol.read(path).tables.get("description", "") for name, path in bundled().items()
    }
    return sections, problems


def tables_of(name: str) -> dict[str, type[Parameters]]:
    """Return the protocol tables that go with a model, rule or measure, by their heading."""
    tables: dict[str, type[Parameters]] = {}
    for kind in registry.BASES:
        if name in registry.names(kind):
            cls = registry.find(kind, name)
            heading = "[[measure]]" if kind == "measure" else f"[{kind}]"
            tables[f'{heading} type = "{name}"'] = cls
            if issubclass(cls, Model):
                tables |= {f'[data] type = "{source.name}"': source for source in cls.sources}
    if not tables:
        known = [*bundled(), *(each for kind in registry.BASES for each in registry.names(kind))]
        raise InputError(f"{name!r} is no model, rule, measure or protocol; {suggest(name, known)}")
    return tables
