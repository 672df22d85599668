"""The scripts in examples/ run, and learn what they say."""

import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"

# The range of each percentage that a script prints, in its order.
EXPECTED = {
    "attractor_memory.py": [(90, 100), (0, 10)],
    "capacity_curve.py": [(90, 100), *[(0, 100)] * 4, (0, 10)],
    "decode_recording.py": [(90, 100), (30, 70)],
    "own_rule.py": [(100, 100), (100, 100)],
    "spoken_digits.py": [(90, 100)],
    "stdp_pattern.py": [(95, 100), (0, 1)],
}


def test_every_script_is_tested():
    # The reservoir is among the tests of the bindings.
    assert {path.name for path in EXAMPLES.glob("*.py")} == {*EXPECTED, "reservoir.py"}


@pytest.mark.parametrize("name", EXPECTED)
def test_script(name, cli, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    printed = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    for share, (least, most) in zip(printed, EXPECTED[name], strict=True):
        assert least <= share <= most
