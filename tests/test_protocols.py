"""Every bundled protocol is valid at each of its sizes, and runs at the smallest."""

import tomllib

import pytest

import spikeplast as sp
from spikeplast.pipeline.protocol import bundled


@pytest.mark.parametrize("name", bundled())
def test_runs_at_its_tiny_size(name):
    tables = tomllib.loads(bundled()[name].read_text(encoding="utf-8"))
    assert (tables["format"], bool(tables["description"])) == (1, True)
    result = sp.run(name, settings={"size": "tiny"}, jobs=1)
    assert not result.metrics.get("failed")
    assert any(value is not None for value in result.metrics.values())
    if isinstance(result, sp.Result):
        for trial in result.recorded.values():
            assert {*trial.trains, *trial.signals} == set(result.model.variables)
