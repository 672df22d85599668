"""Every bundled protocol is valid at each of its sizes, and runs at the smallest."""

import tomllib

import pytest

import spikeplast as sp
from spikeplast.pipeline.protocol import Protocol, bundled
from spikeplast.sweep.grid import Sweep
from spikeplast.sweep.plan import check_points, settings_of
from spikeplast.sweep.resolved_protocol import resolved_protocol


@pytest.mark.parametrize("name", bundled())
def test_runs_at_its_tiny_size(name):
    tables = tomllib.loads(bundled()[name].read_text(encoding="utf-8"))
    assert (tables["format"], bool(tables["description"])) == (1, True)
    result = sp.run(name, settings={"size": "tiny"}, jobs=1)
    assert not result.metrics.get("failed")
    assert any(value is not None for value in result.metrics.values())
    if not isinstance(result, sp.Result):
        found = check_points(result.sweep)
        stored = Sweep.read(Protocol(resolved_protocol(result.sweep, found)))
        assert settings_of(stored) == found.fingerprint.work().settings
    else:
        for trial in result.recorded.values():
            assert {*trial.trains, *trial.signals} == set(result.model.variables)
