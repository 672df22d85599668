"""What a notebook shows and gets, and what a report says by itself."""

import base64
import dataclasses
import re
from pathlib import Path

import matplotlib
import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib import pyplot

import spikeplast as sp
from spikeplast.models import Tempotron
from spikeplast.plugins import Gradient

matplotlib.use("agg")


@pytest.fixture(scope="module")
def result():
    trials = np.arange(12)
    labels = np.array(["<b>$a$", "b", "b"])[trials % 3]
    spikes = sp.Spikes.from_events(trials, trials % 3 > 0, 5.0 + trials, labels)
    return sp.train(Tempotron(), Gradient(), spikes, folds=2)


@pytest.fixture(scope="module")
def sweep():
    tables = {"model": {"type": "tempotron", "n_inputs": 30}, "data": {"type": "random"}}
    tables["rule"] = {"type": "gradient", "max_epochs": 200}
    return sp.run(tables | {"sweep": {"repeats": 2, "data.load": [0.1, 6]}}, jobs=1)


def test_summaries_keep_users_text_as_text(result):
    assert "&lt;b&gt;$a$ (4 trials), b (8 trials)" in result.data._repr_html_()
    assert "<b>" not in result.predictions._repr_html_()
    assert "100% of 12 held-out trials right; always giving one answer gets 66.7%" in (
        result._repr_html_()
    )


def test_a_sweep_says_between_which_points_it_ranges(sweep):
    pattern = r"In 4 runs, the share solved ranges from 0 .* = 6 to 1 .* at data.load = 0.1\."
    assert re.search(pattern, sweep._repr_html_())


def test_a_finding_holds_whatever_a_measure_calls_its_metrics(result):
    lists = dict.fromkeys(["epochs", "train_error", "test_error", "rate_hz"], (1.0, 2.0))
    page = dataclasses.replace(result, metrics=lists | {"gain": 3})._repr_html_()
    assert "After training by gradient, the tempotron model gives gain = 3." in page


def test_only_a_classifier_is_compared_with_a_constant_answer(result):
    recalled = dataclasses.replace(result.held_out, prediction=None, wrong=np.zeros(12, bool))
    assert (
        "12 held-out trials right." in dataclasses.replace(result, held_out=recalled)._repr_html_()
    )


def test_a_sweep_says_how_many_runs_failed(sweep):
    failure = dict.fromkeys(sweep.metric_names) | {"failure": "out of memory"}
    rows = [sweep.rows[0] | failure, *sweep.rows[1:]]
    partial = dataclasses.replace(sweep, metrics={"runs": 4, "failed": 1}, iter_rows=rows.__iter__)
    assert "In 4 runs, of which 1 failed, the share solved ranges" in partial._repr_html_()


def test_frames(result, sweep):
    frame = result.predictions.to_frame()
    assert frame.groupby("label").size().to_dict() == {"<b>$a$": 4, "b": 8}
    means = sweep.to_frame().groupby("data.load")["epochs"].mean()
    assert means.tolist() == sweep.to_frame(summary=True)["epochs"].tolist()


def test_plot_returns_the_figures_asked_for(result, sweep):
    (figure,) = result.plot("weights").values()
    assert figure.axes[0].lines[0].get_ydata().tolist() == result.weights.tolist()
    assert sweep.plot("solved")["solved"].axes[0].lines[0].get_ydata().tolist() == [1, 0]
    with pytest.raises(sp.InputError, match="did you mean 'weights'"):
        result.plot("weight")
    pyplot.close("all")


@pytest.mark.renders
def test_a_report_needs_no_other_file_and_captions_each_figure(result, tmp_path):
    page = (result.save(tmp_path / "run") / "report.html").read_text("utf-8")
    assert page.index("held-out trials right") < page.index("<table>")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    pictures = {base64.b64decode(each.removeprefix("data:image/png;base64,")) for each in sources}
    assert pictures == {path.read_bytes() for path in tmp_path.glob("run/figures/*.png")}
    captions = re.findall(r"<figcaption><strong>Figure \d+\.</strong> (.*?) <span", page)
    assert len(captions) == len(pictures) and all(len(each.split()) > 5 for each in captions)


def test_the_tutorial_runs_in_a_kernel_with_figures_and_progress(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(Path(__file__).parents[1] / "examples" / "tutorial.ipynb", 4)
    bars = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            bars.extend(re.findall(r"(training|sweep)[^<]*<progress", str(message["content"])))
            return super().process_message(message, *rest)

    Client(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    assert sum("image/png" in output.data for output in outputs) == 3
    pages = "".join(output.data.get("text/html", "") for output in outputs)
    assert "80 trials of 40 inputs" in pages and "80 held-out trials right" in pages
    assert set(bars) == {"training", "sweep"}
