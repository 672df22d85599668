"""Read a protocol, apply sizes and settings to its tables, and build an `Experiment` from them.

A "setting" is a dotted key with a value. A "size" is a named set of settings under `[sizes]`.
"""

import copy
import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Annotated, Self, TypeAlias, TypeVar, cast, get_args

from pydantic import Field

from spikeplast import registry
from spikeplast.contracts import Backend, Component, Measure, Model, Rule, Source
from spikeplast.data.recording import Record
from spikeplast.errors import InputError, suggest
from spikeplast.io.text.toml import read_toml
from spikeplast.limits import Limits
from spikeplast.parameters import Parameters, Table, flatten as flatten
from .array_files import with_arrays_read
from .checks import check_parts
from .experiment import FORMAT, Experiment
from .layout import Layout
from .settings import (
    TABLES,
    apply_setting,
    as_table,
    known_spelling,
    parse_setting as parse_setting,
    type_of,
    with_known_spellings,
)
from .tuning import Tuning

ProtocolLike: TypeAlias = "str | os.PathLike[str] | Mapping[str, object] | Protocol"
ParametersT = TypeVar("ParametersT", bound=Parameters)
ComponentT = TypeVar("ComponentT", bound=Component)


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
    overridden: Mapping[str, Path] = dataclasses.field(default_factory=dict)
    """Each key that a size, a sweep or `--set` gave, and where its relative paths start."""

    @classmethod
    def read(cls, source: ProtocolLike, settings: Mapping[str, object] | None = None) -> "Protocol":
        """Read a file, a bundled protocol or a mapping; apply its size, then the settings."""
        if isinstance(source, Protocol):
            protocol = source
        elif isinstance(source, Mapping):
            protocol = cls(copy.deepcopy(dict(source)))
        else:
            path = _locate(os.fspath(source))
            protocol = cls(
                tables=_read_file(path),
                name=path.stem,
                origin=os.fspath(source),
                folder=path.absolute().parent,
            )
        settings = dict(settings or {})
        size = settings.pop("size", protocol.tables.get("size"))
        with protocol.named_in_errors():
            tables = as_table(with_arrays_read(protocol.tables, protocol.folder), "the protocol")
            protocol = dataclasses.replace(protocol, tables=tables)
            return protocol._with_size(size).with_settings(settings, Path.cwd())

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Put the protocol's name before the message of any `InputError`."""
        try:
            yield
        except InputError as error:
            if not self.origin or str(error).startswith(f"{self.origin}: "):
                raise
            raise InputError(f"{self.origin}: {error}") from None

    def _with_size(self, size: object) -> Self:
        """Apply the settings of one table under `[sizes]`, and drop the others."""
        sizes: Table = {"full": {}} | as_table(self.tables.get("sizes", {}), "sizes")
        name = size or "full"
        if not isinstance(name, str) or name not in sizes:
            raise InputError(
                f"size = {size!r}: no such table under [sizes]; {suggest(size, sizes)}"
            )
        settings = flatten(as_table(sizes[name], f"sizes.{name}"))
        tables = {key: value for key, value in self.tables.items() if key not in ("size", "sizes")}
        return dataclasses.replace(self, tables=tables).with_settings(settings)

    def with_settings(self, settings: Mapping[str, object], folder: Path | None = None) -> Self:
        """Return a copy with dotted keys set; relative paths in them start from `folder`."""
        folder = folder or self.folder
        tables = dict(self.tables)
        for key, value in settings.items():
            apply_setting(tables, key, with_arrays_read(value, folder, key))
        overridden = {**self.overridden, **dict.fromkeys(settings, folder)}
        return dataclasses.replace(self, tables=tables, overridden=overridden)

    def experiment(self) -> Experiment:
        """Check every table but the sweep's, without reading any data."""
        with self.named_in_errors():
            top = self._top_level()
            if "model" not in self.tables:
                raise InputError('[model] is missing; add it, with a type such as "tempotron"')
            model = self._plugin("model", Model, self.tables["model"])  # type: ignore[type-abstract]
            rule = None
            if "rule" in self.tables:
                rule = self._plugin("rule", Rule, self.tables["rule"])
            experiment = Experiment(
                model=model,
                rule=rule,
                source=self._source(model),
                measures=self._measures(),
                seed=top.seed,
                backend=top.backend or model.backends[0],
                record=self._options(Record, "record"),
                limits=self._options(Limits, "limits"),
                description=top.description,
                data_seed=top.data_seed,
                tuning=self._tuning(),
                figure=self._options(Layout, "figure"),
            )
            check_parts(experiment)
            return experiment

    def _tuning(self) -> Tuning | None:
        """Read `[tune]`, without the keys that a size, a sweep or `--set` has given one value."""
        if self.tables.get("tune", False) is False:
            return None
        tuning = Tuning.read(self.tables["tune"])
        fixed = [key for key in self.overridden if f"tune.{key}" not in self.overridden]
        grid = {key: values for key, values in tuning.grid.items() if key not in fixed}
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
            values["backend"] = known_spelling(values["backend"], get_args(Backend))
        return TopLevel.parse(values, section="")

    def _options(self, cls: type[ParametersT], section: str) -> ParametersT:
        """Read a table that has no `type`."""
        table = as_table(self.tables.get(section, {}), section)
        if not table:
            return cast(ParametersT, _defaults_of(cls))
        return cls.parse(with_known_spellings(table, cls.model_fields), section)

    def _plugin(self, kind: registry.Kind, base: type[ComponentT], table: object) -> ComponentT:
        """Read a table whose `type` is an installed plugin. From Python, it may be an object."""
        if isinstance(table, base):
            return self._anchored(table, kind)
        name = known_spelling(type_of(table, kind), registry.names(kind))
        cls: type[ComponentT] = registry.find(kind, name)
        return self._build(cls, as_table(table, kind), kind)

    def _measures(self) -> tuple[Measure, ...]:
        tables = self.tables.get("measure", [])
        if not isinstance(tables, list | tuple):
            raise InputError("measure must be a list of tables; write [[measure]]")
        return tuple(self._plugin("measure", Measure, each) for each in tables)  # type: ignore[type-abstract]

    def _source(self, model: Model) -> Source | None:
        """Read `[data]`, whose `type` is one of the model's sources."""
        if "data" not in self.tables:
            return None
        table = self.tables["data"]
        if isinstance(table, Source):
            return self._anchored(table, "data")
        table = with_known_spellings(as_table(table, "data"), ["type", "path"])
        if "path" in table:
            table = {"type": "file"} | table
        sources = {source.name: source for source in model.sources}
        name = known_spelling(type_of(table, "data"), sources)
        if name not in sources:
            raise InputError(
                f"data.type = {name!r}: unknown for model {model.name!r}; {suggest(name, sources)}"
            )
        return self._build(sources[name], table, "data")

    def _build(self, cls: type[ComponentT], table: Table, section: str) -> ComponentT:
        values = with_known_spellings(table, ["type", *cls.model_fields])
        values.pop("type", None)
        return self._anchored(cls.parse(values, section), section)

    def _anchored(self, component: ComponentT, section: str) -> ComponentT:
        """Make a component's relative paths absolute."""
        if section == "measure":
            section = f"measure.{component.name}"
        return component.anchored(lambda key: self._folder_of(f"{section}.{key}"))

    def _folder_of(self, key: str) -> Path:
        """Return where a key's relative paths start. It may have been set with a whole table."""
        while key:
            if key in self.overridden:
                return self.overridden[key]
            key = key.rpartition(".")[0]
        return self.folder


@functools.cache
def _defaults_of(cls: type[Parameters]) -> Parameters:
    """Build these once, since a sweep reads its protocol again for each point."""
    return cls()


def _locate(source: str) -> Path:
    if os.path.isfile(source):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return Path(source)
    known = bundled()
    # The names of earlier releases still run, but are no longer listed.
    former = bundled("former")
    if source in former:
        return former[source]
    if source not in known and os.path.isdir(source):  # noqa: PTH112
        raise InputError(
            f"{source} is a folder; name a file, such as {Path(source, 'protocol.toml')}"
        )
    if source not in known:
        raise InputError(f"{source}: no such file or bundled protocol; {suggest(source, known)}")
    return known[source]


def _read_file(path: Path) -> Table:
    tables = with_known_spellings(read_toml(path), [*TopLevel.model_fields, *TABLES])
    if not tables:
        raise InputError(f"{path}: is empty; `spikeplast list quickstart` shows a protocol")
    return tables
