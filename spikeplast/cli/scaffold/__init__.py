"""Write a plugin package to start from."""

import importlib.util
import keyword
import re
from importlib import resources
from pathlib import Path
from string import Template

from spikeplast import registry
from spikeplast.errors import InputError, suggest

_FAMILIES = ("tempotron", "spiking", "dendritic", "recurrent")


def new_plugin(folder: str | Path, kind: str = "rule", family: str | None = None) -> Path:
    """Write a working rule, model or measure as a package, named after its new folder."""
    files = _files_of(kind, family)
    folder = Path(folder)
    name = folder.name
    words = re.split("[-_]", name)
    names = {
        "name": name,
        "kind": kind,
        "module": "_".join(words).lower(),
        "class_name": "".join(word[:1].upper() + word[1:] for word in words),
    }
    is_plain = re.fullmatch("[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name)
    if not is_plain or any(map(keyword.iskeyword, names.values())):
        raise InputError(f"{name!r} cannot name a package; use letters and hyphens, as in my-rule")
    if folder.exists():
        raise InputError(f"{folder} already exists; choose another name, or remove it")
    is_taken = any(name in registry.names(each) for each in registry.BASES)
    if is_taken or importlib.util.find_spec(names["module"]):
        raise InputError(f"a plugin or package called {name!r} is installed; choose another name")
    try:
        for target, templates in files.items():
            parts = (resources.files(__name__) / f"{each}.template" for each in templates.split())
            text = "".join(part.read_text("utf-8") for part in parts)
            path = folder / Template(target).substitute(names)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(Template(text).substitute(names), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}; choose another") from None
    return folder


def _files_of(kind: str, family: str | None) -> dict[str, str]:
    """Return the templates that each file is made of."""
    if kind not in registry.BASES:
        raise InputError(f"--kind {kind}: unknown; {suggest(kind, registry.BASES)}")
    if family is not None and kind != "rule":
        raise InputError(f"--family is for a rule; leave it out for a {kind}")
    if family not in (None, *_FAMILIES):
        raise InputError(f"--family {family}: unknown; {suggest(family, _FAMILIES)}")
    stem = family or (_FAMILIES[0] if kind == "rule" else kind)
    tests = "contract" if stem in ("dendritic", "recurrent") else stem
    return {
        "pyproject.toml": "pyproject.toml" + " model_rule.toml" * (kind == "model"),
        "README.md": "README.md",
        "example.toml": f"{stem}.toml",
        "src/$module/__init__.py": f"{stem}.py",
        "tests/test_$module.py": f"{tests}_test.py",
    }
