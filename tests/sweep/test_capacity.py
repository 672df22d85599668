"""The capacity search, against outcomes whose midpoint is known."""

import contextlib
import json
import math
from pathlib import Path

import numpy as np
import pytest

from spikeplast.sweep.capacity import Capacity, Search
from spikeplast.sweep.workers.executors import Executor
from spikeplast.sweep.workers.request import RequestRunner

pytestmark = pytest.mark.usefixtures("no_figures")


def searched(chance, rng, **options):
    search, loads = Search(Capacity(**options)), []
    while runs := search.next_round():
        for load, _ in runs:
            search.record(load, bool(rng.random() < chance(load)))
            loads.append(load)
    return search.estimate(), np.array(loads)


@pytest.mark.parametrize(
    "curve",
    [lambda z: 1 / (1 + math.exp(z)), lambda z: 2 ** -math.exp(z)],
    ids=["logistic", "lopsided"],
)
def test_intervals_hold_the_true_capacity_and_runs_gather_near_it(curve):
    rng = np.random.default_rng(0)
    held, widths, near = [], [], []
    for truth in rng.uniform(0.5, 0.85, 100):
        (_, low, high), loads = searched(
            lambda load, truth=truth: curve(math.log(load / truth) / 0.03), rng, low=0.3, high=1.2
        )
        assert len(loads) == 40
        held.append(low <= truth <= high)
        widths.append((high - low) / truth)
        near.append(np.mean(abs(loads / truth - 1) < 0.1))
    # Of 100 true 95% intervals, fewer than 88 hold once in 700 times.
    assert sum(held) >= 88
    assert np.median(widths) < 0.1
    assert np.mean(near) > 0.7


def test_a_capacity_outside_the_range_is_given_as_a_bound():
    rng = np.random.default_rng(0)
    above, loads = searched(lambda load: 1, rng, low=0.5, high=1)
    assert (above.capacity, above.capacity_high, loads.max()) == (None, None, 1)
    assert 0.95 < above.capacity_low <= 1
    below, loads = searched(lambda load: 0, rng, low=0.5, high=1)
    assert (below.capacity, below.capacity_low, loads.min()) == (None, None, 0.5)


@pytest.fixture
def search(study):
    """The probe's metric `light` is true below the load that is its `value`."""
    study.write(
        rule={"type": "bpi", "max_epochs": 1},
        sweep={"measure.probe.value": [0.3, 0.6, 5]},
        capacity={"low": 0.1, "high": 1, "runs": 24, "metric": "light"},
    )
    return study


class LastFirst(Executor):
    """Like several workers, it has many runs at once, and ends them in another order."""

    most_submitted = 7

    def __init__(self):
        self.waiting, self.runner = [], RequestRunner()

    def submit(self, request, reply):
        self.waiting.append((request, reply))

    def reason_to_wait(self):
        request, reply = self.waiting.pop()
        reply(lambda: self.runner.run(request))


def test_each_point_gets_its_own_search(search, cli, monkeypatch):
    code, out, _ = cli("run", "study.toml", "--jobs", "1", "--out", "out")
    assert code == 0
    assert "above 1" in out or "above 0.9" in out
    first, second, _ = json.loads(Path("out/result.json").read_text())["metrics"]["capacities"]
    for line, truth in ((first, 0.3), (second, 0.6)):
        # A sheer step can be placed only between two loads tried, which are 3% apart here.
        assert line["capacity"] == pytest.approx(truth, rel=0.03)
        assert line["capacity_low"] < line["capacity"] < line["capacity_high"] < 1.1 * truth
    rows = search.untimed("out")
    assert len({row["seed"] for row in rows}) == len(rows) == 72
    monkeypatch.setattr("spikeplast.sweep.schedule._POLL_SECONDS", 0)
    monkeypatch.setattr(
        "spikeplast.sweep.runner.local", lambda jobs: contextlib.nullcontext(LastFirst())
    )
    assert search.untimed(search.run().rows) == search.untimed(search.run(out="out").rows)


def test_the_best_value_has_the_highest_capacity(search):
    settings = {"capacity.best": "measure.probe.value", "sweep.model.n_bins": [2, 3]}
    settings["capacity.runs"] = 12
    result = search.run(settings=settings | {"sweep.measure.probe.value": [0.3, 0.6, 0.2]})
    assert [(b["model.n_bins"], b["measure.probe.value"]) for b in result.best] == [
        (2, 0.6),
        (3, 0.6),
    ]


def test_a_search_that_met_failures_ends_like_an_undisturbed_one(search):
    search.write(sweep={"measure.probe.value": [0.3]})
    Path("fail-0.3").touch()
    assert search.run(out="out").summary[0]["capacity"] is None
    Path("fail-0.3").unlink()
    assert search.untimed(search.run(out="out").rows) == search.untimed(search.run().rows)


def test_a_wrong_metric_stops_the_search_at_its_first_run(search, cli):
    code, _, err = cli("run", "study.toml", "--jobs", "1", "--set", "capacity.metric=lite")
    assert code == 2
    assert "did you mean 'light'" in err
    assert len(search.log("ended")) == 1
    assert not Path("runs/study").exists()
