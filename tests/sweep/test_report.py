"""The table, the summary and the figures."""

import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import spikeplast as sp
from spikeplast.pipeline.progress import counting_runs
from spikeplast.sweep.report_figures import plots
from spikeplast.sweep.summary import means


def drawn(result, name):
    figure = Figure()
    plots(result)[name](figure)
    return figure.axes[0]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_the_summary_agrees_with_scipy(study):
    study.write(sweep={"repeats": 9, "data.load": [0.3, 0.9]})
    result = study.run()
    for line, rows in zip(result.summary, (result.rows[:9], result.rows[9:]), strict=True):
        draws = [row["draw"] for row in rows]
        interval = stats.ttest_1samp(draws, 0).confidence_interval()
        assert line["draw"] == pytest.approx(np.mean(draws))
        assert (line["draw_low"], line["draw_high"]) == pytest.approx(interval)
        solved = stats.binomtest(sum(row["solved"] for row in rows), 9)
        interval = solved.proportion_ci(method="wilson")
        assert (line["solved_low"], line["solved_high"]) == pytest.approx(interval, abs=1e-6)


def test_curves_have_the_means_their_intervals_and_the_theory_line(study):
    study.write(sweep={"repeats": 3, "rule.h_max": [3, 7], "data.load": [0.6, 0.2]})
    result = study.run()
    assert list(plots(result))[:3] == ["solved", "epochs", "train-error"]
    axes = drawn(result, "draw")
    assert axes.get_xlabel() == r"load $\alpha$"
    assert legend(axes) == [r"$h_\mathrm{max}$ = 3", r"$h_\mathrm{max}$ = 7", "capacity in theory"]
    high, low = result.summary[:2]
    assert axes.lines[0].get_xydata().tolist() == [[0.2, low["draw"]], [0.6, high["draw"]]]
    bar = axes.collections[0].get_segments()[0]
    assert bar[:, 1].tolist() == [low["draw_low"], low["draw_high"]]
    single = sp.run(result.protocol_of(result.rows[0]))
    assert axes.lines[1].get_xdata()[0] == single.model.theory(single.experiment.source)["capacity"]


def test_a_distant_theory_does_not_squeeze_the_data(study):
    capacity = {"low": 0.02, "high": 0.2, "runs": 12, "metric": "light"}
    study.write(capacity=capacity, sweep={"measure.probe.value": [0.05, 0.1]})
    result = study.run()
    assert drawn(result, "capacity").get_yscale() == "log"
    against_load = drawn(result, "light")
    assert against_load.get_xlim()[1] < 0.25
    assert legend(against_load)[-1] == f"capacity in theory: {result.theory[1]['capacity']:.3g}"


def test_linked_settings_make_one_curve_and_units_go_on_the_axis(study):
    cases = [{"model.tau_m": f"{4 * k} ms", "model.tau_s": f"{k} ms"} for k in (1, 2, 3)]
    study.write(sweep={"case": cases})
    axes = drawn(study.run(), "draw")
    assert axes.get_xlabel() == r"membrane time constant $\tau_m$ (ms)"
    assert [list(line.get_xdata()) for line in axes.lines] == [[4, 8, 12]]


def test_a_search_draws_capacity_and_the_best_value(study):
    capacity = {"low": 0.1, "high": 1, "runs": 8, "best": "rule.h_max"}
    study.write(
        capacity=capacity,
        sweep={"model.n_inputs": [60, 80], "rule.h_max": [3, 5], "plot": ["solved"]},
    )
    result = study.run(out="out")
    names = {"best-capacity", "best-value", "capacity", "solved"}
    assert {path.stem for path in Path("out/figures").iterdir()} == names
    assert legend(drawn(result, "capacity")) == ["$N$ = 60", "$N$ = 80", "theory"]
    best = [line["rule.h_max"] for line in result.best]
    assert list(drawn(result, "best-value").lines[0].get_ydata()) == best


@pytest.mark.renders
def test_text_stays_text(study, cli):
    notes = ["=1+1", "<b>x</b>", "$\\bad$", 'a,"b"\nc', "12"]
    cases = [{"name": note} | {"measure.probe.value": k} for k, note in enumerate(notes)]
    study.write(sweep={"case": cases, "x": "case", "plot": ["twice", "twise"]})
    code, _, err = cli("run", "study.toml", "--out", "out", "--jobs", "1")
    assert code == 0
    assert "no run has a number 'twise'; did you mean 'twice'?" in err
    assert "<b>" not in Path("out/report.html").read_text()
    with Path("out/sweep.csv").open(newline="") as file:
        assert next(csv.DictReader(file))["case"] == "'=1+1"
    assert study.untimed(study.run(out="out").rows) == study.untimed(study.run().rows)


def test_progress_tells_the_time_left(monkeypatch, capsys):
    clock = iter([0, 30])
    monkeypatch.setattr(
        "spikeplast.pipeline.progress.time", type("Clock", (), {"monotonic": clock.__next__})
    )
    with counting_runs(True, n_runs=10, n_stored=5) as counter:
        counter.count(None)
    assert "6 of 10 runs, about 0:02:00 left" in capsys.readouterr().err


def test_intervals_of_shares_stay_between_0_and_1():
    rows = [{"failure": None, "train_error": x, "gain": x} for x in (0.6, 1.0)]
    (line,) = means(rows, [], ["train_error", "gain"])
    assert (line["train_error_low"], line["train_error_high"]) == (0, 1)
    assert line["gain_high"] == pytest.approx(0.8 + 12.706 * 0.2, abs=1e-3)
