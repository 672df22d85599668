"""Fixtures for every test."""

import gc
import re
import runpy
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from matplotlib.figure import Figure

import spikeplast as sp
from spikeplast.cli import main
from spikeplast.io.write import report

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# Imports and compilation create millions of objects that stay.
gc.set_threshold(200_000)


@pytest.fixture(scope="session")
def rendered_figures():
    return set()


@pytest.fixture(autouse=True)
def few_renderings(request, monkeypatch, rendered_figures):
    """Every figure is built, but unless a test is marked `renders`, only the first of a kind is
    turned into pixels, which takes most of the time of writing a run folder."""
    if request.node.get_closest_marker("renders"):
        return
    render = report.save_figure

    def save_figure(plot, path):
        function = getattr(plot, "func", plot)
        kind = path.name, function.__module__, function.__qualname__
        if kind not in rendered_figures:
            rendered_figures.add(kind)
            return render(plot, path)
        plot(Figure())
        return path.touch()

    monkeypatch.setattr(report, "save_figure", save_figure)


@pytest.fixture(autouse=True)
def usual_default_clock():
    """Examples are scripts, and may change Brian2's time step for the whole process."""
    yield
    if "brian2" in sys.modules:
        brian2 = sys.modules["brian2"]
        brian2.all_devices["runtime"].defaultclock.dt = 0.1 * brian2.ms


@pytest.fixture(autouse=True)
def quick_garbage_collection():
    """Brian2 collects garbage in every run. This spares it the objects of all earlier tests."""
    gc.freeze()


class Exit(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        monkeypatch.setattr(sys, "argv", ["spikeplast", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Exit(stopped.value.code or 0, *capsys.readouterr())

    return invoke


@pytest.fixture
def run_examples(cli):
    """Run a page of the manual from top to bottom.

    That is its `python` blocks in one namespace, the `toml` blocks that are whole protocols, and
    the `spikeplast` commands of `console` blocks. A `toml` block that begins with a file name in a
    comment is saved under that name instead.
    """

    def run(page):
        blocks = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)
        namespace = {}
        for number, (language, text) in enumerate(blocks):
            if language == "python":
                Path(f"example_{number}.py").write_text(text, "utf-8")
                namespace = runpy.run_path(f"example_{number}.py", namespace, "__main__")
            elif language == "console":
                for command in re.findall(r"^\$ spikeplast (.*)", text, re.M):
                    outcome = cli(*shlex.split(command, comments=True))
                    assert outcome.code == 0, outcome.err
            elif language == "toml" and "format = 1" in text:
                if named := re.match(r"# (\S+\.toml)", text):
                    Path(named[1]).write_text(text, "utf-8")
                else:
                    Path("example.toml").write_text(text, "utf-8")
                    assert not sp.run("example.toml", jobs=1).metrics.get("failed")

    return run


@pytest.fixture(scope="session")
def recordings():
    """The folder of public recordings, which are under their own licences and not included."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not in ../shared/data")
    return folder
