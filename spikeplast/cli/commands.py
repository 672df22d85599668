"""The command line. It only calls the Python API, which it imports late to start quickly."""

import atexit
import contextlib
import gc
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import spikeplast as sp
from spikeplast.errors import InputError, InputWarning

_OBJECTS_OF_IMPORTS, _OBJECTS_BETWEEN_COLLECTIONS = 1_000_000, 200_000

app = typer.Typer(
    help="What can a neuron learn with a local rule? Run protocols and find out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ProtocolArgument = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A TOML file, or a bundled protocol's name.")
]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in rule.max_epochs=500."),
]


def _settings(texts: list[str] | None) -> dict[str, Any]:
    from spikeplast.pipeline.protocol import parse_setting

    return dict(map(parse_setting, texts or []))


def _print_rows(rows: Iterable[Sequence[str]], indent: str = "") -> None:
    """Print aligned columns; the last one may be of any length."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print((indent + "  ".join(cells)).rstrip())


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"spikeplast {version('spikeplast')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    protocol: ProtocolArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A new folder, or one to resume; by default under runs/."),
    ] = None,
    settings: SetOption = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Local cores for a sweep; by default all.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send a sweep's runs to Dask.")
    ] = None,
    resume_anyway: Annotated[
        bool, typer.Option("--resume-anyway", help="Resume --out although the software changed.")
    ] = False,
) -> None:
    """Train, measure, and write a run folder. The same command resumes unfinished work."""
    from spikeplast import api
    from spikeplast.display import shown
    from spikeplast.io.write.output_lock import OutputFolder
    from spikeplast.pipeline.protocol import Protocol

    read = Protocol.read(protocol, _settings(settings))
    if resume_anyway and out is None:
        raise InputError("--resume-anyway needs the folder to resume; name it with --out")
    output = OutputFolder(out or Path("runs", read.name), out is None, resume_anyway)
    try:
        result, folder = api.run_into(output, read, jobs, scheduler, progress=True)
    except KeyboardInterrupt:
        print("interrupted; run the same command again to resume", file=sys.stderr)
        raise typer.Exit(130) from None
    assert folder is not None
    rows = [(key, shown(value)) for key, value in result.metrics.items() if value is not None]
    if isinstance(result, sp.Result):
        _print_rows([*rows, ("report", str(folder / "report.html"))])
        return
    from spikeplast.sweep.report import remarks, tables

    for heading, cells in tables(result).items():
        print(heading)
        _print_rows(cells, "  ")
    _print_rows(
        [*rows, ("rows", str(folder / "sweep.csv")), ("report", str(folder / "report.html"))]
    )
    for remark in remarks(result):
        print(remark, file=sys.stderr)
    if result.metrics["failed"]:
        print("run the same command again to retry the failed runs", file=sys.stderr)
        raise typer.Exit(1)


@app.command()
def check(protocol: ProtocolArgument, settings: SetOption = None) -> None:
    """Validate a protocol, and show what its data hold and its size, without running it."""
    plan = sp.check(protocol, settings=_settings(settings))
    print(f"{protocol} is valid")
    rows = {
        "model": plan.model,
        "rule": plan.rule or "none",
        "patterns": f"{plan.n_patterns:,}",
        "inputs": f"{plan.n_inputs:,}",
        **plan.data,
        "runs": f"{plan.n_runs:,}",
        "memory": f"about {max(plan.memory_bytes / 1e6, 1):,.0f} MB a run, beside Python's own",
    }
    _print_rows(rows.items())


@app.command()
def predict(
    run: RunArgument,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A data file.")],
    settings: SetOption = None,
) -> None:
    """Apply learned weights to new data, and print the predictions as CSV."""
    from spikeplast.io.text.spreadsheet import write_columns

    predictions = sp.predict(run, data, settings=_settings(settings))
    write_columns(predictions, sys.stdout)
    if predictions.error is not None:
        print(f"error {predictions.error:.4g}", file=sys.stderr)


@app.command()
def export(
    run: RunArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A new .nix, .nwb, .mat, .csv or .nir file.")
    ],
    per_unit: Annotated[
        bool, typer.Option("--per-unit", help="In NIX, one spike train for each unit.")
    ] = False,
) -> None:
    """Write a run's recording, weights and predictions, or a sweep's finished rows."""
    print(sp.export(run, file, per_unit=per_unit))


@app.command("list")
def list_(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="What to describe.")] = None,
) -> None:
    """List models, rules, measures and protocols, or show the parameters of one."""
    from spikeplast.parameters import fields
    from spikeplast.pipeline.protocol import bundled
    from . import describe

    if name is None:
        sections, problems = describe.overview()
        for heading, entries in sections.items():
            print(heading)
            _print_rows(entries.items(), "  ")
        for problem in problems:
            print(f"warning: {problem}", file=sys.stderr)
    elif name in (protocols := bundled() | bundled("former")):
        print(protocols[name].read_text(encoding="utf-8"), end="")
    else:
        for heading, cls in describe.tables_of(name).items():
            print(f"{heading}: {fields.summary(cls)}")
            _print_rows(fields.keys_of(cls), "  ")


@app.command("new-plugin")
def new_plugin(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="Its name, and its folder.")],
    kind: Annotated[
        str, typer.Option(metavar="rule|model|measure", help="What to write.")
    ] = "rule",
    family: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Of a rule: tempotron, spiking, dendritic or recurrent."),
    ] = None,
) -> None:
    """Write an installable package with a working rule, model or measure, and its tests."""
    from . import scaffold

    folder = scaffold.new_plugin(name, kind, family)
    print(f"wrote {folder}; its README.md says how to install and run it")


@contextlib.contextmanager
def _notes_as_lines() -> Iterator[None]:
    """Show each note about the input once, without Python's file and line."""
    usual, seen = warnings.showwarning, set[str]()

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *rest, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"note: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Imports leave many lasting objects, and walking through them slows the start and the exit."""
    usual = gc.get_threshold()

    def after_imports(*_: object) -> None:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *usual[1:])

    gc.set_threshold(_OBJECTS_OF_IMPORTS, *usual[1:])
    gc.callbacks.append(after_imports)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.callbacks.remove(after_imports)
        gc.set_threshold(*usual)


def main() -> None:
    """Run the command line; bad input exits with 2 and a message."""
    try:
        with _rare_garbage_collection(), _notes_as_lines():
            app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print(
            "error: out of memory; make the run smaller (see `spikeplast check`)", file=sys.stderr
        )
        sys.exit(2)
