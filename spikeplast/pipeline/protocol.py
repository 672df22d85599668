"""Read a protocol, validate it, and build an `Experiment`."""

import copy
import dataclasses
import os
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias, get_args

from pydantic import Field

from spikeplast import registry
from spikeplast.contracts import Backend, Component, Model, Source
from spikeplast.data.recording import Record
from spikeplast.errors import InputError, suggest
from spikeplast.io.text.toml import read_toml
from spikeplast.limits import Limits
from spikeplast.parameters import Parameters, Table, flatten as flatten
from .experiment import FORMAT, Experiment
from .layout import Layout
from .tuning import Tuning

ProtocolLike: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | Protocol"


class TopLevel(Parameters):
    """The keys outside any table."""

    format: int = FORMAT
    """The version of the protocol format."""
    description: str = ""
    """One line that says what the protocol is for."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """Seeds everything: the same seed gives the same result."""
    data_seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    """Seeds random data and the folds in place of `seed`, to learn one instance many times."""
    backend: Backend | None = None
    """What simulates and trains; by default the fastest that the model has."""
    size: str | None = None
    """Apply the settings of one table under `[sizes]`."""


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


def bundled(subfolder: str = "") -> dict[str, Path]:
    """Return the protocols that come with spikeplast, by name."""
    folder = Path(str(resources.files("spikeplast.protocols")), subfolder)
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@dataclass(frozen=True)
class Protocol:
    """A protocol as it was written, with any settings applied, but not yet checked."""

    tables: Table
    name: str = "protocol"
    origin: str = ""
    """What error messages call it."""
    folder: Path = dataclasses.field(default_factory=Path.cwd)
    folders: Mapping[str, Path] = dataclasses.field(default_factory=dict)
    """Where relative paths start for keys that were set from elsewhere."""

    @classmethod
    def read(cls, source: ProtocolLike, settings: Mapping[str, Any] | None = None) -> "Protocol":
        """Read a file, a bundled protocol or a mapping; apply its size, then the settings."""
        if isinstance(source, Protocol):
            protocol = source
        elif isinstance(source, Mapping):
            protocol = cls(copy.deepcopy(dict(source)))
        else:
            path = _locate(os.fspath(source))
            protocol = cls(_read_file(path), path.stem, os.fspath(source), path.absolute().parent)
        settings = dict(settings or {})
        with protocol.named_in_errors():
            sized = protocol._sized(settings.pop("size", protocol.tables.get("size")))
            return sized.with_settings(settings, Path.cwd())

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Put the protocol's name before the message of any `InputError`."""
        try:
            yield
        except InputError as error:
            if not self.origin or str(error).startswith(f"{self.origin}: "):
                raise
            raise InputError(f"{self.origin}: {error}") from None

    def _sized(self, size: Any) -> Self:
        tables = {key: value for key, value in self.tables.items() if key not in ("size", "sizes")}
        sizes: Table = {"full": {}} | _table(self.tables.get("sizes", {}), "sizes")
        if not isinstance(size, str | None) or (size or "full") not in sizes:
            raise InputError(
                f"size = {size!r}: no such table under [sizes]; {suggest(size, sizes)}"
            )
        settings = flatten(_table(sizes[size or "full"], f"sizes.{size}"))
        return dataclasses.replace(self, tables=tables).with_settings(settings)

    def with_settings(self, settings: Mapping[str, Any], folder: Path | None = None) -> Self:
        """Return a copy with dotted keys set; relative paths in them start from `folder`."""
        tables = copy.deepcopy(self.tables)
        for key, value in settings.items():
            _assign(tables, key, value)
        folders = {**self.folders, **dict.fromkeys(settings, folder or self.folder)}
        return dataclasses.replace(self, tables=tables, folders=folders)

    def experiment(self) -> Experiment:
        """Check every table but the sweep's, without reading any data."""
        with self.named_in_errors():
            top = self._top_level()
            if "model" not in self.tables:
                raise InputError('[model] is missing; add it, with a type such as "tempotron"')
            model = self._component("model", self.tables["model"])
            measures = self.tables.get("measure", [])
            if not isinstance(measures, list | tuple):
                raise InputError("measure must be a list of tables; write [[measure]]")
            rule = self._component("rule", self.tables["rule"]) if "rule" in self.tables else None
            return Experiment(
                model=model,
                rule=rule,
                source=self._source(model) if "data" in self.tables else None,
                measures=tuple(self._component("measure", table) for table in measures),
                seed=top.seed,
                backend=top.backend or model.backends[0],
                record=self._plain(Record, "record"),
                limits=self._plain(Limits, "limits"),
                description=top.description,
                data_seed=top.data_seed,
                tuning=self._tuning(),
                figure=self._plain(Layout, "figure"),
            )

    def _tuning(self) -> Tuning | None:
        """A key that a size, a sweep or `--set` gave is not tuned; `tune = false` tunes none."""
        if self.tables.get("tune", False) is False:
            return None
        tuning = Tuning.read(self.tables["tune"])
        pinned = [key for key in self.folders if f"tune.{key}" not in self.folders]
        grid = {key: values for key, values in tuning.grid.items() if key not in pinned}
        return dataclasses.replace(tuning, grid=grid) if grid else None

    def _top_level(self) -> TopLevel:
        version = self.tables.get("format", FORMAT)
        if version not in (FORMAT, str(FORMAT)):
            raise InputError(
                f"format = {version!r}: this spikeplast reads format {FORMAT}; correct it, or "
                "upgrade spikeplast"
            )
        known = [*TopLevel.model_fields, *TABLES]
        for key in self.tables:
            if key not in known:
                raise InputError(f"{key}: unknown key; {suggest(key, known)}")
        values = {key: value for key, value in self.tables.items() if key not in TABLES}
        if isinstance(values.get("backend"), str):
            values["backend"] = _one_of(values["backend"], get_args(Backend))
        return TopLevel.parse(values, "")

    def _plain(self, cls: type[Parameters], section: str) -> Any:
        table = _table(self.tables.get(section, {}), section)
        return cls.parse(_spelled_as(table, cls.model_fields), section)

    def _component(self, kind: registry.Kind, table: Any) -> Any:
        if isinstance(table, registry.BASES[kind]):
            return table
        return self._build(
            registry.find(kind, _one_of(_type_of(table, kind), registry.names(kind))), table, kind
        )

    def _source(self, model: Model) -> Any:
        table = self.tables["data"]
        if isinstance(table, Source):
            return table
        sources = {source.name: source for source in model.sources}
        table = _spelled_as(_table(table, "data"), ["type", "path"])
        implied = {"type": "file"} if "path" in table else {}
        name = _one_of(_type_of(implied | table, "data"), sources)
        if name not in sources:
            raise InputError(
                f"data.type = {name!r}: unknown for model {model.name!r}; {suggest(name, sources)}"
            )
        return self._build(sources[name], table, "data")

    def _build(self, cls: type[Component], table: Table, section: str) -> Component:
        values = _spelled_as(table, ["type", *cls.model_fields])
        values.pop("type", None)
        component = cls.parse(values, section)
        return component.anchored(lambda key: self.folders.get(f"{section}.{key}", self.folder))


def parse_setting(text: str) -> tuple[str, Any]:
    """Read KEY=VALUE, where VALUE is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set rule.max_epochs=500")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def _assign(tables: Table, key: str, value: Any) -> None:
    section, _, rest = key.partition(".")
    section = _one_of(section, TABLES)
    if not rest:
        tables[key] = value
    elif section == "measure":
        which, _, name = rest.partition(".")
        measures = tables.get("measure", [])
        for position, table in enumerate(measures if isinstance(measures, list) else []):
            if name and which in (str(position), _type_of(table, "measure")):
                table[name] = value
                return
        raise InputError(f"{key}: name a measure of the protocol, as in measure.TYPE.KEY")
    else:
        if isinstance(tables.get(section), Component):
            tables[section] = tables[section].replace(**{rest: value})
            return
        table = _table(tables.setdefault(section, {}), section)
        if section in ("sweep", "tune"):
            table = tables[section] = flatten(table)
        if section == "data" and rest in ("load", "n_patterns"):
            # Two ways to say one thing: the later one stands.
            table.pop("n_patterns" if rest == "load" else "load", None)
        table[rest] = value


def _table(value: Any, section: str) -> Table:
    if not isinstance(value, dict):
        raise InputError(f"{section} must be one table; write [{section}] with its keys below")
    return value


def _type_of(table: Any, section: str) -> str:
    name = _spelled_as(_table(table, section), ["type"]).get("type")
    if not isinstance(name, str):
        raise InputError(
            f"{section}.type is missing or no text among the keys {', '.join(table) or '(none)'}; "
            "`spikeplast list` shows the choices"
        )
    return name.strip()


def _locate(source: str) -> Path:
    if os.path.isfile(source):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return Path(source)
    known = bundled()
    # The names of earlier releases still run, but are no longer listed.
    if former := bundled("former").get(source):
        return former
    if source not in known and os.path.isdir(source):  # noqa: PTH112
        raise InputError(
            f"{source} is a folder; name a file, such as {Path(source, 'protocol.toml')}"
        )
    if source not in known:
        raise InputError(f"{source}: no such file or bundled protocol; {suggest(source, known)}")
    return known[source]


def _read_file(path: Path) -> Table:
    tables = _spelled_as(read_toml(path), [*TopLevel.model_fields, *TABLES])
    if not tables:
        raise InputError(f"{path}: is empty; `spikeplast list quickstart` shows a protocol")
    return tables


def _spelled_as(table: Table, keys: Collection[str]) -> Table:
    """Let keys be written in any letter case."""
    return {_one_of(key, keys): value for key, value in table.items()}


def _one_of(word: str, known: Collection[str]) -> str:
    alike = (name for name in known if name.lower() == str(word).strip().lower())
    return word if word in known else next(alike, word)
