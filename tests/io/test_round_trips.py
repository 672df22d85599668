"""Random recordings, written in every shape and container, give the same Spikes back."""

import datetime
import gzip
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import spikeplast as sp

pytestmark = pytest.mark.filterwarnings("ignore::spikeplast.errors.InputWarning")

START, STOP, BIN, PERIOD = -20, 60, 2, 1000
WINDOW = [f"{START} ms", f"{STOP} ms"]
BINS = np.arange(START, STOP, BIN)
FORMS = {}


def form(write):
    FORMS[write.__name__] = write
    return write


def cells(items, shape=-1):
    return np.fromiter(items, object).reshape(shape)


@dataclass
class Recording:
    """Spikes at the starts of bins, so that a raster holds them exactly."""

    raster: np.ndarray
    labels: list

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        n_trials, n_units = rng.integers(3, 9), rng.integers(2, 7)
        raster = (rng.random((n_trials, n_units, len(BINS))) < rng.uniform(0.02, 0.2)).astype(float)
        raster[rng.integers(n_trials)] = 0
        raster[:, :, 0] = 0
        # Some containers cannot tell of a unit that never fires, or of a spike at 0 in padding.
        raster[rng.integers(n_trials), :, -1] = 1
        raster[:, :, BINS == 0] = 0
        names = [["left", "right"], ["0.1", "2.5"], ["45", "90"]][rng.integers(3)]
        return cls(raster, [names[k] for k in rng.permutation(np.arange(n_trials) % 2)])

    @property
    def trials(self):
        return range(self.raster.shape[0])

    @property
    def units(self):
        return range(self.raster.shape[1])

    def train(self, trial, unit):
        return BINS[self.raster[trial, unit] > 0].astype(float)

    def seconds(self, unit):
        """The unit's spikes on the clock of a whole session."""
        return np.concatenate([self.train(k, unit) + PERIOD * (k + 1) for k in self.trials]) / 1e3

    def rows(self):
        trial, unit, bins = np.nonzero(self.raster)
        table = pd.DataFrame({"trial": trial, "unit": unit, "time_ms": BINS[bins] * 1.0})
        silent = pd.DataFrame({"trial": sorted(set(self.trials) - set(trial))})
        table = pd.concat([table, silent]).astype({"trial": int})
        table["label"] = np.array(self.labels)[table.trial]
        return table.sample(frac=1, random_state=0)

    def session(self):
        table = [pd.DataFrame({"unit": u, "time_s": self.seconds(u)}) for u in self.units]
        return pd.concat(table).sort_values("time_s")

    def events(self):
        return pd.DataFrame({"onset_s": np.array(self.trials) + 1.0, "label": self.labels})

    def cut(self, **keys):
        self.events().to_csv("events.csv", index=False)
        return {"events": "events.csv", **keys}


def saved(name, table):
    """Write a table in the container that the name's ending stands for."""
    arrays = {key: table[key].to_numpy(str if key == "label" else None) for key in table}
    match name.partition(".")[2]:
        case "csv" | "csv.gz" | "csv.zip":
            table.to_csv(name, index=False)
        case "tsv":
            table.to_csv(name, sep="\t", decimal=",", na_rep="NA")
        case "parquet":
            table.to_parquet(name, index=False)
        case "feather":
            table.reset_index(drop=True).to_feather(name)
        case "xlsx":
            table.to_excel(name, index=False)
        case "npz":
            np.savez(name, **arrays)
        case "npy":
            np.save(name, np.rec.fromarrays(list(arrays.values()), names=list(arrays)))
        case "mat":
            scipy.io.savemat(name, {"table": arrays}, oned_as="column")
        case "h5":
            with h5py.File(name, "w") as file:
                for key, values in arrays.items():
                    file[f"table/{key}"] = values.astype("S") if key == "label" else values
        case "frame":
            return table
        case "nullable":
            return table.convert_dtypes().set_index(table.columns[0])
        case "dict":
            return {key: values.tolist() for key, values in arrays.items()}
    return name


for kind in (
    *("csv", "csv.gz", "csv.zip", "tsv", "parquet", "feather", "xlsx", "npz", "npy", "mat", "h5"),
    *("frame", "nullable", "dict"),
):
    FORMS[f"spike_table_{kind}"] = lambda r, kind=kind: (saved(f"a.{kind}", r.rows()), {})
    FORMS[f"session_and_events_{kind}"] = lambda r, kind=kind: (
        saved(f"a.{kind}", r.session()),
        {"events": saved(f"b.{kind}", r.events())},
    )


@form
def trials_on_the_sessions_clock(r):
    table = r.rows().drop(columns="label")
    table["time_ms"] += PERIOD * (table.trial + 1)
    return saved("a.csv", table), r.cut(event_column="onset_s")


@form
def matlab_columns_from_one(r):
    table = r.rows().dropna()
    arrays = {"trial": table.trial + 1, "unit": table.unit + 1, "time_ms": table.time_ms}
    arrays = {key: values.to_numpy() for key, values in arrays.items()}
    lists = {"label": cells(r.labels), "unit_name": cells(f"n{u}" for u in r.units)}
    scipy.io.savemat("a.mat", arrays | lists)
    return "a.mat", {"count_from": 1}


@form
def alf_folder(r):
    Path("alf/probe00").mkdir(parents=True)
    np.save("alf/probe00/spikes.times.npy", r.session().time_s.to_numpy())
    np.save("alf/probe00/spikes.clusters.npy", r.session().unit.to_numpy())
    zeros = r.events().onset_s
    trials = {"intervals_0": zeros - 0.1, "intervals_1": zeros + 0.5, "stimOn_times": zeros}
    pd.DataFrame(trials | {"choice": r.labels}).to_parquet("alf/_ibl_trials.table.pqt")
    return "alf", {"event_column": "stimOn_times", "label_column": "choice"}


@form
def two_phy_folders(r):
    for probe, part in enumerate(np.array_split(r.units, 2)):
        folder, table = Path(f"probe{probe}/ks"), r.session()[r.session().unit.isin(part)]
        folder.mkdir(parents=True)
        np.save(folder / "spike_times.npy", (table.time_s * 30_000).round().to_numpy(np.uint64))
        np.save(folder / "spike_clusters.npy", (table.unit - part[0]).to_numpy(np.int32))
        (folder / "params.py").write_text("sample_rate = 30000.")
    return "probe*/ks", r.cut()


@form
def neuroscope_shanks(r):
    for shank, part in enumerate(np.array_split(r.units, 2), start=1):
        table = r.session()[r.session().unit.isin(part)]
        np.savetxt(f"rat.res.{shank}", [7, *(table.time_s * 20_000).round()], "%d")
        np.savetxt(f"rat.clu.{shank}", [len(part), 0, *(table.unit - part[0] + 2)], "%d")
    Path("rat.xml").write_text("<acquisitionSystem><samplingRate>20000</samplingRate>")
    return ".", r.cut()


@form
def text_file_for_each_unit(r):
    for unit in r.units:
        np.savetxt(f"cell{unit + 8}.txt", r.seconds(unit))
    return ".", r.cut(time_unit="s")


@form
def vector_file_for_each_unit(r):
    for unit in r.units:
        np.save(f"cell{unit}.npy", (r.seconds(unit) * 30_000).round().astype(int))
    return [f"cell{unit}.npy" for unit in r.units], r.cut(time_unit="30 kHz")


@form
def table_for_each_unit(r):
    for unit in r.units:
        table = r.rows()
        table[table.unit.isna() | (table.unit == unit)].drop(columns="unit").to_csv(f"u{unit}.csv")
    return "u*.csv", {}


@form
def table_for_each_trial(r):
    for trial in r.trials:
        table = r.rows().query(f"trial == {trial}").reindex(columns=["unit", "time_ms"])
        table.fillna({"unit": 0}).to_csv(f"trial_{trial}.csv", index=False)
    return "trial_*.csv", {"events": saved("labels.csv", r.events()[["label"]])}


@form
def list_of_frames(r):
    rows = r.rows().dropna().astype({"unit": int})
    return [rows.query(f"trial == {k}")[["unit", "time_ms"]] for k in r.trials], {"label": r.labels}


@form
def dict_for_each_trial(r):
    trials = [{"abcdef"[u]: r.train(k, u) for u in r.units} for k in r.trials]
    trials[1:] = [
        {unit: train for unit, train in each.items() if len(train)} for each in trials[1:]
    ]
    return trials, {"time_unit": "ms", "label": r.labels}


@form
def table_for_each_probe(r):
    for probe, part in zip("AB", np.array_split(r.units, 2), strict=True):
        table = r.session()[r.session().unit.isin(part)]
        saved(f"probe{probe}.csv", table.assign(unit=table.unit - part[0] + 1))
    return "probe*", r.cut()


@form
def times_and_their_ends(r):
    trains = [r.seconds(unit) for unit in r.units]
    np.savez("a.npz", times=np.concatenate(trains), times_index=np.cumsum(list(map(len, trains))))
    return "a.npz", r.cut(time_unit="s")


@form
def column_for_each_unit(r):
    table = pd.DataFrame({f"sig{u:03}a": pd.Series(r.seconds(u)) for u in r.units})
    return saved("a.csv", table), r.cut(time_unit="s")


@form
def line_for_each_unit(r):
    Path("a.txt").write_text("\n".join(" ".join(map(str, r.seconds(u))) for u in r.units))
    return "a.txt", r.cut(time_unit="s", axes=["unit", "time"])


@form
def dict_of_trains(r):
    return {unit + 3: r.seconds(unit).tolist() for unit in r.units}, r.cut(time_unit="s")


@form
def variable_for_each_unit(r):
    events = {"stim_times": r.events().onset_s.to_numpy(), "condition": cells(r.labels)}
    scipy.io.savemat("a.mat", {f"unit{u + 8}": r.seconds(u) for u in r.units} | events)
    return "a.mat", {"time_unit": "s", "event_time_unit": "s"}


@form
def group_for_each_unit(r):
    with h5py.File("a.h5", "w") as file:
        for unit in r.units:
            file[f"units/unit_{unit + 8}/spike_times"] = r.seconds(unit)
            file[f"units/unit_{unit + 8}/waveform"] = np.sin(np.arange(30))
    return "a.h5", r.cut(time_unit="s")


@form
def struct_for_each_unit(r):
    units = np.array([(f"n{u}", r.seconds(u)) for u in r.units], [("name", "O"), ("times", "O")])
    scipy.io.savemat("a.mat", {"neurons": units})
    return "a.mat", r.cut(time_unit="s")


@form
def frame_of_trains(r):
    table = pd.DataFrame({"spike_times": [r.seconds(u) for u in r.units], "depth": 1.5})
    table.rename_axis("id").to_parquet("a.parquet")
    return "a.parquet", r.cut(time_unit="s")


@form
def csv_of_lists(r):
    rows = [(k, u, r.train(k, u).tolist(), r.labels[k]) for k in r.trials for u in r.units]
    pd.DataFrame(rows, columns=["trial", "unit", "times_ms", "label"]).to_csv("a.csv")
    return "a.csv", {}


@form
def nested_lists(r):
    trains = [[r.train(k, u).tolist() for u in r.units] for k in r.trials]
    return trains, {"time_unit": "ms", "label": r.labels}


@form
def cells_by_trial_and_unit(r):
    trains = cells((r.train(k, u) for k in r.trials for u in r.units), r.raster.shape[:2])
    scipy.io.savemat("a.mat", {"spikes": trains, "label": cells(r.labels)})
    return "a.mat", {"time_unit": "ms"}


@form
def structs_within_structs(r):
    def trials(unit):
        return np.array([(r.train(k, unit),) for k in r.trials], [("spikes", "O")])

    units = np.array([(trials(unit),) for unit in r.units], [("trials", "O")])
    scipy.io.savemat("a.mat", {"units": units, "label": cells(r.labels)})
    return "a.mat", {"time_unit": "ms"}


@form
def fieldtrip(r):
    rows = [r.rows().query(f"unit == {unit}") for unit in r.units]
    spike = {
        "label": cells(f"sig{u}" for u in r.units),
        "time": cells(each.time_ms.to_numpy() / 1e3 for each in rows),
        "trial": cells(each.trial.to_numpy() + 1.0 for each in rows),
        "trialtime": np.tile([START / 1e3, STOP / 1e3], (len(r.labels), 1)),
        "condition": cells(r.labels),
    }
    scipy.io.savemat("a.mat", {"spike": spike})
    return "a.mat", {"time_unit": "s"}


@form
def heidelberg(r):
    rows = [r.rows().dropna().query(f"trial == {trial}") for trial in r.trials]
    with h5py.File("a.h5", "w") as file:
        for name, key, kind in (("times", "time_ms", "f8"), ("units", "unit", "u2")):
            ragged = file.create_dataset(f"spikes/{name}", len(rows), h5py.vlen_dtype(kind))
            for trial, each in enumerate(rows):
                ragged[trial] = each[key].to_numpy(kind)
        file["labels"], file["extra/speaker"] = np.array(r.labels, "S"), np.zeros(len(rows))
    return "a.h5", {"time_unit": "ms"}


for filler in (0, np.nan):

    def padded(r, filler=filler):
        width = int(r.raster.sum(axis=2).max()) + 2
        times = np.full((*r.raster.shape[:2], width), filler, float)
        for k, u in np.ndindex(times.shape[:2]):
            times[k, u, : len(r.train(k, u))] = r.train(k, u)
        np.savez("a.npz", spike_times=times, label=r.labels)
        return "a.npz", {"time_unit": "ms"}

    FORMS[f"padded_with_{filler}"] = padded


@form
def pynapple(r):
    nap = pytest.importorskip("pynapple")
    support = nap.IntervalSet(0, 100)
    group = nap.TsGroup({2 * u: nap.Ts(r.seconds(u), time_support=support) for u in r.units})
    zeros = r.events().onset_s.to_numpy()
    return group, {"events": nap.IntervalSet(zeros, zeros + 0.5, metadata={"side": r.labels})}


@form
def spikeinterface(r):
    core = pytest.importorskip("spikeinterface.core")
    trains = {f"u{u}": (r.seconds(u) * 25_000).round().astype(int) for u in r.units}
    return core.NumpySorting.from_unit_dict(trains, 25_000), r.cut()


@form
def nwb(r):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("test", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    file.add_trial_column("stimulus", "")
    for unit in r.units:
        file.add_unit(spike_times=r.seconds(unit), obs_intervals=[[0.0, 100.0]])
    for zero, label in r.events().to_numpy():
        file.add_trial(zero, zero + 0.5, stimulus=label)
    with pynwb.NWBHDF5IO("a.nwb", "w") as out:
        out.write(file)
    return "a.nwb", {}


@form
def raster_with_time_vector(r):
    scipy.io.savemat("a.mat", {"R": r.raster, "t": BINS / 1e3, "label": cells(r.labels)})
    return "a.mat", {"time_unit": "s"}


@form
def raster_with_edges_in_another_order(r):
    edges = np.r_[BINS, STOP].astype(np.float32) / 1000
    np.savez("a.npz", counts=r.raster.transpose(2, 0, 1) > 0, bin_edges=edges, labels=r.labels)
    return "a.npz", {"time_unit": "2 ms", "axes": ["time", "trial", "unit"]}


@form
def raster_for_each_unit(r):
    for unit in r.units:
        labels = {"stimulus_ID": cells(r.labels), "position": cells("up" for _ in r.trials)}
        scipy.io.savemat(
            f"u{unit}.mat", {"raster_data": r.raster[:, unit], "raster_labels": labels}
        )
    return ".", {"time_unit": "2 ms", "t_start": WINDOW[0], "label_column": "stimulus_ID"}


@form
def struct_for_each_trial(r):
    fields = [("data", "O"), ("condition", "O"), ("time", "O")]
    trials = [(r.raster[k], r.labels[k], BINS) for k in r.trials]
    scipy.io.savemat("a.mat", {"D": np.array(trials, fields)})
    return "a.mat", {"time_unit": "ms"}


@form
def wide_table_for_each_unit(r):
    for unit in r.units:
        table = pd.DataFrame(r.raster[:, unit], columns=[f"time.{t}_{t + BIN}" for t in BINS])
        table.insert(0, "labels.stimulus", r.labels)
        table.insert(0, "site_info.channel", 4)
        table.to_csv(f"site{unit}.csv", index=False)
    return "site*.csv", {"time_unit": "ms", "label_column": "labels.stimulus"}


def by_trial_and_unit(r):
    index = pd.MultiIndex.from_product([r.trials, r.units], names=["trial", "unit"])
    table = pd.DataFrame(r.raster.reshape(-1, len(BINS)).astype(int), index, BINS).reset_index()
    return table.assign(label=np.array(r.labels)[table.trial])


@form
def wide_frame(r):
    return by_trial_and_unit(r), {"time_unit": "ms"}


@form
def wide_workbook(r):
    return saved("a.xlsx", by_trial_and_unit(r)), {"time_unit": "ms"}


@form
def row_for_each_bin(r):
    table = by_trial_and_unit(r).melt(["trial", "unit", "label"], None, "time_ms", "count")
    Path("a.csv.gz").write_bytes(gzip.compress(table.to_csv(index=False).encode()))
    return "a.csv.gz", {}


@form
def bins_down_and_units_across(r):
    index = pd.MultiIndex.from_product([r.trials, BINS], names=["trial", "time_ms"])
    counts = r.raster.transpose(0, 2, 1).reshape(len(index), -1)
    table = pd.DataFrame(counts, index, [f"neuron_{u}" for u in r.units]).reset_index()
    return saved("a.csv", table.assign(label=np.array(r.labels)[table.trial])), {}


@pytest.mark.parametrize("name", FORMS)
def test_the_same_spikes_come_back(name, tmp_path, monkeypatch):
    for seed in range(3):
        (tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(tmp_path / str(seed))
        recording = Recording.drawn(seed)
        source, keys = FORMS[name](recording)
        data = sp.load(source, window=WINDOW, **keys)
        trial, bins, unit = np.nonzero(recording.raster.transpose(0, 2, 1))
        assert (len(data), data.n_inputs) == recording.raster.shape[:2], seed
        assert [data.classes[label] for label in data.labels] == recording.labels, seed
        assert data.trial_positions().tolist() == trial.tolist(), seed
        assert data.inputs.tolist() == unit.tolist(), seed
        assert data.times.tolist() == BINS[bins].tolist(), seed
