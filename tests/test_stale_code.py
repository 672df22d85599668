"""An old rule is never run: not from the compile cache, and not by resuming its work."""

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest

import spikeplast as sp
from spikeplast.backends import cache, jit
from spikeplast.pipeline.fingerprint import Fingerprint
from spikeplast.pipeline.protocol import Protocol

RULE = """
import settings
from settings import *
from spikeplast.families.tempotron import TempotronRule

class Mine(TempotronRule):
    @staticmethod
    def update(rule, event, rng, weights):
        weights[0] = {}
"""
HELPER = "import numba\n{}\n@numba.njit{}\ndef value():\n    return {}\n"
OVERLOAD = """
from numba.extending import overload
def value(): pass
@overload(value)
def _value():
    return lambda: %s
"""
# What the rule says, and the module `settings` with a place for a number.
WAYS = {
    "constant": ("settings.RATE", "RATE = %s"),
    "imported constant": ("RATE", "RATE = %s"),
    "tuple": ("settings.RATES[1]", "RATES = (0.0, %s)"),
    "array": ("RATES[1500]", "import numpy\nRATES = numpy.zeros(3000)\nRATES[1500] = %s"),
    "named tuple": (
        "CONFIG.rate",
        "import collections\nCONFIG = collections.namedtuple('Config', 'rate')(%s)",
    ),
    "helper": ("settings.value()", HELPER.format("", "", "%s")),
    "helper's constant": ("value()", HELPER.format("RATE = %s", "", "RATE")),
    "helper with its own cache": (
        "value()",
        HELPER.format("import os\nRATE = float(os.environ['RATE'])", "(cache=True)", "RATE"),
    ),
    "closure": (
        "value()",
        "import numba\ndef make(x):\n    return numba.njit(lambda: x)\nvalue = make(%s)",
    ),
    "overload": ("value()", OVERLOAD),
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import a rule afresh, as a new process would, with the same cache on disk."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("settings", "mine"):
            sys.modules.pop(name, None)

    def load(expression, settings, number):
        monkeypatch.setenv("RATE", str(number))
        for name, text in ("mine", RULE.format(expression)), ("settings", settings):
            path, text = tmp_path / f"{name}.py", text.replace("%s", str(number))
            if not path.exists() or path.read_text() != text:
                path.write_text(text)
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("mine").Mine(max_epochs=1)

    yield load
    forget()


def weight(rule):
    data = sp.Patterns.from_array([[[1]]], [1])
    return sp.train(sp.models.DiscreteTempotron(threshold=1), rule, data).weights[0]


def fingerprint(rule):
    digest = Fingerprint()
    digest.add_data_and_code(Protocol({"model": {"type": "tempotron"}, "rule": rule}).experiment())
    return digest.work()


@pytest.mark.parametrize("way", WAYS)
def test_every_value_that_a_rule_reaches_counts(way, start):
    seen = []
    for number in (2.0, 30.0, 2.0):
        rule = start(*WAYS[way], number)
        seen.append(fingerprint(rule))
        assert weight(rule) == number
        assert fingerprint(rule) == seen[-1]
    assert seen[0] == seen[2] != seen[1]


@pytest.mark.parametrize("way", ["constant", "helper's constant"])
def test_a_constant_that_is_set_anew_in_a_notebook(way, start):
    rule = start(*WAYS[way], 2.0)
    before = weight(rule), fingerprint(rule)
    sys.modules["settings"].RATE = 7.0
    assert (before[0], weight(rule)) == (2, 7)
    assert fingerprint(rule) != before[1]
    assert weight(start(*WAYS[way], 7.0)) == 7


def test_an_edit_between_import_and_first_use(start, tmp_path):
    old = start("2.0", "", 0)
    (tmp_path / "mine.py").write_text(RULE.format("3.0"))
    assert weight(old) == 2
    loaded = fingerprint(old)
    new = start("3.0", "", 0)
    assert weight(new) == 3
    assert fingerprint(new) != loaded


def test_a_second_process_compiles_nothing(start, tmp_path):
    start(*WAYS["helper"], 2.0)
    script = (
        "import mine, numba, spikeplast as sp\n"
        "from spikeplast.models.tempotron import RandomSpikes\n"
        "with numba.core.event.install_recorder('numba:compile') as events:\n"
        "    data, rule = sp.Patterns.from_array([[[1]]], [1]), mine.Mine(max_epochs=1)\n"
        "    sp.train(sp.models.DiscreteTempotron(threshold=1), rule, data)\n"
        "    rule = sp.plugins.Gradient(max_epochs=1)\n"
        "    sp.train(sp.models.Tempotron(n_inputs=9), rule, RandomSpikes(load=1))\n"
        "print(len(events.buffer))"
    )
    counts = [
        int(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment))
        for environment in (os.environ | {"PYTHONHASHSEED": seed} for seed in "12")
    ]
    assert np.sign(counts).tolist() == [1, 0]


def test_a_cache_entry_that_cannot_be_read_is_compiled_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)

    def double(x):
        return 2 * x

    assert jit.kernel(double)(2) == 4
    (index,) = tmp_path.rglob("*.nbi")
    # As an entry does that names a class whose module is gone.
    index.write_bytes(pickle.dumps(numba.__version__) + b"cno_such_module\nMoved\n.")
    assert jit.kernel(double)(3) == 6
    again = jit.kernel(double)
    assert again(4) == 8 and again.stats.cache_hits


def test_a_cache_folder_that_forbids_writing_is_tried_once(tmp_path, monkeypatch):
    """On Windows, tempfile takes a PermissionError for a name in use, and tries the next name."""
    forbidden, usable = tmp_path / "forbidden" / "spikeplast", tmp_path / "temporary"
    real_open, refused = os.open, []

    def open_elsewhere(path, *arguments, **options):
        if Path(path).is_relative_to(forbidden):
            refused.append(path)
            raise PermissionError(path)
        return real_open(path, *arguments, **options)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(forbidden.parent))
    monkeypatch.setattr(os, "open", open_elsewhere)
    monkeypatch.setattr(tempfile, "gettempdir", lambda: str(usable))
    for name in ("TemporaryFile", "NamedTemporaryFile", "mkstemp", "mkdtemp"):
        monkeypatch.setattr(tempfile, name, lambda *_, **__: pytest.fail("this hangs on Windows"))
    folder = cache.cache_folder.__wrapped__()
    assert (folder.parent, list(folder.iterdir()), len(refused)) == (usable, [], 1)
