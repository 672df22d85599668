"""Describe the names and signatures that a release offers, and compare two such descriptions.

    python surface.py CHECKOUT RELEASE.json

Run it in an environment that has that release installed. The file is never written again.

A name is `public` if it is in an `__all__`. Releases without these lists are held to what their
manual, examples and scaffolds show, and to what their packages export. A name is `copied` if a
shipped model or rule imports it, since users start from copies of those. Under `keys` stands every
other class of parameters, whose fields are the keys of a protocol's table or the options of `bind`.
"""

import ast
import dataclasses
import importlib
import inspect
import json
import re
import sys
from importlib.metadata import entry_points
from pathlib import Path

import typer

# Objects of these classes reach users, although no example imports them.
RETURNED = re.compile(
    r"Plan|Predictions|Dendritic(Capacity|Fit|SaddlePoint)"
    r"|(Tempotron|Dendritic|Recurrent|Spiking)Binding"
)
# Users read these, and no release has said how to build one.
BUILT_BY_US = re.compile(r"Result|SweepResult|Plan|\w+Binding")
# The manual describes these modules as a whole.
DESCRIBED = ("contracts", "testing", "theory.extremes", "theory.tempotron", "measures.decoding")


def find(module, name):
    """Return what `from module import name` gives."""
    return getattr(__import__(module, fromlist=[name]), name)


def signature_of(function):
    """Return the parameters as Python writes them, with `=` after those that have a default."""
    try:
        parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    except (TypeError, ValueError):
        return None
    written = []
    for parameter in parameters:
        prefix = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":"}
        default = "" if parameter.default is parameter.empty else "="
        written.append(prefix.get(parameter.kind.name, "") + parameter.name + default)
    return " ".join(written)


def _fields_of(cls):
    if hasattr(cls, "model_fields"):
        return list(cls.model_fields)
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", ()))


def _constructor_of(cls):
    if BUILT_BY_US.fullmatch(cls.__name__):
        return None
    if not hasattr(cls, "model_fields"):
        return signature_of(cls)
    fields = cls.model_fields.items()
    return " ".join(f":{name}{'' if field.is_required() else '='}" for name, field in fields)


def describe(value):
    """Return the signature of a function, or a class's signature, members and abstract methods."""
    if not isinstance(value, type):
        is_function = inspect.isfunction(getattr(value, "py_func", value))
        return {"signature": signature_of(value)} if is_function else {}
    members = dict.fromkeys(_fields_of(value))
    for base in reversed(value.__mro__):
        if base.__module__.startswith("spikeplast"):
            for name, member in vars(base).items():
                if name.startswith(("_", "model_")):
                    continue
                is_method = inspect.isfunction(getattr(member, "__func__", member))
                members[name] = signature_of(getattr(value, name)) if is_method else None
                if isinstance(member, property) and member.fset:
                    members[f"{name} (assignable)"] = None
    return {
        "signature": _constructor_of(value),
        "members": members,
        "abstract": sorted(getattr(value, "__abstractmethods__", ())),
    }


def signature_breaks(old, new):
    """Yield each way in which a call that fitted the old signature does not fit the new one."""
    if old is None:
        return
    if new is None:
        yield "can no longer be called"
        return
    old = old.split()
    new = new.split()
    for position, (before, now) in enumerate(zip(old, new, strict=False)):
        if before.rstrip("=") == "_" and now[0] not in "*:":
            old[position] = before.replace("_", now.rstrip("="))
    old_by_position, new_by_position = (
        [each.rstrip("=") for each in parameters if each[0] not in "*:"]
        for parameters in (old, new)
    )
    stars = {each.count("*") for each in new}
    if new_by_position[: len(old_by_position)] != old_by_position and not {1, 2} <= stars:
        yield f"took {old_by_position} by position, and now takes {new_by_position}"
    if not {each.count("*") for each in old} - {0} <= stars:
        yield "no longer takes any number of arguments"
    names = {each.strip(":=") for each in new}
    for each in old:
        if each[0] == ":" and each.strip(":=") not in names and 2 not in stars:
            yield f"lost the argument {each.strip(':=')}"
    required = {each.lstrip(":") for each in old if not each.endswith("=")}
    for each in new:
        if each[0] != "*" and not each.endswith("=") and each.lstrip(":") not in required:
            yield f"newly requires {each.lstrip(':')}"


def breaks(old, value):
    """Yield each way in which a value no longer offers what its old description did."""
    new = describe(value)
    yield from signature_breaks(old.get("signature"), new.get("signature"))
    for name, signature in old.get("members", {}).items():
        if name in new.get("members", {}):
            for each in signature_breaks(signature, new["members"][name]):
                yield f"{name} {each}"
        elif not hasattr(value, name):
            yield f"lost {name}"
    if "abstract" in old:
        for name in sorted(set(new.get("abstract", ())) - set(old["abstract"])):
            yield f"asks its subclasses for {name}"


def commands():
    """Return the arguments and flags of each command, and whether each is required."""
    module = importlib.import_module("spikeplast.cli")
    app = getattr(module, "app", None) or find("spikeplast.cli.commands", "app")
    return {
        name: {flag: each.required for each in command.params for flag in each.opts}
        for name, command in typer.main.get_command(app).commands.items()
    }


def _texts(checkout, *patterns):
    return [path.read_text("utf-8") for each in patterns for path in sorted(checkout.glob(each))]


def _imported(texts):
    statements = r"^\s*from (spikeplast[\w.]*) import (\([^)]*\)|.+)"
    for text in texts:
        for module, names in re.findall(statements, text, re.M):
            for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names)):
                yield module, name


def _named_in_prose(texts):
    for path in {each for text in texts for each in re.findall(r"spikeplast(?:\.\w+)+", text)}:
        module, _, name = path.rpartition(".")
        try:
            find(module, name)
        except (ImportError, AttributeError):
            continue  # an entry point's group, or a file
        yield module, name


def modules_in(checkout):
    for folder in ("spikeplast", "models", "plugins"):
        for path in sorted((checkout / folder).rglob("*.py")):
            parts = ("spikeplast", *path.relative_to(checkout).with_suffix("").parts)
            name = ".".join(parts[parts[1] == "spikeplast" :]).removesuffix(".__init__")
            if not name.endswith("__main__"):
                yield name, path


def _exported(checkout):
    for module, path in modules_in(checkout):
        yield from (
            (module, name) for name in vars(importlib.import_module(module)).get("__all__", ())
        )
        is_described = module.removeprefix("spikeplast.") in DESCRIBED
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and (path.name == "__init__.py" or is_described):
                yield from ((module, each.name) for each in node.names if each.asname == each.name)
            elif isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name[0] != "_":
                is_rule_class = path.parent.name == "plugins" and isinstance(node, ast.ClassDef)
                is_rule_class = is_rule_class and hasattr(find(module, node.name), "max_epochs")
                if is_described or is_rule_class or RETURNED.fullmatch(node.name):
                    yield module, node.name


def _parameter_classes(checkout):
    base = find("spikeplast.parameters", "Parameters")
    for module, _ in modules_in(checkout):
        for name, value in vars(importlib.import_module(module)).items():
            is_own = isinstance(value, type) and value.__module__ == module
            if is_own and issubclass(value, base) and name[0] != "_" and value.model_fields:
                yield module, name


def _as_used(name, description, code):
    """Keep the members that the code mentions, and call arguments `_` unless it names them."""

    def unnamed(signature):
        def hide(match):
            return match[0] if re.search(rf"\b{match[0]}=", code) else "_"

        return signature and re.sub(r"(?<![:*\w])\w+", hide, signature)

    used = description | {"signature": unnamed(description.get("signature"))}
    if "members" in description:
        members = description["members"].items()
        mentioned = set(re.findall(r"(?:(?<!self)\.|def )(\w+)", code))
        if re.search(rf"^class .*\b{name}\b", code, re.M):
            mentioned |= set(re.findall(r"self\.(\w+)", code))
        used["members"] = {key: unnamed(value) for key, value in members if key in mentioned}
        if not re.search(rf"\b{name}[()]", code):
            used["signature"] = None
    return used


def surface_of(checkout):
    manual = _texts(checkout, "README.md", "docs/*.md", "examples/*.py", "spikeplast/**/*.template")
    public = {*_imported(manual), *_named_in_prose(manual), *_exported(checkout)}
    groups = {
        kind: {each.name: each for each in entry_points(group=f"spikeplast.{kind}")}
        for kind in ("models", "rules", "measures")
    }
    public |= {(each.module, each.attr) for group in groups.values() for each in group.values()}

    known = [find(*each) for each in public if isinstance(find(*each), type)]
    shipped = _texts(checkout, "models/**/*.py", "plugins/*.py")
    copied = {
        f"{module}:{name}": _as_used(name, describe(find(module, name)), "\n".join(shipped))
        for module, name in sorted(set(_imported(shipped)) - public)
    }
    return {
        "public": {
            f"{module}:{name}": describe(find(module, name)) for module, name in sorted(public)
        },
        "copied": copied,
        "keys": {
            f"{module}:{name}": {"signature": _constructor_of(find(module, name))}
            for module, name in sorted(_parameter_classes(checkout))
            if find(module, name) not in known
        },
        "modules": [module for module, _ in modules_in(checkout)],
        "types": {kind: sorted(group) for kind, group in groups.items()},
        "commands": commands(),
    }


def main(checkout, file):
    """Write one line for each name."""
    sections = []
    for section, content in surface_of(Path(checkout)).items():
        if isinstance(content, dict):
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
            sections.append(f'"{section}": {{\n' + ",\n".join(lines) + "\n}")
        else:
            sections.append(f'"{section}": {json.dumps(content)}')
    Path(file).write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
