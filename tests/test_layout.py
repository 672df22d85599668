"""The shape of the package: who imports whom, and what gets installed."""

import ast
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from spikeplast import contracts, old_paths

ROOT = Path(__file__).parents[1]

# From the top down, as in docs/architecture.md.
LAYERS = [
    "__main__ cli",
    "__init__ old_paths api estimators testing",
    "measures sweep",
    "pipeline",
    "models plugins",
    "binding solvers theory",
    "families",
    "io.write",
    "io.read",
    "io.text io",
    "backends",
    "contracts plots random_data",
    "registry",
    "data",
    "errors arrays units seeds parameters limits display psp",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts[parts[0] == "spikeplast" :]).removesuffix(".__init__")


FILES = {
    module_name(path): path
    for folder in ("spikeplast", "models", "plugins")
    for path in (ROOT / folder).rglob("*.py")
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def imported_names(source, package):
    """Yield what every import statement names, also in functions and under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def imports_of(name):
    path = FILES[name]
    package = f"spikeplast.{module_name(path.with_name('x.py'))}".rpartition(".")[0]
    return set(imported_names(path.read_text(encoding="utf-8"), package))


def own_module(imported):
    """Return the file that an import leads to; an old path leads to none."""
    name = imported.removeprefix("spikeplast").lstrip(".")
    return name if name in FILES else name.rpartition(".")[0] or "__init__"


GRAPH = {
    name: {own_module(each) for each in imports_of(name) if each.split(".")[0] == "spikeplast"}
    for name in FILES
}
EDGES = [(name, target) for name, targets in GRAPH.items() for target in targets]


def depth(name):
    return DEPTH.get(".".join(name.split(".")[:2]), DEPTH[name.split(".")[0]])


def test_late_and_typing_imports_are_seen():
    source = "if TYPE_CHECKING:\n    from ..b import c\ndef f():\n    import d.e\n"
    assert set(imported_names(source, "top.a")) == {"top.b.c", "d.e"}
    assert ("models.tempotron.model", "models.tempotron.training") in EDGES


def test_no_import_uses_an_old_path():
    assert [edge for edge in EDGES if edge[1] not in FILES] == []


def test_no_import_points_up():
    assert [(name, target) for name, target in EDGES if depth(target) < depth(name)] == []


def test_no_imports_form_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(FILES)


def test_models_plugins_and_families_stay_apart():
    def part(name):
        """Name the folder that only its own files may import, if the module is in one."""
        return re.match(r"(models|plugins)?", name)[0]

    def family(name):
        return re.match(r"((families|binding)\.(tempotron|dendritic|recurrent|spiking))?", name)[3]

    assert [edge for edge in EDGES if part(edge[1]) not in ("", part(edge[0]))] == []
    within = [edge for edge in EDGES if edge[0].startswith(("families", "binding"))]
    assert [edge for edge in within if family(edge[1]) not in (None, family(edge[0]))] == []


def nodes(kind):
    """Yield each syntax node of this kind in the source, with the name of its module."""
    for name, tree in TREES.items():
        yield from ((name, node) for node in ast.walk(tree) if isinstance(node, kind))


def test_only_the_binding_layer_and_the_brian2_models_import_brian2_on_loading():
    def is_allowed(name):
        return name.startswith("binding") or name.endswith(("brian2_model", "backends.brian"))

    for name, tree in TREES.items():
        statements = [node for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom)]
        imported = imported_names("\n".join(map(ast.unparse, statements)), "a.b.c.d")
        assert is_allowed(name) or "brian2" not in {each.split(".")[0] for each in imported}, name


def test_only_the_registry_reads_entry_points():
    readers = [name for name in FILES if "importlib.metadata.entry_points" in imports_of(name)]
    assert readers == ["registry"]


def test_nothing_forks():
    calls = [(name, ast.unparse(node)) for name, node in nodes(ast.Call)]
    assert [call for call in calls if re.search(r"\bos\.fork|['\"]fork", call[1])] == []
    # These fork by default on Linux.
    forking = ("multiprocessing", "concurrent.futures.ProcessPoolExecutor")
    assert [name for name in FILES for each in imports_of(name) if each.startswith(forking)] == []


def test_no_class_name_has_two_meanings():
    names = Counter(node.name for _, node in nodes(ast.ClassDef) if node.name[0] != "_")
    assert [name for name, count in names.items() if count > 1] == []


def test_a_line_has_one_assignment_unless_it_swaps():
    def is_joint(node):
        target, value = node.targets[0], node.value
        if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
            return sorted(map(ast.unparse, target.elts)) != sorted(map(ast.unparse, value.elts))
        return len(node.targets) > 1

    assert [(name, node.lineno) for name, node in nodes(ast.Assign) if is_joint(node)] == []


def test_the_core_has_few_loose_files():
    assert len([path for path in (ROOT / "spikeplast").iterdir() if path.is_file()]) <= 16


def test_no_package_shadows_a_function():
    assert not set(importlib.import_module("spikeplast").__all__) & {*FILES, *old_paths.MOVED}


def test_backends_name_no_model_and_alone_use_numbas_internals():
    for name, path in FILES.items():
        text = path.read_text(encoding="utf-8")
        if name.startswith("backends"):
            assert not re.search("tempotron|dendrit|recurrent|hodgkin|belief", text, re.I), name
        else:
            assert not re.search(r"numba\.[a-z_]+ import|llvmlite|\b_nrt\b", text), name


def test_no_method_of_a_contract_takes_or_returns_any():
    tree = ast.parse(Path(contracts.__file__).read_text(encoding="utf-8"))
    methods = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    signatures = {m.name: ast.unparse(m.args) + ast.unparse(m.returns) for m in methods}
    assert "DataT" in signatures["prepare"]
    assert [name for name, text in signatures.items() if re.search(r"\bAny\b", text)] == []


@pytest.mark.parametrize(("old", "homes"), old_paths.MOVED.items())
def test_an_old_path_gives_the_same_objects(old, homes):
    module = importlib.import_module(f"spikeplast.{old}")
    home = importlib.import_module(f"spikeplast.{homes[-1]}")
    names = [name for name in vars(home) if name[0] != "_" and f"{old}.{name}" not in FILES]
    # A package gains its submodules as they are imported.
    names = [name for name in names if not inspect.ismodule(getattr(home, name))]
    assert all(getattr(module, name) is getattr(home, name) for name in names)


def test_a_moved_module_is_an_attribute_of_its_old_package():
    code = "import spikeplast.families as f; print(f.psp.PSP.__module__)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "spikeplast.psp"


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
    assert not loaded & {"brian2", "numba", "numpy", "neo", "matplotlib", "pandas"}
