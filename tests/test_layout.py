"""The shape of the package: who imports whom, and what gets installed."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imported_by(path):
    package = ["spikeplast", *path.relative_to(ROOT).parts[:-1]]
    package = package[1:] if package[1] == "spikeplast" else package
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            module = [*base, node.module] if node.module else base
            yield from (".".join([*module, alias.name]) for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [("spikeplast", ["models", "plugins"]), ("models", ["plugins"]), ("plugins", ["models"])],
)
def test_imports_point_one_way(folder, forbidden):
    prefixes = tuple(prefix + name for name in forbidden for prefix in ("", "spikeplast."))
    imports = [(path, name) for path in (ROOT / folder).rglob("*.py") for name in imported_by(path)]
    assert any(name.startswith("spikeplast.") for _, name in imports)
    assert [(path, name) for path, name in imports if name.startswith(prefixes)] == []


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(("spikeplast", *path.parent.relative_to(ROOT).parts)).replace(
            "spikeplast.spikeplast", "spikeplast"
        )
        for folder in ("spikeplast", "models", "plugins", "protocols")
        for path in (ROOT / folder).rglob("__init__.py")
    }
    assert set(listed) == found


def test_help_loads_no_heavy_package():
    command = [sys.executable, "-X", "importtime", "-m", "spikeplast", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"brian2", "numba", "numpy", "neo", "matplotlib"}
