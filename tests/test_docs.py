"""The manual's examples run, its links lead somewhere, and its reference matches the code.

Each page runs from top to bottom in a scratch folder: `python` blocks in one namespace, `toml`
blocks that are whole protocols, and the `spikeplast` commands of `console` blocks. A `toml` block
that begins with a file name in a comment is saved under that name instead.
"""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import spikeplast as sp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [
        (language, text)
        for language, text in blocks
        if language in ("python", "console") or (language == "toml" and "format = 1" in text)
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(cli, page):
    namespace = {}
    for number, (language, text) in enumerate(examples(page)):
        if language == "python":
            Path(f"example_{number}.py").write_text(text, "utf-8")
            namespace = runpy.run_path(f"example_{number}.py", namespace, "__main__")
        elif language == "console":
            for command in re.findall(r"^\$ spikeplast (.*)", text, re.MULTILINE):
                outcome = cli(*shlex.split(command, comments=True))
                assert outcome.code == 0, outcome.err
        elif named := re.match(r"# (\S+\.toml)", text):
            Path(named[1]).write_text(text, "utf-8")
        else:
            Path("example.toml").write_text(text, "utf-8")
            assert not sp.run("example.toml", jobs=1).metrics.get("failed")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_reference_is_current():
    expected = runpy.run_path(str(ROOT / "docs" / "reference.py"))["page"]()
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == expected, "run `make reference`"
