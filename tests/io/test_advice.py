"""Following a message's advice gives the right data."""

import re
import tomllib
import warnings
from pathlib import Path

import neo
import numpy as np
import pytest
import quantities as pq

import spikeplast as sp
from spikeplast.errors import InputWarning
from spikeplast.io.read.options import ReadOptions

nan = np.nan
MS, WINDOW = {"time_unit": "ms"}, {"window": ["0 ms", "500 ms"]}
SESSION = {"unit": [0, 1], "time_s": [0.1, 1.2]}
CUT = "0 a: 0@100 | 1 b: 1@200"
UNITS = {"spike_times": [[0.1], [1.2]]}
TRIALS = {"start_time": [0.0, 1.0], "stop_time": [0.8, 1.8], "stimulus": ["a", "b"]}
THREE = {"start_time": [0.0, 1, 2], "stop_time": [0.8, 1.8, 2.8], "stimulus": ["a", "b", "a"]}
LOST = {"spike_times": [[0.1, 2.1], [1.2]], "obs_intervals": [[[0, 3]], [[0, 2]]]}
RASTER = np.array([[0, 1, 0, 0, 0], [0, 0, 0, 1, 0]])
ONE = {"unit_column": []}
CASES = {}


def case(name, build, keys, message, advice, expected):
    """`advice` is the keys whose values the message spells out, or else the values to set."""
    assert name not in CASES
    CASES[name] = build, keys, message, advice, expected


def csv(*lines):
    return lambda files: files.text("a.csv", *lines)


def arrays(name="a.mat", **values):
    return lambda files: files.arrays(name, **values)


def nwb(**tables):
    return lambda files: files.nwb("a.nwb", **tables)


def with_events(*lines, spikes=SESSION):
    return lambda files: (spikes, {"events": files.text("e.csv", *lines)})


def several(*contents, name="u{}.csv"):
    return lambda files: [files.text(name.format(k), *each) for k, each in enumerate(contents)]


def cyrillic(files):
    Path("a.csv").write_bytes(b"unit,time_ms\n\xff\xff\xff,2")
    return "a.csv"


def marked(*names):
    segment = neo.Segment()
    for times in ([0.1], [1.2]):
        segment.spiketrains.append(neo.SpikeTrain(times, 3, "s", cell=len(segment.spiketrains)))
    for shift, name in enumerate(names):
        segment.events.append(neo.Event([shift, shift + 1] * pq.s, ["a", "b"], name=name))
    return segment


# fmt: off
case("time unit", csv("unit,time", "0,2"), {}, "no time unit", {"time_unit": "s"}, "0: 0@2000")
case("two time units", csv("unit,time_ms", "0,2"), {"time_unit": "s"}, "leave time_unit out",
     {"time_unit": None}, "0: 0@2")
case("no time column", csv("unit,when", "0,2", "0,1"), MS, "no column 'time_ms'",
     {"time_column": "when"}, "0: 0@1 0@2")
case("two time columns", csv("unit,t,timestamp", "0,2,3"), MS, "could each be",
     {"time_column": "t"},
     "0: 0@2")
case("misspelt column", csv("unit,when", "0,2"), MS | {"time_column": "wen"}, "did you mean 'when'",
     {"time_column": "when"}, "0: 0@2")
case("no trial column", csv("run,unit,time_ms,label", "3,0,2,a"), {}, "no column 'trial'",
     {"trial_column": "run"}, "3 a: 0@2")
case("pixels", csv("x,y,time_ms", "0,1,2", "1,0,3.5"), {}, "tell the units apart", "unit_column",
     "0: 0/1@2 1/0@3.5")
case("one neuron", csv("burst,time_ms", "0,2", "1,3"), {}, "single neuron", {"unit_column": []},
     "0: 0@2 0@3")
case("same neurons", csv("tetrode,unit,time_ms", "1,1,2", "2,1,3"), {}, "named by both",
     "unit_column",
     "0: 1@2 1@3")
case("other neurons", csv("mouse,unit,time_ms", "m,1,2", "n,1,3"), {}, "read as one", "unit_column",
     "0: m/1@2 n/1@3")
case("same trial", csv("block,trial,unit,time_ms", "1,1,0,2", "2,1,0,3"), {}, "named by both",
     "trial_column", "1: 0@2 0@3")
case("other trials", csv("contrast,trial,unit,time_ms", "5,1,0,2", "9,1,0,3"), {}, "read as one",
     "trial_column", "5/1: 0@2 | 9/1: 0@3")
case("trials by class", csv("label,trial,unit,time_ms", "a,0,0,2", "b,0,0,3"), {}, "two labels",
     "trial_column", "a/0 a: 0@2 | b/0 b: 0@3")
case("no label", csv("trial,unit,time_ms,label", "0,0,2,a", "1,0,3,NA", "2,0,4,b"), {},
     "line 3: trial 1 has an empty label", "drop_incomplete", "0 a: 0@2 | 2 b: 0@4")
case("no unit", csv("trial,unit,time_ms", "0,0,2", "1,NA,3", "1,0,4"), {}, "line 3: the unit is",
     "drop_incomplete", "0: 0@2")
case("between trials", csv("trial,unit,time_ms", "0,0,2", ",0,3"), {}, "line 3: the trial is",
     "drop_incomplete", "0: 0@2")
case("alike", csv("trial,unit,time_ms,label", "0,0,2,a", "1,0,3,A"), {}, "almost alike",
     {"classes": ["a", "A"]}, "0 a: 0@2 | 1 A: 0@3")
case("thousands", csv("unit,time_ms", "0,12", '0,"1,234"'), {}, "thousands mark", "decimal",
     "0: 0@12 0@1234")
case("code page", cyrillic, {}, "code page", "encoding", "0: \u044f\u044f\u044f@2")
case("signal", csv("time_ms,mV", *(f"{t},{t % 3}.5" for t in range(8))), {}, "rate or a signal",
     "count_column", "0: " + " ".join(f"0@{t}" for t in range(8)))
case("one unit's bins", csv("time_ms,y", "0,0", "1,2", "2,0"), {}, "counts the spikes of bins",
     "count_column", "0: 0@1 0@1")
case("bins", csv("unit,time_ms,y", "0,0,0", "0,1,2", "0,2,0"), {}, "seem to be bins",
     "count_column", "0: 0@1 0@1")
case("no counts", csv("unit,time_ms,count", "0,1,0", "0,2.5,0"), {}, "number of spikes in each",
     "count_column", "0: 0@1 0@2.5")
case("latencies", csv("trial,unit,spike", "0,0,7", "0,1,3", "1,0,9"), MS, "seems to count",
     "time_column", "0: 1@3 0@7 | 1: 0@9")
case("spikes at zero", csv("unit,time_ms", "0,0", "0,0", "1,2", "1,3"), {}, "read as padding",
     "count_column", "0: 0@0 0@0 1@2 1@3")
case("one clock", csv("trial,time_ms,go", *(f"{k},{k}0{n},{k}00" for k in "123" for n in "12")), {},
     "were not shifted", {"event_column": "go"}, "1: 0@1 0@2 | 2: 0@1 0@2 | 3: 0@1 0@2")
case("no header", csv("a,1,2.5", "b,0,3.5"), MS, "has no header",
     {"unit_column": 1, "time_column": 3}, "0: a@2.5 b@3.5")
case("bare table", csv("1 0 2.5", "1 0 3.5", "2 1 1.5", "2 0 4.5"), MS, "a spike or a train",
     "trial_column unit_column time_column", "1: 0@2.5 0@3.5 | 2: 1@1.5 0@4.5")
case("bare trains", csv("1.5 2.5", "0.5 3.5"), MS, "a spike or a train", "axes",
     "0: 1@0.5 0@1.5 0@2.5 1@3.5")
case("bare columns", csv("2.5 1.5", "3.5 4.5"), MS, "a spike or a train", "axes",
     "0: 1@1.5 0@2.5 0@3.5 1@4.5")
case("bare matrix", arrays("a.npy", m=[[0.5, 1], [0.75, 1], [2.5, 2]]), MS, "a spike or a train",
     "unit_column time_column", "0: 1@0.5 1@0.75 2@2.5")
case("wrong axes of text", csv("1 2 3", "4"), MS | {"axes": ["trial", "unit"]}, "for a text file",
     {"axes": ["trial", "time"]}, "0: 0@1 0@2 0@3 | 1: 0@4")
case("unsorted lines", csv("7.5", "2.5"), MS, "not sorted", "axes", "0: 1@2.5 0@7.5")
case("sorted lines", csv("1.5", "2.5", "4"), MS | {"axes": ["unit", "time"]}, "read as one unit",
     "values", "0: 0@1.5 1@2.5 2@4")
case("unsorted columns", csv("a,b", "2.5,1", "1.5,3"), MS, "each column is a unit", "axes",
     "0: b@1 a@1.5 a@2.5 b@3")
case("an event among units", csv("left,right,cue", "1,2,3", "4,,"), MS, "a unit each",
     {"variable": ["left", "right"]}, "0: left@1 right@2 left@4")
case("first spikes", csv("label,unit1,unit2", "a,12,7", "b,,30"), MS, "but no times", "values",
     "0 a: unit2@7 unit1@12 | 1 b: unit2@30")
case("measures beside times", csv("time_ms,a,b,c,d", *(f"{t},1,0,0,2" for t in "123")), {},
     "counts of a unit each", {"unit_column": []}, "0: 0@1 0@2 0@3")

case("events without unit", with_events("onset,label", "0,a", "1,b"), WINDOW, "no time unit",
     {"event_time_unit": "s"}, CUT)
case("events without ends", with_events("onset_s,label", "0,a", "1,b"), {}, "no ends", WINDOW, CUT)
case("no event column", with_events("cue_s,label", "0,a", "1,b"), WINDOW, "no column 'time_ms'",
     {"event_column": "cue_s"}, CUT)
case("guessed labels", with_events("onset_s,x,y", "0,1,a", "1,1,b", "1.9,2,c"), WINDOW,
     "taken from 'x'", {"label_column": "y"}, f"{CUT} | 2 c:")
case("no labels", with_events("onset_s,x,y", "0,1,a", "1,2,b"), WINDOW, "no labels were found",
     {"label_column": "y"}, CUT)
case("events without header", with_events("0,a", "1,b"), WINDOW | {"event_time_unit": "s"},
     "e.csv: has no header", "event_column label_column", CUT)
case("empty event", with_events("onset_s,label", "0,a", "1,b", "n/a,a"), WINDOW,
     "e.csv: line 4: onset_s is empty", "drop_incomplete", CUT)
case("events by class", with_events("trial,onset_s,label", "1,0,a", "1,1,b"), WINDOW, "repeated",
     "trial_column", "a/1 a: 0@100 | b/1 b: 1@200")
case("one event", with_events("onset_s,cue_s,label", "0,0,a", "0,1,b"), WINDOW, "would be the same",
     {"event_column": "cue_s"}, CUT)
IN_TRIALS = {"trial": [1, 2], "unit": [0, 0], "time_ms": [5, 6]}
case("labels from 0 or 1", with_events("label", "a", "b", "c", spikes=IN_TRIALS), {},
     "from 0 or from 1", {"count_from": 1}, "1 a: 0@5 | 2 b: 0@6 | 3 c:")
case("silent last trials", with_events("label", *"abab", spikes=IN_TRIALS), {},
     "there are 4 labels",
     {"count_from": 1}, "1 a: 0@5 | 2 b: 0@6 | 3 a: | 4 b:")
case("from 1", arrays(**IN_TRIALS, label=[7, 8, 9]), {}, "counting from 0", "count_from",
     "0 7: 0@5 | 1 8: 0@6 | 2 9:")
case("not from 0", arrays(**IN_TRIALS, label=[7, 8], trial_name=[4, 5]), {"count_from": 0},
     "does not fit count_from", {"count_from": None}, "4 7: 0@5 | 5 8: 0@6")
case("dropped trials", arrays(trial=[1, 1, 5], unit=[0, 0, 0], time_ms=[1, 2, 3], label=[7, 8]), {},
     "as events too", {"events": "a.mat", "trial_column": "trial"}, "1 7: 0@1 0@2 | 5 8: 0@3")

case("patterns", arrays(r=RASTER, label=[7, 8]), WINDOW, "holds patterns", MS,
     "0 7: 0@1 | 1 8: 0@3")
case("two arrays", arrays(a=RASTER, b=RASTER[:1, :4].repeat(2, 0)), MS, "choose one", "variable",
     "0: 0@1 1@3")
case("guessed array", arrays(a=RASTER, b=RASTER[:, :2] / 3), MS, "taken from a", {"variable": "a"},
     "0: 0@1 1@3")
case("misspelt array", arrays(raster=RASTER), MS | {"variable": "rastr"}, "did you mean 'raster'",
     {"variable": "raster"}, "0: 0@1 1@3")
case("an event among vectors", arrays(sig1=[1.5, 2], sig2=[3.0, 4], Strobe=[5.0, 6]), MS,
     "a train each", {"variable": "sig2"}, "0: 0@3 0@4")
case("trials last", arrays(r=np.stack([RASTER.T[:3], RASTER.T[2:]] * 2)[:, :, :], label=[7, 8]), MS,
     "set axes", {"axes": ["time", "unit", "trial"]}, "0 7: 1@0 1@2 | 1 8: 1@1 1@3")
case("time first", arrays(r=RASTER.T), MS, "more units than bins", {"axes": ["time", "unit"]},
     "0: 0@1 1@3")
case("axes that do not fit", arrays(r=RASTER, label=[7, 8]), MS | {"axes": ["time", "trial"]},
     "does not fit the axes", {"axes": ["trial", "time"]}, "0 7: 0@1 | 1 8: 0@3")
case("too many axes", arrays(r=RASTER), MS | {"axes": ["trial", "unit", "time"]}, "for each of its",
     {"axes": ["unit", "time"]}, "0: 0@1 1@3")
case("against the time vector", arrays(r=RASTER, t=np.arange(5) - 2), MS | {"axes": ["time",
     "unit"]},
     "t has 5 values", {"axes": ["unit", "time"]}, "0: 0@-1 1@1")
case("unsorted samples", arrays(r=[[450, 30, 70, 90, 20], [0, 0, 0, 0, 0]]), MS, "would have about",
     "values", "0: 0@20 0@30 0@70 0@90 0@450")
case("unsorted times", arrays(r=[[4.5, 3, nan, nan, nan], [1, nan, nan, nan, nan]]), MS,
     "no spike count", "values", "0: 1@1 0@3 0@4.5")
case("rising counts", arrays(r=[1, 5]), {"time_unit": "1 s"}, "read as times", "values",
     "0: 0@0" + " 0@1000" * 5)
case("small times", lambda files: [[2, 1, 2, 1, 2]], MS, "read as counts", "values",
     "0: 0@1 0@1 0@2 0@2 0@2")
case("sorted both ways", arrays(r=np.arange(25).reshape(5, 5) + 0.5), MS, "several axes",
     "axes",
     "0: " + " ".join(f"{k // 5}@{k}.5" for k in range(25)))
case("longest axis", arrays(r=np.arange(10).reshape(5, 2) + 0.5), MS, "longest was read", "axes",
     "0: " + " ".join(f"{k // 2}@{k}.5" for k in range(10)))
case("spike as flag", csv("step_no,spike", *(f"{k},{int(k == 2)}" for k in range(5))), MS | ONE,
     "like counts", {"time_column": "step_no"}, "0: 0@2")
case("steps and unit", arrays(r=RASTER, t=np.arange(5) * 10), {"time_unit": "5 ms"}, "steps of 10",
     MS, "0: 0@10 1@30")
case("start in the file", arrays(r=RASTER, alignment_event_time=3), MS, "put at 0",
     {"t_start": "-2 ms"}, "0: 0@-1 1@1")
case("matrix of labels", arrays(r=RASTER, stim=[[7, 1], [8, 1]]), MS, "stim has shape",
     "label_column", "0 7: 0@1 | 1 8: 0@3")
GAP = np.array([[0, 1, 0, 0], [0, nan, 1, 0], [1, 0, 0, 0]])
case("NaN as silence", arrays(r=GAP, label=[7, 8, 8]), MS, "trial 1 has a gap", "unobserved",
     "0 7: 0@1 | 1 8: 0@2 | 2 8: 0@0")
case("NaN left out", arrays(r=GAP, label=[7, 8, 8]), MS, "trial 1 has a gap", "drop_incomplete",
     "0 7: 0@1 | 2 8: 0@0")
TRAINS = np.fromiter(([k + 0.5, 9] for k in range(4)), object).reshape(1, 2, 2)
case("conditions as an axis", arrays(c=TRAINS), MS, "name its axes", "axes",
     "0 1: 0@0.5 0@9 | 1 1: 0@1.5 0@9 | 2 2: 0@2.5 0@9 | 3 2: 0@3.5 0@9")
REACHES = np.array([[(np.eye(2, 4, k + n),) for k in (0, 1)] for n in (0, 1)], [("spikes", "O")])
case("rasters by condition", arrays(reach=REACHES), MS, "a matrix in each cell", "axes",
     "0 1: 0@0 1@1 | 1 1: 0@1 1@2 | 2 2: 0@1 1@2 | 3 2: 0@2 1@3")
case("labels or names", arrays(c=TRAINS[0, 0], label=["a", "b"]), MS, "names of units", "axes",
     "0 a: 0@0.5 0@9 | 1 b: 0@1.5 0@9")
WIRES = csv("wire,unit,time_ms", "1,1,5", "2,1,6", "1,1,8", "2,1,9")
case("any column of units", WIRES, {}, "changes within a train", "unit_column",
     "0: 1/1@5 2/1@6 1/1@8 2/1@9")
case("any column of trials", WIRES, {}, "changes within a train", "trial_column",
     "1: 1@5 1@8 | 2: 1@6 1@9")
PAIRS, TEN = [(k % 2, 20 * (k // 2) + 20) for k in range(10)], "unit_column time_column"
IN_PAIRS = "0: " + " ".join(f"{unit}@{time}" for unit, time in PAIRS)
case("tuples", lambda files: PAIRS, MS, "a spike or a train", TEN, IN_PAIRS)
case("whole times", lambda files: np.array(PAIRS), MS, "a spike or a train", TEN, IN_PAIRS)
case("two long rows", lambda files: np.array(PAIRS).T, MS, "a spike or a train", TEN, IN_PAIRS)
case("rate of the bins", arrays(r=RASTER, Fs=500), MS, "Fs = 500", "time_unit", "0: 0@2 1@6")
case("cells of units", lambda files: [RASTER], MS, "read as a trial", "axes", "0: 0@1 | 1: 0@3")
case("sheet of trials", lambda files: files.workbook("a.xlsx", spikes=SESSION, trials={"x": [1]}),
     WINDOW | {"intervals": "trails"}, "did you mean 'trials'", {"intervals": None}, "0: 0@100")
case("pickle", arrays("a.npy", t=np.array([[1.5], [2.5, 3]], object)), MS, "pickle", "allow_pickle",
     "0: 0@1.5 1@2.5 1@3")
case("useless key", csv("unit,time_ms", "0,2"), {"t_start": "5 ms"}, "t_start has no effect",
     {"t_start": None}, "0: 0@2")
case("idle key", csv("unit,time_ms", "0,2"), {"intervals": "x"}, "no effect", {"intervals": None},
     "0: 0@2")
case("quality", csv("unit,time_ms,quality", "0,2,good", "1,3,mua"), {"quality": "fine"},
     "some of: good, mua", {"quality": ["mua"]}, "0: 1@3")
SHEET = {"unit": [0], "time_ms": [2]}
case("two sheets", lambda files: files.workbook("a.xlsx", one=SHEET, two=SHEET | {"unit": [1]}), {},
     "has the sheets", "variable", "0: 0@2")
case("guessed sheet", lambda files: files.workbook("a.xlsx", one=SHEET, two={"time_ms": [3]}), {},
     "'one' was read", {"variable": "two"}, "0: 0@3")

case("other intervals", nwb(units=UNITS, gratings=TRIALS), {}, "no trials table", "intervals", CUT)
case("two intervals", nwb(units=UNITS, flashes=TRIALS, gratings=TRIALS),
     {"label_column": "stimulus"},
     "no trials table", "intervals", CUT)
case("misspelt intervals", nwb(units=UNITS, gratings=TRIALS), {"intervals": "grating"},
     "did you mean 'gratings'", {"intervals": "gratings"}, CUT)
case("two units tables", nwb(processing__a__units=UNITS, processing__b__units=UNITS, trials=TRIALS),
     {}, "units tables", "variable", CUT)
case("one id twice", nwb(units=UNITS | {"id": [3, 3], "tag": ["x", "y"]}), {}, "called '3'",
     {"unit_column": "tag"}, "0: x@100 y@1200")
case("event within trial", nwb(units=UNITS, trials=TRIALS | {"cue": [0.05, 0.1]}),
     WINDOW | {"event_column": "cue"}, "outside its trial", "event_origin",
     "0 a: 0@50 | 1 b: 1@100")
case("event after trial", nwb(units=UNITS, trials=TRIALS | {"cue": [0.9, 1.1]}),
     WINDOW | {"event_column": "cue"}, "if that is meant", "event_origin",
     "0 a: 1@300 | 1 b: 1@100")
case("event as -1", nwb(units=UNITS, trials=THREE | {"cue": [0, 1, -1]}),
     WINDOW | {"event_column": "cue"}, "row 2: cue = -1 s lies outside", "drop_incomplete", CUT)
case("lost unit, by trials", nwb(units=LOST, trials=THREE), {}, "were left out", "unobserved", CUT)
case("lost unit, by units", nwb(units=LOST, trials=THREE), {}, "were left out",
     {"unobserved": "units"}, "0 a: 0@100 | 1 b: | 2 a: 0@100")
case("lost unit, uncut", nwb(units=LOST), {}, "not observed all the time",
     {"window": ["0 s", "2 s"]}, "0: 0@100 1@1200")
case("never observed", nwb(units=UNITS | {"obs_intervals": [[[0, 0.3]]] * 2}, trials=TRIALS), {},
     "nothing would be left", "unobserved", CUT)
case("two neo events", lambda files: marked("cue", "go"), WINDOW, "may be cue, go",
     {"intervals": "cue"}, CUT)
case("neo annotation", lambda files: marked("cue"), WINDOW | {"unit_column": "cel"},
     "did you mean 'cell'", {"unit_column": "cell"}, CUT)

HEAD = "trial,time_ms,label"
SHUFFLED = several([HEAD, "0,1,a", "1,2,b"], [HEAD, "0,3,b", "1,4,a", "2,5,a"])
case("recorded apart", SHUFFLED, {}, "u1.csv: trial 0 has the label", {"join": "pseudopopulation"},
     "0 a: u0@1 u1@4 | 1 b: u0@2 u1@3")
case("further trials", SHUFFLED, {}, "u1.csv: trial 0 has the label", "join",
     "u0/0 a: 0@1 | u0/1 b: 0@2 | u1/0 b: 0@3 | u1/1 a: 0@4 | u1/2 a: 0@5")
case("further days", several(["unit,time_ms", "0,1", "1,2"], ["unit,time_ms",
     "1,3"], name="day{}.csv"),
     {}, "as further units", "join", "0: 0@1 1@2 | 1: 1@3")
case("apart without labels", several(*[["trial,time_ms,side", "0,1,a", "0,5,a", "1,2,b"]] * 2),
     {"join": "pseudopopulation"}, "no labels to match", {"label_column": "side"},
     "0 a: u0@1 u1@1 u0@5 u1@5 | 1 b: u0@2 u1@2")
case("too large", csv("unit,time_ms", "0,2"), {"limits": {"file_size": "0.001 kB"}},
     "limits.file_size", {"limits": {}}, "0: 0@2")
# fmt: on
case(
    "a misspelt column of groups",
    csv("trial,unit,time_ms,label,speaker", "0,0,100,a,x", "1,1,200,b,y"),
    {"groups": "speakr"},
    "did you mean 'speaker'",
    {"groups": "speaker"},
    CUT,
)


def spelled_out(message, keys):
    """Read the first value that a message gives each key, as TOML."""
    found = [re.search(rf'\b{key} = ("[^"]*"|\[[^]]*\]|\w+)', message) for key in keys.split()]
    return tomllib.loads("\n".join(match[0] for match in found))


def outcome(source, keys):
    """Return the data, if any, and everything that was said."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", InputWarning)
        try:
            return sp.load(source, **keys), [str(note.message) for note in notes]
        except sp.InputError as error:
            return None, [str(error)]


@pytest.mark.parametrize("name", CASES)
def test_the_advice_works(name, files, brief):
    build, keys, pattern, advice, expected = CASES[name]
    source = build(files)
    source, keys = (source[0], keys | source[1]) if isinstance(source, tuple) else (source, keys)
    said = outcome(source, keys)[1]
    message = next((each for each in said if re.search(pattern, each)), None)
    assert message, said
    if isinstance(advice, str):
        advice = spelled_out(message, advice)
    assert next(iter(advice)) in message
    data, said = outcome(source, keys | advice)
    assert data is not None, said
    assert brief(data) == expected


def test_every_key_is_advised_somewhere():
    advice = [case[3] for case in CASES.values()]
    advised = {key for each in advice for key in (each.split() if isinstance(each, str) else each)}
    assert set(ReadOptions.model_fields) - advised == {"neo_io"}
