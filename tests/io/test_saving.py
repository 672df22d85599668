"""Saving is safe beside other libraries, and on Windows."""

import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import pytest
from sklearn.cluster import KMeans

import spikeplast as sp
from spikeplast.contracts import Measure, Measurement
from spikeplast.io.write.exports import new_file
from spikeplast.io.write.whole_files import replacing, require_room, writing_to
from spikeplast.models import Tempotron
from spikeplast.plugins import Gradient


def test_a_figure_that_uses_openmp_is_drawn_here_without_a_fork(decodable, tmp_path, monkeypatch):
    """A forked process deadlocks in OpenMP if its parent has used OpenMP before."""
    drawn_by = []

    class Clusters(Measure):
        """Group the inputs by their weights."""

        def measure(self, result, rng):
            points = result.weights.reshape(-1, 1)

            def plot(figure):
                drawn_by.append((os.getpid(), threading.current_thread()))
                groups = KMeans(2, random_state=0).fit_predict(points)
                figure.subplots().scatter(points, groups)

            inertia = KMeans(2, random_state=0).fit(points).inertia_
            return Measurement({"inertia": float(inertia)}, {"clusters": plot})

    options = {"measures": [Clusters()], "record": sp.Record(n_trials=0)}
    result = sp.train(Tempotron(), Gradient(max_epochs=3), decodable("ab"), **options)
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("saving has forked"), raising=False)
    figures = result.save(tmp_path / "run") / "figures"
    assert drawn_by == [(os.getpid(), threading.current_thread())]
    assert (figures / "clusters.png").read_bytes().startswith(b"\x89PNG")


def test_an_export_is_drafted_with_the_usual_permissions(tmp_path):
    """On Windows, a file keeps the permissions of the folder in which it was created."""
    (tmp_path / "usual").mkdir()
    with new_file(tmp_path / "a.csv") as draft:
        assert draft.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode
        draft.touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "usual"]


def test_a_folder_that_refuses_is_tried_once(tmp_path, monkeypatch):
    """On Windows, `tempfile` retries there without end."""
    tries = []

    def refuse(path, *arguments, **options):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(tempfile, "_get_candidate_names", lambda: pytest.fail("uses tempfile"))
    monkeypatch.setattr(Path, "mkdir", refuse)
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(sp.InputError, match="cannot be written: Access is denied"):
        new_file(tmp_path / "a.csv").__enter__()
    with pytest.raises(PermissionError):
        require_room(tmp_path, 10)
    assert len(tries) == 2


def test_windows_waits_briefly_for_a_file_that_is_open(tmp_path, monkeypatch):
    def replace(source, target, usual=Path.replace):
        if next(refusals, False):
            raise PermissionError(13, "Access is denied")
        return usual(source, target)

    def write(text):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", "win32")
            patch.setattr(time, "sleep", lambda seconds: None)
            patch.setattr(Path, "replace", replace)
            with writing_to(tmp_path), replacing(tmp_path / "a") as draft:
                draft.write_text(text)

    refusals = iter([True] * 2)
    write("first")
    refusals = iter([True] * 100)
    with pytest.raises(sp.InputError, match="another program may have one of its files open"):
        write("second")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]
