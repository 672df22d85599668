"""The groups of the trials are read together with the spikes."""

import neo
import numpy as np
import pytest

import spikeplast as sp
from spikeplast.io.read import formats

pytestmark = pytest.mark.filterwarnings("ignore::spikeplast.errors.InputWarning")

HEADER = "trial,unit,time_ms,label,day"
DAYS = ["mon", "tue", "wed"]
FROM_ONE = {"trial": [1, 1, 2, 3], "unit": [0, 1, 1, 0], "time_ms": [1.0, 3, 2, 4]}


def groups(source, column="day", **keys):
    return sp.load(source, groups=column, **keys).groups.tolist()


def test_the_file_is_read_once(files, monkeypatch):
    opened, read = [], formats.read_recording
    monkeypatch.setattr(formats, "read_recording", lambda *args: opened.append(1) or read(*args))
    assert groups(files.text("a.csv", HEADER, "0,0,1,a,mon", "1,1,2,b,tue")) == DAYS[:2]
    assert len(opened) == 1


def test_a_list_of_groups_follows_trials_that_count_from_one():
    assert groups(FROM_ONE | {"day": DAYS}, label=list("aba")) == DAYS
    assert groups(FROM_ONE | {"day": DAYS, "label": list("aba")}) == DAYS
    assert groups(FROM_ONE | {"day": DAYS, "label": list("aaba")}) == DAYS
    assert groups(FROM_ONE | {"day": ["mon", *DAYS], "label": list("aba")}) == DAYS
    silent = FROM_ONE | {"trial": [1, 1, 3, 3], "day": DAYS}
    assert groups(silent, label=list("aba")) == DAYS


def test_a_column_of_a_matrix(files):
    info = np.array([[1, 7], [2, 7], [1, 8]])
    path = files.arrays("a.mat", raster=np.ones((3, 2, 5)), dt_ms=1, info=info)
    assert groups(path, "info(2)", label_column="info(1)") == ["7", "7", "8"]


def test_annotations_of_neo():
    segments = [neo.Segment(label=label, day=day) for label, day in zip("aba", DAYS, strict=True)]
    for segment in segments:
        segment.spiketrains.append(neo.SpikeTrain([1.0], units="ms", t_stop=5))
    assert groups(segments) == DAYS


def test_several_files(files):
    first = files.text("a.csv", HEADER, "0,0,1,a,mon", "1,0,2,b,tue")
    same = files.text("b.csv", HEADER, "0,1,1,a,mon", "1,1,2,b,tue")
    other = files.text("c.csv", HEADER, "0,0,1,a,wed", "1,0,2,b,wed")
    assert groups([first, same]) == DAYS[:2]
    assert groups([first, other], join="trials") == [*DAYS, "wed"]
    events = {"trial": ["c/1", "c/0", "a/1", "a/0"], "label": list("xyxy")}
    assert groups([first, other], "file", join="trials", events=events) == list("ccaa")
    with pytest.raises(sp.InputError, match=r"c\.csv: trial 0 has the group 'wed', and 'mon'"):
        groups([first, other])
    single = [files.arrays(f"{day}.npz", unit=[0, 1], time_ms=[1, 2], day=day) for day in DAYS]
    assert groups(single, join="trials") == DAYS


def test_likely_typing_errors(files):
    with pytest.raises(sp.InputError, match="the groups 'mon' and 'Mon' are spelled almost alike"):
        groups(files.text("a.csv", HEADER, "0,0,1,a,mon", "1,1,2,b,Mon"))


def test_a_list_of_groups_may_include_trials_without_spikes(files):
    lists = {"time_ms": files.cells([1.0, 2.0], [3.0]), "trial": files.cells([1, 3], [3])}
    assert groups(lists | {"day": DAYS}) == ["mon", "wed"]
