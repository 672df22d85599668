"""Change one value of a protocol's tables by its dotted key, as `--set`, sizes and sweeps do."""

import tomllib
from collections.abc import Collection

from spikeplast.contracts import Measure
from spikeplast.errors import InputError
from spikeplast.parameters import Parameters, Table, flatten
from spikeplast.parameters.tree import with_value

TABLES = (
    "model",
    "data",
    "rule",
    "measure",
    "record",
    "limits",
    "sizes",
    "tune",
    "figure",
    "sweep",
    "capacity",
)
"""The tables that a protocol may have."""


def parse_setting(text: str) -> tuple[str, object]:
    """Read KEY=VALUE, where VALUE is TOML or else plain text."""
    key, equals_sign, value = text.partition("=")
    if not equals_sign or not key.strip():
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set rule.max_epochs=500")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def apply_setting(tables: Table, key: str, value: object) -> None:
    """Set a dotted key in a protocol's tables. Only `tables` itself is changed, and no part."""
    section, _, inner_key = key.partition(".")
    section = known_spelling(section, TABLES)
    if not inner_key:
        tables[key] = value
    elif section == "measure":
        tables[section] = _with_measure_setting(tables.get(section, []), inner_key, value)
    elif isinstance(tables.get(section), Parameters):
        tables[section] = with_value(tables[section], inner_key, value, section)
    elif section in ("sweep", "tune"):
        # The keys of these tables are themselves dotted keys.
        tables[section] = flatten(as_table(tables.get(section, {}), section)) | {inner_key: value}
    else:
        table = dict(as_table(tables.get(section, {}), section))
        # `load` and `n_patterns` say the same thing, so the later setting replaces the other.
        if (section, inner_key) == ("data", "load"):
            table.pop("n_patterns", None)
        if (section, inner_key) == ("data", "n_patterns"):
            table.pop("load", None)
        tables[section] = with_value(table, inner_key, value, section)


def _with_measure_setting(measures: object, key: str, value: object) -> list[object]:
    """Set `TYPE.KEY` or `POSITION.KEY` in the first measure that it names."""
    which, _, inner_key = key.partition(".")
    changed = list(measures) if isinstance(measures, list | tuple) else []
    for position, table in enumerate(changed):
        name = table.name if isinstance(table, Measure) else type_of(table, "measure")
        if inner_key and which in (str(position), name):
            changed[position] = with_value(table, inner_key, value, "measure")
            return changed
    raise InputError(f"measure.{key}: name a measure of the protocol, as in measure.TYPE.KEY")


def as_table(value: object, section: str) -> Table:
    """Return a value that must be a table."""
    if not isinstance(value, dict):
        raise InputError(f"{section} must be one table; write [{section}] with its keys below")
    return value


def type_of(table: object, section: str) -> str:
    """Return the `type` that a table must have."""
    table = as_table(table, section)
    name = with_known_spellings(table, ["type"]).get("type")
    if not isinstance(name, str):
        raise InputError(
            f"{section}.type is missing or is not text (the table has the keys "
            f"{', '.join(table) or '(none)'}); `spikeplast list` shows the choices"
        )
    return name.strip()


def with_known_spellings(table: Table, keys: Collection[str]) -> Table:
    """Let the keys of a table be written in any letter case."""
    return {known_spelling(key, keys): value for key, value in table.items()}


def known_spelling(word: str, known: Collection[str]) -> str:
    """Return the known word that differs only in letter case and spaces, or else the word."""
    if word in known:
        return word
    for name in known:
        if name.lower() == str(word).strip().lower():
            return name
    return word
