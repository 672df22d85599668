"""Other versions and settings of NumPy and numba work, or say why not."""

import os
import subprocess
import sys

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.backends import cache, jit, numba_support
from spikeplast.io.write.npz import write_arrays
from spikeplast.models import DiscreteTempotron
from spikeplast.plugins import BPI

PATTERNS = sp.Patterns.from_array(np.random.default_rng(0).random((9, 20, 3)) < 0.3, [0, 1, 2] * 3)


def test_arrays_are_stored_under_any_name_and_never_as_a_pickle(tmp_path):
    arrays = {"file": np.arange(3), "allow_pickle": np.array(0.5)}
    write_arrays(tmp_path / "a.npz", arrays)
    with np.load(tmp_path / "a.npz") as stored:
        np.testing.assert_equal(dict(stored), arrays)
    with pytest.raises(ValueError, match="Object arrays"):
        write_arrays(tmp_path / "b.npz", {"weights": np.array([{}])})


def test_the_state_has_no_stray_array_and_an_earlier_one_with_it_predicts(tmp_path):
    result = sp.train(
        DiscreteTempotron(), BPI(max_epochs=3), PATTERNS, record=sp.Record(n_trials=0)
    )
    folder = result.save(tmp_path / "run")
    with np.load(folder / "state.npz") as stored:
        assert set(stored) == {"weights", "threshold", "hidden"}
    write_arrays(folder / "state.npz", result.state | {"allow_pickle": np.array(False)})
    np.testing.assert_array_equal(sp.predict(folder, PATTERNS)["peak"], result.predictions["peak"])


@pytest.mark.parametrize(
    ("setting", "change", "message"),
    [
        ("1", "pass", "NUMBA_DISABLE_JIT is set"),
        ("0", "import numba.core.caching as c; del c.FunctionCache", "cannot compile with numba"),
    ],
    ids=["switched off", "a class has moved"],
)
def test_a_numba_that_cannot_compile_is_explained_in_a_line(tmp_path, setting, change, message):
    program = f"{change}; import spikeplast.cli; spikeplast.cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "run", "quickstart", "--set", "size=tiny"],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DISABLE_JIT": setting},
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, message in line) == (2, True)


def test_numba_is_blamed_for_its_own_changes_only(monkeypatch):
    class Own(BPI):
        @staticmethod
        def update(rule, event, rng, weights, hidden):
            hidden[0] = rule.h_max

    with pytest.raises(TypeError, match="argument"), numba_support.numba_explained():
        jit.Linked(lambda: 0, 1)
    numba_support._use_internals.cache_clear()
    monkeypatch.setattr(cache.caching.FunctionCache, "__init__", lambda self: None)
    with pytest.raises(sp.InputError, match=r"cannot compile with numba .*pip install"):
        sp.train(DiscreteTempotron(), Own(), PATTERNS)


@pytest.mark.parametrize("command", ["run", "check", "predict", "export", "list", "new-plugin"])
def test_each_command_has_its_help(cli, command):
    code, out, _ = cli(command, "--help")
    assert (code, f"{command} [OPTIONS]" in out) == (0, True)
