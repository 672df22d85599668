"""Build the manual as a site that needs no network: the README, these pages, and the API.

The pages stay plain Markdown, so what only Sphinx understands is added to a copy of them.
"""

import re
import shutil
import sys
from importlib.metadata import version
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import spikeplast as sp
from spikeplast import registry

ROOT = Path(__file__).parents[1]
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
CONFIGURATION = f"""
project, release, copyright = "spikeplast", "{version("spikeplast")}", "the spikeplast authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order, napoleon_use_ivar = "none", "bysource", True
default_role, smartquotes, toc_object_entries_show_parents = "literal", False, "hide"
html_theme, html_title, html_math_renderer = "furo", "spikeplast", "mathml"
html_static_path, html_css_files = ["static"], ["site.css"]
from __main__ import setup
"""
STYLE = """
.equation { overflow-x: auto; overflow-y: hidden; margin: 1em 0; }
table:has(th:nth-child(7)) { font-size: 0.8em; }
table:has(th:nth-child(7)) td:nth-child(2) { min-width: 15em; }
"""
MEMBERS = {
    "Result": "weights threshold state model rule data folds predictions spikes predict plot "
    "to_neo save",
    "SweepResult": "to_frame plot protocol_of",
    "Spikes": "from_events windowed select of_classes with_groups spikes_of summary",
    "Patterns": "from_array select of_classes",
}


def setup(app):
    """Write equations as MathML, which browsers draw with no script and no font of ours."""

    def inline(writer, node):
        writer.body.append(convert(node.astext()))
        raise nodes.SkipNode

    def block(writer, node):
        writer.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
        raise nodes.SkipNode

    app.add_html_math_renderer("mathml", (inline, None), (block, None))


def front_page():
    """The README, whose table of pages also becomes the sidebar."""
    text = (ROOT / "README.md").read_text("utf-8").replace("(docs/", "(")
    table = text.partition("## Manual")[2]
    for topic, links in re.findall(r"^\| (.+?) \| (\[.*) \|$", table, re.M):
        pages = "\n".join(re.findall(r"\((\S+)\.md\)", links))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {topic}\n{pages}\n```\n"
    return text + "\n```{toctree}\n:hidden:\n:caption: look up\napi\nCONTRIBUTING\n```\n"


def _class(path, members=""):
    listed = f"\n   :members: {members.replace(' ', ', ')}" if members else ""
    return f".. autoclass:: {path}{listed}"


def api_page():
    names = sorted(sp.__all__)
    sections = {
        "Functions": [f".. autofunction:: spikeplast.{n}" for n in names if n.islower()],
        "Data and results": [
            *(_class(f"spikeplast.{n}", MEMBERS.get(n, "")) for n in names if not n.islower()),
            _class("spikeplast.pipeline.predictions.Predictions", "to_frame"),
            _class("spikeplast.estimators.TempotronClassifier", "fit predict predict_proba"),
        ],
    }
    for kind in registry.BASES:
        ours = [c for c in registry.catalogue(kind)[0].values() if "spikeplast." in c.__module__]
        sections[f"{kind.capitalize()}s"] = [_class(f"{c.__module__}.{c.__name__}") for c in ours]
    dendritic = "dendritic_capacity", "dendritic_saddle_point", "fit_dendritic_weights"
    modules = "spikeplast.theory.tempotron", "spikeplast.theory.extremes"
    sections["Theory"] = [
        *(f".. automodule:: {module}\n   :members:" for module in modules),
        *(f".. autofunction:: spikeplast.theory.{name}" for name in dendritic),
    ]
    parts = [f"{title}\n{'-' * len(title)}\n\n" + "\n\n".join(s) for title, s in sections.items()]
    return "\n\n".join(["API reference\n=============", *parts]) + "\n"


def main():
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs" / "figures", SOURCE / "figures")
    shutil.copytree(ROOT / "examples", SOURCE / "examples")
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, SOURCE)
    (SOURCE / "static").mkdir()
    files = {
        page.name: page.read_text("utf-8").replace("](../", "](").replace("](docs/", "](")
        for page in (*(ROOT / "docs").glob("*.md"), ROOT / "CONTRIBUTING.md")
    }
    files |= {"index.md": front_page(), "api.rst": api_page(), "conf.py": CONFIGURATION}
    for name, text in (files | {"static/site.css": STYLE}).items():
        (SOURCE / name).write_text(text, "utf-8")
    app = Sphinx(
        SOURCE, SOURCE, SITE, SOURCE / ".doctrees", "html", status=None, warningiserror=True
    )
    app.build()
    print(SITE / "index.html")
    return app.statuscode


if __name__ == "__main__":
    sys.exit(main())
