"""Each format gives the same spikes, and continuous recordings are cut at events."""

import pickle

import h5py
import neo
import numpy as np
import pytest
import quantities as pq
import scipy.io

import spikeplast as sp
from spikeplast.errors import InputWarning

WINDOW = ["-100 ms", "500 ms"]
# One spike lies exactly on each edge of the first window, and unit 9 fires in none.
UNITS, SECONDS = [4, 7, 4, 7, 9], [4449.7455, 4449.9, 4450.3455, 4460.25, 4470.0]
EVENTS = "Onset (s);Stimulus\n4449,8455;a\n4455;b\n4460;a\n"
CUT = [("0", "4", -100.0, "a"), ("0", "7", 54.5, "a"), ("2", "7", 250.0, "a")]


def columns(expected):
    trial, unit, time_ms, _ = zip(*expected, strict=True)
    arrays = {"trial": np.array(trial, int), "unit": np.array(unit, int), "time_ms": time_ms}
    return arrays | {"label": np.array(["left", "right", "left"])}


def segments(expected, start=lambda trial: 0.0):
    found = []
    for trial, label in enumerate(["left", "right", "left"]):
        found.append(neo.Segment(label=label))
        for unit in range(4):
            times = [t / 1e3 for k, u, t, _ in expected if (k, u) == (str(trial), str(unit))]
            zero = start(trial)
            train = neo.SpikeTrain(np.array(times) + zero, zero + 2, "s", t_start=zero)
            found[-1].spiketrains.append(train)
    return found


def test_npz_and_matlab_counting_from_one(tmp_path, expected, rows_of):
    arrays = columns(expected)
    np.savez(tmp_path / "a.npz", **arrays)
    from_one = {"trial": arrays["trial"] + 1.0, "label": arrays["label"].astype(object)}
    scipy.io.savemat(tmp_path / "a.mat", {"session": arrays | from_one})
    per_spike = arrays | {"label": [row[3] for row in expected]}
    for source in (tmp_path / "a.npz", tmp_path / "a.mat", arrays, per_spike):
        assert rows_of(sp.load(source)) == expected
    with pytest.raises(sp.InputError, match="to trial 6, but label has 3"):
        sp.load(arrays | {"trial": [0, 0, 1, 1, 6]})


def test_neo_objects_and_files(tmp_path, expected, rows_of):
    block = neo.Block()
    block.segments = segments(expected)
    on_one_clock = segments(expected, start=lambda trial: 1000.1 * trial)
    for source in (block, list(block.segments), on_one_clock):
        assert rows_of(sp.load(source)) == expected
    lists = [list(segment.spiketrains) for segment in block.segments]
    assert rows_of(sp.load(lists, label=["left", "right", "left"])) == expected
    assert sp.load(lists[0]).units == ("0", "1", "2", "3")
    neo.io.NeoMatlabIO(tmp_path / "a.mat").write_block(block)
    with neo.io.NixIO(str(tmp_path / "a.nix"), "ow") as file:
        file.write_block(block)
    for name in ("a.nix", "a.mat"):
        assert rows_of(sp.load(tmp_path / name)) == expected


def test_neo_trains_are_matched_by_name_or_not_at_all():
    def trial(*names):
        return [neo.SpikeTrain([len(n)] * pq.ms, 9 * pq.ms, name=n.strip() or None) for n in names]

    data = sp.load([trial("bb", "a"), trial("ccc", "bb")])
    assert data.units == ("a", "bb", "ccc")
    assert np.array_equal(data.inputs + 1, data.times)
    with pytest.raises(sp.InputError, match="nothing tells which unit"):
        sp.load([trial(" ", " "), trial(" ")])
    with pytest.raises(sp.InputError, match="no time unit"):
        sp.load([np.array([1.0]), np.array([2.0])])


def test_brian2_monitor_keeps_its_unit_and_its_silent_neurons(rows_of):
    import brian2

    group = brian2.SpikeGeneratorGroup(
        3, [1, 0], [2, 5] * brian2.ms, codeobj_class=brian2.NumpyCodeObject
    )
    monitor = brian2.SpikeMonitor(group, codeobj_class=brian2.NumpyCodeObject)
    brian2.Network(group, monitor).run(6 * brian2.ms, namespace={})
    for source in (monitor, monitor.spike_trains()):
        data = sp.load(source)
        assert rows_of(data) == [("0", "1", 2.0, None), ("0", "0", 5.0, None)]
        assert data.n_inputs == 3
    assert sp.load([monitor, monitor], label=["a", "b"]).offsets.tolist() == [0, 2, 4]


def test_pickles_are_opened_only_on_request(tmp_path, expected, rows_of):
    block = neo.Block()
    block.segments = segments(expected)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(block))
    np.save(tmp_path / "a.npy", np.array([[1.0], [2.0, 3.0]], dtype=object))
    for name in ("a.pkl", "a.npy"):
        with pytest.raises(sp.InputError, match="allow_pickle"):
            sp.load(tmp_path / name)
    with pytest.raises(sp.InputError, match="allow_pickle"):
        sp.load(tmp_path / "a.npy", neo_io="PickleIO")
    assert rows_of(sp.load(tmp_path / "a.pkl", allow_pickle=True)) == expected
    ragged = sp.load(tmp_path / "a.npy", allow_pickle=True, time_unit="ms")
    assert ragged.inputs.tolist() == [0, 1, 1]


def test_rasters(tmp_path, write, rows_of):
    raster = np.zeros((2, 3, 5), np.uint8)
    raster[0, 1, 4], raster[1, 0, 1] = 1, 2
    spikes = [("0", "1", 4.0, "a"), ("1", "0", -2.0, "b"), ("1", "0", -2.0, "b")]
    np.save(tmp_path / "a.npy", raster)
    events = write("labels.csv", "label\na\nb\n")
    data = sp.load(tmp_path / "a.npy", time_unit="2 ms", t_start="-4 ms", events=events)
    assert (rows_of(data), data.n_inputs, data.span) == (spikes, 3, (-4, 6))
    assert np.array_equal(sp.load(tmp_path / "a.npy").values, raster)
    variables = {"R": raster.transpose(1, 2, 0), "labels": ["a", "b"], "time_ms": range(-4, 6, 2)}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    assert rows_of(sp.load(tmp_path / "a.mat", axes=["unit", "time", "trial"])) == spikes
    with pytest.warns(InputWarning, match='read with axes = ."unit", "time", "trial".'):
        assert rows_of(sp.load(tmp_path / "a.mat")) == spikes
    with pytest.raises(sp.InputError, match="no spike count"):
        sp.load(raster / 4, time_unit="ms")


def test_matlab_cells_and_version_73(tmp_path, rows_of):
    cells = np.array([[[1.0, 2.0], []], [[], [3.0]]], dtype=object)
    scipy.io.savemat(tmp_path / "a.mat", {"spikes_ms": cells, "label": [1, 2]})
    spikes = [("0", "0", 1.0, "1"), ("0", "0", 2.0, "1"), ("1", "1", 3.0, "2")]
    assert rows_of(sp.load(tmp_path / "a.mat")) == spikes
    raster = np.zeros((2, 2, 4))
    raster[0, 0, 1:3] = raster[1, 1, 3] = 1
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file["raster"], file["dt_ms"] = raster.T, [[1.0]]
        texts = [file.create_dataset(f"#refs#/{c}", data=np.uint16([[ord(c)]])) for c in "12"]
        for each in texts:
            each.attrs["MATLAB_class"] = np.bytes_("char")
        file.create_dataset("label", data=[[each.ref for each in texts]], dtype=h5py.ref_dtype)
    assert rows_of(sp.load(tmp_path / "b.mat")) == spikes


def test_one_train_a_line(write):
    path = write("a.txt", "# times\n\n1,5 2,25\n\n3\n\n")
    with pytest.warns(InputWarning, match="line 4 is empty"):
        data = sp.load(path, time_unit="s")
    assert (data.inputs.tolist(), data.times.tolist()) == ([0, 0, 2], [1500, 2250, 3000])
    by_trial = sp.load(write("b.txt", "1.5,2\n3\n"), time_unit="ms", axes=["trial", "time"])
    assert by_trial.offsets.tolist() == [0, 2, 3]
    with pytest.raises(sp.InputError, match="no time unit"):
        sp.load(write("b.txt", "1 2\n3\n"))
    with pytest.raises(sp.InputError, match="may be a spike or a train"):
        sp.load(write("b.txt", "1 20.5\n2 30.5\n"), time_unit="ms")


def test_nest_threads_are_one_recording(write, tmp_path, rows_of):
    header = "# NEST version: 3.10.0\nsender\ttime_step\ttime_offset\n"
    write("out/s-9-0.dat", header + "12\t43\t0.025\n")
    write("out/s-9-1.dat", header + "3\t10\t0.000\n")
    write("out/s-9-2.dat", header)
    spikes = [("0", "3", 1.0, None), ("0", "12", 4.275, None)]
    for source in (tmp_path / "out", tmp_path / "out/s-*.dat", sorted(tmp_path.glob("out/*"))):
        assert rows_of(sp.load(source, time_unit="0.1 ms")) == spikes
    assert rows_of(sp.load(write("old.gdf", "12\t4.275\t\n3\t1.000\t\n"))) == spikes
    with pytest.warns(InputWarning, match="one of 3 files"):
        sp.load(tmp_path / "out/s-9-0.dat", time_unit="0.1 ms")
    for source in (tmp_path / "out", write("steps.gdf", "12\t43\t\n")):
        with pytest.raises(sp.InputError, match="no time unit"):
            sp.load(source)
    with pytest.raises(sp.InputError, match="spike recorder"):
        sp.load(write("v.dat", "# NEST\nsender\ttime_ms\tV_m\n1\t1.0\t-70\n"))


@pytest.fixture
def phy(write, tmp_path):
    write("ks/params.py", "dat_path = 'C:\\Users\\a'\nraise SystemExit\nsample_rate = 20000.\n")
    write("ks/cluster_group.tsv", "cluster_id\tgroup\n4\tgood\n7\tmua\n8\tnoise\n")
    samples = np.round(np.array([*SECONDS, 4450.0]) * 20_000).astype(np.uint64)
    np.save(tmp_path / "ks/spike_times.npy", samples[:, None])
    np.save(tmp_path / "ks/spike_clusters.npy", np.int32([*UNITS, 8]))
    return tmp_path / "ks"


def test_kilosort_folder(phy, write, rows_of):
    data = sp.load(phy, events=write("events.csv", EVENTS), window=WINDOW)
    assert (rows_of(data), data.units, len(data)) == (CUT, ("4", "7", "9"), 3)
    assert sp.load(phy / "params.py", quality="good").units == ("4",)
    with pytest.raises(sp.InputError, match="good, mua, noise, unsorted"):
        sp.load(phy, quality=["great"])
    write("ks/params.py", "sample_rate = open('ran', 'w')\n")
    with pytest.raises(sp.InputError, match="never run"):
        sp.load(phy)
    (phy / "params.py").unlink()
    assert sp.load(phy, time_unit="20 kHz").times[0] == 4449745.5


def test_events_from_tables_and_from_neo(write, rows_of):
    trains = [
        neo.SpikeTrain(np.array(SECONDS)[np.equal(UNITS, unit)], 5000, "s", unit_id=unit)
        for unit in (4, 7, 9)
    ]
    zeros, labels = np.array([4449.8455, 4455, 4460]), np.array(["a", "b", "a"])
    marks = neo.Event(zeros * pq.s, labels)
    segment = neo.Segment()
    segment.spiketrains, segment.events = trains, [marks]
    assert rows_of(sp.load(segment, window=WINDOW)) == CUT
    for events in (marks, {"time": zeros * pq.s, "side": labels}):
        assert rows_of(sp.load(trains, events=events, window=WINDOW)) == CUT
    path = write("e.csv", "start_s,cue_s,stop_s,label\n4449.7455,4449.8455,4450.3455,a\n")
    assert rows_of(sp.load(trains, events=path, event_column="cue_s")) == CUT[:2]
    for content, message in {
        EVENTS.replace(" (s)", ""): "e.csv: line 1: .*event_time_unit",
        EVENTS.replace("(s)", "(ms)"): "no trial holds a spike",
        EVENTS.replace("4455", ""): "e.csv: line 3: .* is empty",
        EVENTS.replace(";b", ";"): "e.csv: line 3: the label is empty",
    }.items():
        with pytest.raises(sp.InputError, match=message):
            sp.load(trains, events=write("e.csv", content), window=WINDOW)
    with pytest.raises(sp.InputError, match="give a window"):
        sp.load(trains, events=marks)


def test_a_table_of_labels_brings_back_trials_without_spikes(write):
    spikes = write("a.csv", "trial,unit,time_ms\n3,0,1\n1,0,2\n")
    data = sp.load(spikes, events=write("b.csv", "trial,label\n1,x\n2,y\n3,y\n"))
    assert (data.offsets.tolist(), data.labels.tolist()) == ([0, 1, 1, 2], [0, 1, 1])
    assert data.times.tolist() == [2, 1]


def test_nwb_trials_and_other_columns(tmp_path, rows_of):
    import datetime

    pynwb = pytest.importorskip("pynwb")
    nwb = pynwb.NWBFile("test", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    nwb.add_unit_column("quality", "")
    for unit, quality in {4: "good", 7: "good", 9: "noise"}.items():
        nwb.add_unit(id=unit, spike_times=np.array(SECONDS)[np.equal(UNITS, unit)], quality=quality)
    for name in ("cue", "side", "correct"):
        nwb.add_trial_column(name, "")
    for zero, side in zip([4449.8455, 4455.0, 4460.0], "aba", strict=True):
        nwb.add_trial(zero - 0.1, zero + 0.5, cue=zero, side=side, correct=zero > 4450)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as file:
        file.write(nwb)
    data = sp.load(tmp_path / "a.nwb", event_column="cue", classes=["a", "b"])
    assert (rows_of(data), data.units, data.span) == (CUT, ("4", "7"), (-100, 500))
    from_start = sp.load(tmp_path / "a.nwb", label_column="correct")
    assert (from_start.times.tolist(), from_start.labels.tolist()) == ([0, 154.5, 350], [0, 1, 1])


@pytest.mark.parametrize(
    "suffix", ["npz", "npy", "mat", "nwb", "nix", "gdf", "plx", "xlsx", "what"]
)
@pytest.mark.parametrize("content", [b"", b"\x93NUMPY\x01\x00 not what it seems" * 9])
@pytest.mark.filterwarnings("ignore")
def test_a_wrong_file_is_named(suffix, content, write):
    with pytest.raises(sp.InputError, match=rf"a\.{suffix}: .+"):
        sp.load(write(f"a.{suffix}", content))


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("monkey-it/pseudopopulation.npz", {}, (419, 132, 601_624)),
        ("linear-track/trials.npz", {}, (46, 31, 3311)),
        ("linear-track/linear_track.csv", {}, (46, 31, 3311)),
        ("linear-track/linear_track.nwb", {}, (46, 31, 3311)),
        ("linear-track/linear_track_4trials.nix", {}, (4, 31, 341)),
        ("nest/brunel-py-ex-12502-0.gdf", {}, (1, 50, 1441)),
        ("nest/spikes-*.dat", {}, (1, 20, 310)),
        ("nest/steps-*.dat", {"time_unit": "0.1 ms"}, (1, 20, 310)),
        ("other/A8604-211122.nwb", {}, (1, 3, 21_354)),
        ("other/PySpike_testdata.txt", {"time_unit": "ms"}, (1, 40, 634)),
    ],
)
def test_public_recordings(recordings, name, options, counts):
    data = sp.load(recordings / name, **options)
    assert (len(data), data.n_inputs, len(data.times)) == counts
