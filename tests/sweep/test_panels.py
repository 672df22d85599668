"""A protocol's own figure shows the numbers of its rows."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import spikeplast as sp
from spikeplast.sweep.fits import fit_curve
from spikeplast.sweep.report_figures import plots

STUDY = {
    "model": {"type": "dendritic", "n_inputs": 60, "n_branches": 3},
    "data": {"type": "random", "load": 0.5},
    "rule": {"type": "lal", "max_epochs": 30},
    "measure": [{"type": "learning-curve", "n_points": 5}],
    "sweep": {"repeats": 3, "model.theta_d": [1, 4], "rule.type": ["lal", "sgd"]},
}


def drawn(*given, name="figure", **tables):
    result = sp.run(STUDY | {"figure": {"panel": list(given)}} | tables, jobs=1)
    figure = Figure()
    plots(result)[name](figure)
    return result, figure.axes


def curves(axes):
    return {
        line.get_label(): line.get_xydata() for line in axes.lines if line.get_label()[0] != "_"
    }


def test_panels_insets_and_learning_curves():
    result, (first, second) = drawn(
        {"x": "model.theta_d", "y": "epochs", "y_scale": "log", "y_shift": 1},
        {"x": "model.theta_d", "y": "train_error", "place": "inset", "x_scale": "inverse"},
        {"x": "model.theta_d", "y": "epochs", "where": {"rule.type": "hebb"}},
        {"x": "curve_epoch", "y": "curve_train_error", "where": {"model": {"theta_d": [4]}}},
    )
    rows = [r for r in result.rows if (r["rule.type"], r["model.theta_d"]) == ("sgd", 4)]
    assert curves(first)["sgd"][1].tolist() == [4, np.mean([r["epochs"] for r in rows]) + 1]
    assert (first.get_yscale(), first.get_xlabel()) == ("log", r"dendritic threshold $\theta_d$")
    assert curves(first.child_axes[0])["sgd"][:, 0].tolist() == [0.25, 1]
    expected = np.mean([[r["curve_epoch"], r["curve_train_error"]] for r in rows], axis=0).T
    np.testing.assert_allclose(curves(second)["sgd"], expected)


def test_a_learning_curve_is_that_of_the_runs_own_training():
    def run(n_epochs, **tables):
        rule = {"type": "lal", "max_epochs": n_epochs, "cooldown": 0}
        return sp.run(STUDY | {"sweep": False, "rule": rule} | tables).metrics

    whole = run(30)
    shorter = [run(epoch, measure=[])["train_error"] for epoch in whole["curve_epoch"]]
    assert whole["curve_train_error"] == shorter and shorter[0] > shorter[-1]


def test_curves_at_different_loads_say_so():
    cases = [{"name": "a", "data.load": 0.2}, {"name": "b", "data.load": 0.4}]
    sweep = {"x": "model.theta_d", "model.theta_d": [1, 4], "case": cases}
    _, (axes,) = drawn(name="epochs", sweep=sweep)
    assert list(curves(axes)) == [r"a, $\alpha$ = 0.2", r"b, $\alpha$ = 0.4"]


@pytest.mark.parametrize(
    ("kind", "function"),
    [
        ("line", lambda x: 2 - 3 * x),
        ("log", lambda x: 1 + 0.5 * np.log(x)),
        ("root", lambda x: 2.06 * np.sqrt(x)),
        ("exponential", lambda x: 0.9 - 0.3 * np.exp(-x / 2)),
    ],
)
def test_fits(kind, function):
    x = np.array([0.5, 1, 2, 4, 7])
    assert fit_curve(kind, x, function(x)).function(3.0) == pytest.approx(function(3.0), rel=1e-3)


def test_an_exponential_is_fitted_far_from_zero():
    x = np.array([1000.0, 1005, 1010, 1020, 1030])
    fit = fit_curve("exponential", x, 0.9 - 0.3 * np.exp((1000 - x) / 8))
    assert fit.function(1015.0) == pytest.approx(0.9 - 0.3 * np.exp(-15 / 8), rel=1e-3)


@pytest.mark.renders
def test_the_folder_has_both_formats_and_users_text_stays_text(tmp_path):
    text = r"$\oops{ <b>$"
    panel = {"x": "model.theta_d", "y": "epochs", "title": text, "x_label": text, "label": text}
    sweep = {"model.theta_d": [1, 4], "plot": [], "case": [{"name": text}, {"name": "b"}]}
    tables = STUDY | {"sweep": sweep, "figure": {"panel": [panel, {"x": "case", "y": "epoch"}]}}
    folder = sp.run(tables, jobs=1, out=tmp_path / "out").folder
    assert {path.name for path in (folder / "figures").iterdir()} == {"figure.png", "figure.svg"}
    texts = list(ElementTree.parse(folder / "figures" / "figure.svg").getroot().itertext())
    assert texts.count(text) == 2 and f"{text}, {text}" in texts
    assert "no run has &#x27;epoch&#x27;; did you mean" in (folder / "report.html").read_text()
    assert sp.run(folder / "protocol.toml", jobs=1).sweep.layout.panel[0].title == text


@pytest.mark.parametrize(
    ("figure", "message"),
    [
        ({"panel": [{"x": "a"}]}, "figure.panel.0.y is missing"),
        ({"panel": [{"x": "a", "y": "b", "where": {"rule.typ": 1}}]}, "did you mean 'rule.type'"),
        ({"panel": [{"x": "a", "y": "b", "place": "inset"}]}, "first panel cannot"),
        ({"panel": [{"x": "a", "y": "b", "best": True}]}, "set capacity.best"),
        ({"panel": {"x": "a", "y": "b"}}, r"\[\[figure.panel\]\]"),
    ],
)
def test_mistakes(figure, message):
    with pytest.raises(sp.InputError, match=message):
        sp.check(STUDY | {"figure": figure})


def test_a_single_run_joins_its_figures():
    layout = {"plots": ["errors-by-epoch", "peak", "peaks"]}
    result, figure = sp.run(STUDY | {"sweep": False, "figure": layout}), Figure()
    with pytest.warns(sp.InputWarning, match="no figure 'peak'; did you mean 'peaks'"):
        result.plots()["figure"](figure)
    assert [axes.get_xlabel() for axes in figure.axes] == ["epoch", "peak potential"]
