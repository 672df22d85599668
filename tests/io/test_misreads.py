"""Each kind of silent misread: the right spikes come back, or the reader says why not."""

import struct
from pathlib import Path

import h5py
import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
import scipy.sparse

import spikeplast as sp
from spikeplast.errors import InputWarning
from spikeplast.io.read.load import FileSource

pytestmark = pytest.mark.filterwarnings("error::spikeplast.errors.InputWarning")
nan = np.nan
WINDOW = ["0 ms", "500 ms"]
EVENTS = {"onset_s": [0, 1], "label": ["a", "b"]}


def noted(pattern, source, **keys):
    """Load data that must come with this note, and with no other."""
    with pytest.warns(InputWarning, match=pattern):
        return sp.load(source, **keys)


@pytest.fixture(params=["csv", "frame", "dict", "npz", "parquet"])
def table(request, files):
    """Put the same rows into each kind of container."""

    def make(**columns):
        frame = pd.DataFrame(columns)
        if request.param in ("frame", "dict"):
            return frame if request.param == "frame" else columns
        if request.param == "npz":
            return files.arrays("a.npz", **columns)
        getattr(frame, f"to_{request.param}")(f"a.{request.param}", index=False)
        return f"a.{request.param}"

    return make


def test_labels_stay_with_their_rows(table, brief):
    rows = table(trial=[1, 0, 3, 2], unit=[0] * 4, time_ms=[40, 10, 42, 12], label=[*"rlrl"])
    assert brief(sp.load(rows)) == "0 l: 0@10 | 1 r: 0@40 | 2 l: 0@12 | 3 r: 0@42"


def test_trials_that_start_again_in_each_class(table, brief):
    rows = table(label=[*"aabb"], trial=[0, 1, 0, 1], unit=[0] * 4, time_ms=[1, 2, 3, 4])
    with pytest.raises(sp.InputError, match="trial 0 has two labels"):
        sp.load(rows)
    data = sp.load(rows, trial_column=["label", "trial"])
    assert brief(data) == "a/0 a: 0@1 | a/1 a: 0@2 | b/0 b: 0@3 | b/1 b: 0@4"


@pytest.mark.parametrize("heading", ["Channel", "probe_id", "brain area", "population", "tetrode"])
def test_units_that_start_again(heading, table, brief):
    rows = table(**{heading: [1, 1, 2, 2]}, unit=[1, 2, 1, 2], time_ms=[1, 2, 3, 5])
    assert brief(noted("are named by both", rows)) == "0: 1/1@1 1/2@2 2/1@3 2/2@5"
    assert sp.load(rows, unit_column=[heading, "unit"]).n_inputs == 4


def test_a_cluster_seen_on_neighbouring_channels_stays_one(table):
    rows = table(channel=[1, 2, 7, 9], cluster=[0, 0, 1, 2], time_ms=[1, 2, 3, 5])
    assert noted("read as one", rows).n_inputs == 3


def test_blocks_match_between_spikes_and_events(table, brief):
    rows = table(block=[1, 2], trial=[1, 1], unit=[0, 0], time_ms=[1, 2])
    events = {"block": [2, 1], "trial": [1, 1], "label": ["b", "a"]}
    assert brief(noted("are named by both", rows, events=events)) == "2/1 b: 0@2 | 1/1 a: 0@1"


def test_a_run_on_merged_units_still_predicts(files):
    rows = ["trial,channel,unit,time_ms,label", "0,1,1,5,a", "1,2,1,7,b", "1,1,2,9,b", "1,2,2,9,b"]
    merged = noted("read as one", files.text("a.csv", *rows), unit_column="unit")
    with pytest.warns(InputWarning, match="are named by both|unit names of version 0.1"):
        assert sp.load("a.csv").aligned(merged.units).checksum() == merged.checksum()


@pytest.mark.parametrize("heading", ["spike", "count", "n_spikes", "Spike count"])
def test_rows_that_are_bins(heading, table, brief):
    rows = table(unit=[0] * 4, time_ms=[0, 5, 10, 15], **{heading: [0, 2, 0, 1]})
    data = noted("number of spikes in each row", rows)
    assert (brief(data), data.span) == ("0: 0@5 0@5 0@15", (0, 20))


@pytest.mark.parametrize("numbers", [[0, 1, 2], [3, 3, 3], [1, 1, 1]])
def test_a_running_number_or_a_total_is_no_count(numbers, table):
    assert len(sp.load(table(unit=[0] * 3, time_ms=[1, 2, 7], spikes=numbers)).times) == 3


def test_rates_are_no_counts(table):
    with pytest.raises(sp.InputError, match="no spike count"):
        sp.load(table(unit=[0] * 3, time_ms=[0, 1, 2], y=[0, 0.5, 0]), count_column="y")


@pytest.mark.parametrize("filler", [0, -1, nan, np.inf, 9999, -999])
@pytest.mark.parametrize("scale", [1, 0.5])
def test_padding_is_no_spike(filler, scale, files, brief, recwarn):
    times = np.array([[11, 25, 31, 47, 53], [7, 0, 0, 0, 0], [0] * 5]) * float(scale)
    times[times == 0] = filler
    cells = files.arrays("cells.mat", c=files.cells(*times))
    frame = pd.DataFrame(times.T, columns=["n1", "n2", "n3"])
    np.savetxt("a.txt", np.where(np.isinf(times), nan, times))
    for source in (times, times.T, "a.txt", files.arrays("a.mat", m=times), cells, frame):
        data = sp.load(source, time_unit="ms")
        assert (data.inputs.tolist(), data.n_inputs) == ([1, 0, 0, 0, 0, 0], 3)
        assert (data.times / scale).tolist() == [7, 11, 25, 31, 47, 53]


def test_a_spike_at_zero_is_kept(brief):
    trains = [[-2.5, -1, 0], [0, 1.5, 3]]
    assert len(sp.load(trains, time_unit="ms").times) == 6


def test_counts_are_no_times(files, brief):
    raster = np.array([[0, 1, 0, 0, 1, 0], [1, 0, 0, 2, 0, 0]])
    np.savetxt("a.txt", raster, "%d")
    cells = files.arrays("a.mat", spikes=files.cells(*raster))
    for source in ("a.txt", cells, raster.tolist(), dict(enumerate(raster))):
        assert brief(noted("read as counts", source, time_unit="ms")) == "0: 1@0 0@1 1@3 1@3 0@4"
    assert brief(sp.load(scipy.sparse.csr_array(raster), time_unit="ms")).endswith("1@3 0@4")


@pytest.mark.parametrize("samples", [[], [30_000], [3000, 4500, 60_000]])
def test_samples_are_no_counts(samples, files):
    for name, values in (("a.npy", np.array(samples, int)), ("a.mat", np.c_[samples])):
        data = sp.load(files.arrays(name, st=values), time_unit="30 kHz")
        assert (data.times.tolist(), data.n_inputs) == ([each / 30 for each in samples], 1)


@pytest.mark.parametrize(
    ("vector", "keys"),
    [
        ({"t": [-20, -10, 0, 10]}, {"time_unit": "ms"}),
        ({"t": [-20, -10, 0, 10]}, {"time_unit": "10 ms"}),
        ({"time": [-0.02, -0.01, 0, 0.01]}, {"time_unit": "s"}),
        ({"time": np.float32([-0.02, -0.01, 0, 0.01])}, {"time_unit": "10 ms"}),
        ({"bin_edges_ms": [-20, -10, 0, 10, 20]}, {}),
        ({"when": [-20, -10, 0, 10]}, {"time_unit": "ms", "time_column": "when"}),
        ({"t": [-600, -300, 0, 300]}, {"time_unit": "30 kHz"}),
        ({"dt_ms": 10}, {"t_start": "-20 ms"}),
    ],
)
def test_a_time_vector_is_used(vector, keys, files, brief):
    data = sp.load(files.arrays("a.mat", r=[[1, 0, 0, 0], [0, 0, 0, 1]], **vector), **keys)
    assert (brief(data), data.span) == ("0: 0@-20 1@10", (-20, 20))


def test_the_time_vector_of_rates_is_no_train():
    rates = np.random.default_rng(0).random((20, 3))
    with pytest.raises(sp.InputError, match="no spike count"):
        sp.load(
            {"Data": [{"A": rates, "times": np.arange(20.0)}] * 2}, time_unit="ms", label=[0, 1]
        )


def test_regular_spikes_beside_a_property_of_their_trials():
    rows = {"trial": [0, 0, 0, 1, 1, 1], "unit": 0, "time_ms": [10, 20, 30] * 2}
    assert len(sp.load(pd.DataFrame(rows | {"choice": rows["trial"]})).times) == 6


def test_labels_that_each_unit_repeats(files):
    rasters = files.cells(*[np.eye(4, 9)] * 3)
    labels = np.fromiter((np.array([*"abab"], object) for _ in rasters), object)
    data = noted("axes", files.arrays("a.mat", data=rasters, label=labels), time_unit="ms")
    assert (data.labels.tolist(), data.n_inputs) == ([0, 1, 0, 1], 3)


@pytest.mark.parametrize("ends", [{"offsets": [0, 3, 5]}, {"sCount": [3, 2]}, {"n_spikes": [3, 2]}])
def test_joined_trains_are_split(ends, brief):
    assert brief(sp.load({"times_ms": [1, 5, 9, 2, 6], **ends})) == "0: 0@1 1@2 0@5 1@6 0@9"


def test_uneven_bins_are_refused(files):
    with pytest.raises(sp.InputError, match="t is not evenly spaced"):
        sp.load(files.arrays("a.mat", r=np.eye(2, 4), t=[0, 1, 2, 9]), time_unit="ms")


@pytest.mark.parametrize("key", ["unit_column", "label_column", "time_column", "event_column"])
def test_a_key_that_names_nothing_is_never_passed_over(key, files):
    sources = [
        files.arrays("a.mat", c=files.cells([1.5, 2], [3.5])),
        files.arrays("a.npy", r=np.eye(2, 5)),
        files.text("a.txt", "1.5 2 3", "4"),
        files.text("a.csv", "trial,unit,time_ms", "0,0,1"),
        files.text("b.csv", "n1,n2", "1.5,2"),
        [neo.SpikeTrain([1], 5, "ms")],
    ]
    for source in sources:
        with pytest.raises((sp.InputError, InputWarning), match=key):
            sp.load(source, time_unit="ms", **{key: "nothing"})


def test_a_key_for_new_data_is_never_passed_over(files):
    path = files.text("a.csv", "trial,unit,time_ms,label", "0,0,1,a", "1,1,2,b")
    protocol = {"model": {"type": "tempotron", "weights": [1, 1]}, "data": {"path": path}}
    sp.run(protocol, out="run")
    with pytest.warns(InputWarning, match="label_column has no effect"):
        sp.predict("run", path, settings={"data.label_column": "side"})


def test_units_counted_from_one(files, brief):
    path = files.arrays("a.mat", unit=[2, 3], time_ms=[1, 2], unit_name=files.cells(*"xyz"))
    assert brief(sp.load(path)) == "0: y@1 z@2"
    path = files.arrays("a.mat", unit=[2, 2], time_ms=[1, 2], unit_name=files.cells(*"xyz"))
    assert brief(noted("counting from 0", path)) == "0: z@1 z@2"


def test_trials_from_one_get_no_empty_trial_before_them(table, brief):
    rows = table(trial=[1, 2, 2], unit=[0, 0, 0], time_ms=[1, 2, 3])
    assert brief(sp.load(rows, label=["a", "b"])) == "1 a: 0@1 | 2 b: 0@2 0@3"


def test_neo_trials_are_shifted_only_if_they_follow_one_another(brief):
    def trials(*starts):
        return [[neo.SpikeTrain([s + 150], s + 400, "ms", t_start=s)] for s in starts]

    assert brief(sp.load(trials(-100, 20))) == "0: 0@50 | 1: 0@170"
    assert brief(noted("counts from its t_start", trials(0, 400))) == "0: 0@150 | 1: 0@150"


@pytest.mark.parametrize("missing", ["n/a", "NaN", "NA", "null", None, nan, pd.NA])
def test_a_missing_label_is_no_class(missing, files, brief):
    spikes, labels = {"unit": [0, 0, 0], "time_s": [0.1, 1.1, 2.1]}, ["a", "b", missing]
    events = pd.DataFrame({"onset_s": [0, 1, 2], "label": labels}).convert_dtypes()
    events.to_csv("events.csv")
    ways = [
        (spikes, {"events": events}),
        (spikes, {"events": "events.csv"}),
        (pd.DataFrame({"trial": [0, 1, 2], "time_ms": 100, "label": labels}), {}),
        ([[[100.0]]] * 3, {"label": labels, "time_unit": "ms"}),
    ]
    for source, keys in ways:
        with pytest.raises(sp.InputError, match="missing value"):
            sp.load(source, window=WINDOW, **keys)
        data = noted("without a label", source, window=WINDOW, classes=["a", "b"], **keys)
        assert brief(data) == "0 a: 0@100 | 1 b: 0@100"


def test_na_is_a_class_if_it_is_asked_for(table):
    rows = table(trial=[0, 1], unit=[0, 0], time_ms=[1, 2], label=["NA", "DA"])
    assert sp.load(rows, classes=["NA", "DA"]).labels.tolist() == [0, 1]


@pytest.mark.parametrize("kind", [np.float32, lambda x: np.float32(x).astype(float)])
def test_float32_labels_keep_their_spelling(kind, table):
    rows = table(trial=[0, 1], unit=[0, 0], time_ms=[1, 2], label=kind([0.1, 0.35]))
    assert sp.load(rows).classes == ("0.1", "0.35")
    assert sp.load(rows, classes=[0.35, "0.10000000149011612"]).labels.tolist() == [1, 0]


def test_names_that_look_like_numbers_keep_their_spelling(files):
    path = files.text("a.csv", "trial,unit,time_ms,label", "007,1.1,1,0.10", "8,1.10,2,0.5")
    data = sp.load(path, classes=[0.1, 0.5])
    assert (data.units, data.trials.tolist()) == (("1.1", "1.10"), ["007", "8"])


def test_a_missing_value_in_a_trial_that_is_left_out(table, files, brief):
    rows = table(
        trial=[0, 1, 2, 2, 2], unit=[0, 0, 0, nan, 0], time_ms=[1, 2, 3, 4, nan], label=[*"abccc"]
    )
    assert brief(sp.load(rows, classes=["a", "b"])) == "0 a: 0@1 | 1 b: 0@2"
    with pytest.raises(sp.InputError, match=r"is empty|is no time"):
        sp.load(rows, classes=["a", "c"])
    trials = {"start_time": [0, 1, 2.0], "stop_time": [1, 2, nan], "cue": [0, 1, nan]}
    path = files.nwb("a.nwb", units={"spike_times": [[0.1, 1.2]]}, trials=trials | {"x": [*"abc"]})
    data = sp.load(path, event_column="cue", classes=["a", "b"])
    assert brief(data) == "0 a: 0@100 | 1 b: 0@200"


def session(files, n_units=4, **tables):
    trials = {"start_time": np.arange(8.0), "stop_time": np.arange(8) + 0.8, "stim": [*"aaaabbbb"]}
    units = {"spike_times": [np.arange(8) + 0.1] * n_units} | tables.pop("units", {})
    return files.nwb("a.nwb", units=units, trials=trials, **tables)


def test_whichever_loses_least_is_left_out(files):
    whole, half, late = [[0, 8]], [[0, 4]], [[0.5, 3], [3, 9]]
    data = noted(
        "units 1 were", session(files, units={"obs_intervals": [whole, half] + [whole] * 2})
    )
    assert (data.units, len(data)) == (("0", "2", "3"), 8)
    data = noted("trials 0 were", session(files, units={"obs_intervals": [late] + [whole] * 3}))
    assert (data.n_inputs, data.trials.tolist()) == (4, [1, 2, 3, 4, 5, 6, 7])


def test_invalid_times_count_only_within_the_window(files):
    path = session(files, invalid_times={"start_time": [1.6, 4.9], "stop_time": [2.1, 5.0]})
    assert noted("trials 1, 2 were", path).trials.tolist() == [0, 3, 4, 5, 6, 7]
    assert len(noted("trials 2 were", path, window=WINDOW)) == 7
    own = {"onset_s": [0, 2, 4], "label": [*"abb"]}
    assert len(noted("trials 1 were", path, window=WINDOW, events=own)) == 2


def test_a_neo_train_that_stops_early(brief):
    trains = [neo.SpikeTrain([0.1, 1.1], 2, "s"), neo.SpikeTrain([0.2], 0.9, "s")]
    data = noted("units 1 were", trains, events=EVENTS, window=WINDOW)
    assert brief(data) == "0 a: 0@100 | 1 b: 0@100"


def test_trials_of_different_lengths(files, brief):
    trials = np.array([(np.eye(2, 5), "a"), (np.eye(2, 3, 1), "b")], [("data", "O"), ("stim", "O")])
    path = files.arrays("a.mat", D=trials)
    assert brief(sp.load(path, time_unit="ms")) == "0 a: 0@0 1@1 | 1 b: 0@1 1@2"
    with pytest.raises(sp.InputError, match="trial 1 has a gap, or is shorter"):
        sp.load(path, time_unit="ms", window=["0 ms", "4 ms"])


def test_quality_labels_are_merged_cluster_by_cluster(files):
    files.arrays("ks/spike_times.npy", a=np.arange(5))
    files.arrays("ks/spike_clusters.npy", a=np.arange(5))
    kilosort = ["0\tgood", "1\tmua", "2\tgood", "3\tgood", "9\tgood"]
    files.text("ks/cluster_KSLabel.tsv", "cluster_id\tKSLabel", *kilosort)
    files.text("ks/cluster_group.tsv", "cluster_id\tgroup", "1\tgood", "2\tnoise", "3\tunsorted")
    assert sp.load("ks", time_unit="ms", quality="good").units == ("0", "1", "3")
    assert sp.load("ks", time_unit="ms").units == ("0", "1", "3", "4")


def test_cell_explorers_units(files, brief):
    spikes = {"ts": files.cells([3000], [36_000, 39_000]), "times": files.cells([0.1], [1.2, 1.3])}
    spikes |= {"UID": [1, 2], "cluID": [11, 25], "spindices": [[0.1, 1], [1.2, 2], [1.3, 2]]}
    path, keys = files.arrays("a.mat", spikes=spikes), {"time_unit": "s"}
    assert brief(sp.load(path, **keys)) == "0: 11@100 25@1200 25@1300"
    assert sp.load(path, unit_column="UID", **keys).units == ("1", "2")
    spikes |= {"cluID": [2, 2], "shankID": [1, 4]}
    assert noted("called '2'", files.arrays("a.mat", spikes=spikes), **keys).units == ("1/2", "4/2")


def with_string(path, name):
    """Append what MATLAB writes for a variable of its class string."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    numbers = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    reference = flags(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"") + numbers
    texts = b"".join(element(1, text) for text in (name.encode(), b"MCOS", b"string"))
    with Path(path).open("ab") as file:
        file.write(element(14, flags(17) + texts + element(14, reference)))
    return path


def test_matlab_objects_damage_nothing(files, brief):
    columns = {"trial": [1, 2], "unit": [0, 0], "time_ms": [5, 9]}
    path = with_string(with_string(files.arrays("a.mat", **columns), "monkey"), "day")
    assert brief(sp.load(path)) == "1: 0@5 | 2: 0@9"
    with pytest.raises(sp.InputError, match=r"label is a MATLAB object.*cellstr"):
        sp.load(with_string(with_string(files.arrays("a.mat", **columns), "label"), "day"))


def test_matlab_73_struct_arrays_and_sparse_rasters(files, brief):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        fields = {"data": [], "condition": []}
        for trial, label in enumerate("ab"):
            raster = scipy.sparse.csc_array(np.eye(2, 4, trial))
            group = file.create_group(f"#refs#/r{trial}")
            group.attrs["MATLAB_sparse"] = 2
            group["data"], group["ir"], group["jc"] = raster.data, raster.indices, raster.indptr
            text = file.create_dataset(f"#refs#/{label}", data=np.uint16([[ord(label)]]))
            text.attrs["MATLAB_class"] = np.bytes_("char")
            fields["data"].append([group.ref])
            fields["condition"].append([text.ref])
        for name, references in fields.items():
            file.create_dataset(f"D/{name}", data=references, dtype=h5py.ref_dtype)
    assert brief(sp.load("a.mat", time_unit="ms")) == "0 a: 0@0 1@1 | 1 b: 0@1 1@2"


def test_arrays_carry_their_own_time_units(brief):
    assert brief(sp.load({"x": [2.0] * pq.ms, "y": [0.5] * pq.s})) == "0: x@2 y@500"
    frame = pd.DataFrame({"unit": [0, 1], "time": pd.to_timedelta([1.5, 2], unit="s")})
    assert brief(sp.load(frame)) == "0: 0@1500 1@2000"


def test_the_message_names_the_file_at_fault(files):
    for unit in "123":
        files.text(f"day/u{unit}.txt", "0.1", "oops" if unit == "2" else "1.1")
    with pytest.raises(sp.InputError, match=r"^day.u2\.txt: line 2: .*'oops'"):
        sp.load("day", time_unit="s")
    events = files.text("events.csv", "go_s,label", "0,a", "soon,b")
    with pytest.raises(sp.InputError, match=r"^events\.csv: line 3: go_s = 'soon'"):
        sp.load("day/u1.txt", time_unit="s", events=events, event_column="go_s", window=WINDOW)
    sheet = files.workbook("a.xlsx", one={"cell": [0, 0], "Spike time (ms)": [1, "late"]})
    with pytest.raises(sp.InputError, match=r"^a\.xlsx: line 3: Spike time \(ms\) = 'late'"):
        sp.load(sheet)
    with pytest.raises(sp.InputError, match=r"^a\.npz: row 1: st_ms inf lies beyond"):
        sp.load(files.arrays("a.npz", unit=[0, 0], st_ms=[1, np.inf]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"PAR1....", "Parquet"),
        ("a.csv", b"\x1f\x8b....", "gzip"),
        ("a.dat", bytes(100), "binary"),
        ("a.csv.gz", b"\x1f\x8b....", "cannot be unpacked"),
        ("a.mat.gz", b"", "unpack it first"),
        ("a.rds", b"", "write.csv"),
        ("a.h5", b"", "no HDF5"),
        ("a.parquet", b"PAR1", "no Parquet"),
    ],
)
def test_what_is_not_read_is_named(name, content, message, write):
    with pytest.raises(sp.InputError, match=f"{name}: .*{message}"):
        sp.load(write(name, content))


def test_naming_the_units_of_binned_rows_keeps_the_length_of_the_trials():
    rows = {
        "trial": [0, 0, 0, 1, 1, 1],
        "unit": [0, 0, 0, 0, 0, 0],
        "time_ms": [0, 10, 20, 0, 10, 20],
        "count": [1, 0, 2, 0, 1, 0],
    }
    named = sp.load(rows | {"unit_name": ["a"]}, count_column="count")
    assert named.units == ("a",)
    assert named.span == sp.load(rows, count_column="count").span == (0, 30)


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".csv.zip"])
def test_packing_files_does_not_rename_their_units(suffix, tmp_path):
    paths = [tmp_path / f"{unit}{suffix}" for unit in ("a", "b")]
    for path in paths:
        pd.DataFrame({"time_ms": [1.5, 2.5]}).to_csv(path, index=False)
    assert sp.load(paths).units == ("a", "b")


def test_every_file_of_a_test_pattern_counts_as_data(tmp_path):
    files = [tmp_path / name for name in ("train.csv", "test1.csv", "test2.csv")]
    for file in files:
        file.touch()
    assert FileSource(path=files[0], test_path=tmp_path / "test*.csv").files() == files


def test_trials_keep_their_labels_when_the_events_count_from_one(files, brief):
    spikes = {"trial": [0, 1, 2], "unit": [0, 0, 0], "time_ms": [11, 22, 33], "label": list("abc")}
    events = {"trial": [1, 2, 3], "onset_ms": [10, 20, 30]}
    pd.DataFrame(spikes).to_csv("a.csv", index=False)
    pd.DataFrame(events).to_csv("e.csv", index=False)
    source = FileSource(path="a.csv", event_column="onset_ms")
    with pytest.warns(InputWarning, match="first trial was taken as 1"):
        data = source.read_new(Path("a.csv"), events="e.csv")
    assert brief(data) == "1 a: 0@1 | 2 b: 0@2 | 3 c: 0@3"


def test_an_axis_of_labels_that_the_array_lacks():
    with pytest.raises(sp.InputError, match="name each axis once"):
        sp.load(np.ones((3, 4)), time_unit="ms", axes=["unit", "label", "trial"])
