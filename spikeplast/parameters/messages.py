"""Turn pydantic's validation errors into messages that name the key, the value and the remedy."""

import reprlib
from collections.abc import Mapping

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from ..errors import suggest


def message_of(error: ValidationError, fields: Mapping[str, FieldInfo], section: str) -> str:
    """Return one line for each key that is wrong; `section` is put before each key."""
    # A field with several possible types has an error for each. The one that points deepest into
    # the value is the most exact, and "this is not a NumPy array" is the least helpful.
    deepest_first = sorted(
        error.errors(),
        key=lambda problem: (problem["type"] == "is_instance_of", -len(problem["loc"])),
    )
    lines: dict[object, str] = {}
    for problem in deepest_first:
        field_name = problem["loc"][:1]
        lines.setdefault(field_name, _line_for(problem, fields, section))
    return "\n".join(lines.values())


def _line_for(problem: ErrorDetails, fields: Mapping[str, FieldInfo], section: str) -> str:
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not problem["loc"]:
        return f"{section}: {reason}" if section else reason
    name = str(problem["loc"][0])
    positions = "".join(f"[{part}]" for part in problem["loc"][1:] if isinstance(part, int))
    key = f"{section}.{name}{positions}".lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key; {suggest(name, fields)}"
    if problem["type"] == "missing":
        return f"{key} is missing; add it. {fields[name].description or ''}".strip()
    if problem["type"] in ("tuple_type", "list_type"):
        reason = "must be a list, in square brackets"
        if str(problem["input"]).startswith("["):
            reason = f"""text in a list needs quotes, which the shell must keep: '{key}=["..."]'"""
    return f"{key} = {reprlib.repr(problem['input'])}: {reason}"
