"""Fixtures for every test."""

import re
import runpy
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

import spikeplast as sp
from spikeplast.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
