"""Write a plugin package to start from."""

import importlib.util
import keyword
import re
from importlib import resources
from pathlib import Path
from string import Template

from spikeplast import registry
from spikeplast.errors import InputError

_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "example.toml": "example.toml",
    "rule.py": "src/$module/__init__.py",
    "test_rule.py": "tests/test_$module.py",
}


def new_plugin(folder: str | Path) -> Path:
    """Write a package with a working rule, named after its folder, which must be new."""
    folder = Path(folder)
    name = folder.name
    words = re.split("[-_]", name)
    names = {
        "name": name,
        "module": "_".join(words).lower(),
        "class_name": "".join(word[:1].upper() + word[1:] for word in words),
    }
    is_plain = re.fullmatch("[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name)
    if not is_plain or any(map(keyword.iskeyword, names.values())):
        raise InputError(f"{name!r} cannot name a package; use letters and hyphens, as in my-rule")
    if folder.exists():
        raise InputError(f"{folder} already exists; choose another name, or remove it")
    if name in registry.names("rule") or importlib.util.find_spec(names["module"]):
        raise InputError(f"a rule or package called {name!r} is installed; choose another name")
    try:
        for template, target in _FILES.items():
            text = resources.files(__name__).joinpath(f"{template}.template").read_text("utf-8")
            path = folder / Template(target).substitute(names)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(Template(text).substitute(names), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}; choose another") from None
    return folder
