"""Reach the values inside nested parameters and tables by dotted keys.

A *branch* is a `Parameters` object, a dict, or a list whose first item is one. Everything else is a
*leaf*, so a list of numbers or of paths is one leaf. The key of a leaf names the way to it, as in
"populations.exc.n"; an item of a list goes by its position, from 0.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeGuard, TypeVar, cast

from pydantic import BaseModel

from ..errors import InputError

Tree = TypeVar("Tree")


def children(value: object) -> dict[str, object] | None:
    """Return the children of a branch by name, or None for a leaf."""
    # Most values are of these types, and a sweep comes here many times for each of its points.
    if value is None or isinstance(value, int | float | str):
        return None
    if _is_parameters(value):
        return dict(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, list | tuple) and any(map(_is_table, value[:1])):
        return {str(position): item for position, item in enumerate(value)}
    return None


def _is_table(value: object) -> bool:
    return _is_parameters(value) or isinstance(value, Mapping)


def _is_parameters(value: object) -> TypeGuard[BaseModel]:
    # `Parameters` imports this file. Other pydantic models are leaves.
    return isinstance(value, BaseModel) and hasattr(value, "to_table")


def join_key(parent: str, name: object) -> str:
    """Return the dotted key of a child."""
    return f"{parent}.{name}" if parent else str(name)


def walk(tree: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Yield every branch and leaf with its key, each before its children."""
    yield key, tree
    for name, child in (children(tree) or {}).items():
        yield from walk(child, join_key(key, name))


def map_leaves(
    tree: Tree, change: Callable[[str, object], object], key: str = "", *, validate: bool = True
) -> Tree:
    """Return a copy with `change(key, leaf)` for each leaf; unchanged branches are not copied."""
    old = children(tree)
    if old is None:
        return cast(Tree, change(key, tree))
    new = {
        name: map_leaves(child, change, join_key(key, name), validate=validate)
        for name, child in old.items()
    }
    if all(new[name] is old[name] for name in old):
        return tree
    if isinstance(tree, BaseModel):
        values: dict[str, Any] = new
        return type(tree)(**values) if validate else type(tree).model_construct(**values)
    return cast(Tree, new if isinstance(tree, Mapping) else list(new.values()))


def value_at(tree: object, key: str) -> object:
    """Return the value with this dotted key, or raise `KeyError`."""
    found = children(tree) or {}
    if key in found:
        return found[key]
    name, _, rest = key.partition(".")
    return value_at(found[name], rest)


def with_value(tree: object, key: str, value: object, section: str = "") -> object:
    """Return a copy in which a dotted key has this value. Missing tables are added.

    `section` is the key of `tree` itself, for error messages.
    """
    found = children(tree) or {}
    is_list = isinstance(tree, list | tuple) and len(found) > 0
    name, _, rest = key.partition(".")
    if is_list and name not in found:
        raise InputError(
            f"{join_key(section, name)}: the list has only {len(found)} items; give a position, "
            "counted from 0"
        )
    if key in found or not rest:
        found[key] = value
    else:
        found[name] = with_value(found.get(name), rest, value, join_key(section, name))
    if _is_parameters(tree):
        return type(tree).parse(found, section)  # type: ignore[attr-defined]
    return list(found.values()) if is_list else found


def flatten(table: Mapping[str, Any]) -> dict[str, Any]:
    """Turn nested tables into dotted keys, so that `"a.b" = 1` and `a.b = 1` are the same."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict) and value:
            for inner, item in flatten(value).items():
                flat[f"{key}.{inner}"] = item
        else:
            flat[key] = value
    return flat
