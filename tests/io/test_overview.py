"""`check` shows what was read, and limits apply before anything is unpacked."""

import gzip
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

import spikeplast as sp

N = 4_000_000


def test_check_shows_what_was_read(cli, files):
    rows = ["0,0,10,a", "0,0,30,a", "0,2,50,a", "1,0,70,b", "2,,,b", "3,0,600,c"]
    files.text("a.csv", "trial,unit,time_ms,label", *rows)
    data = ['path = "a.csv"', 'window = ["0 ms", "100 ms"]', 'classes = ["a", "b"]']
    files.text(
        "p.toml", '[model]\ntype = "tempotron"', '[rule]\ntype = "gradient"', "[data]", *data
    )
    shown = dict(line.split(maxsplit=1) for line in cli("check", "p.toml").out.splitlines())
    assert shown["classes"] == "a (1 trial), b (2 trials)"
    assert shown["units"] == "0, 1, 2; 1 silent"
    assert shown["spikes"] == "4, from 0 to 3 a trial; 1 trial without any"
    assert shown["times"] == "10 to 70 ms, in trials from 0 to 100 ms"
    assert shown["rates"] == "median 6.67 Hz, from 3.33 to 10 Hz among the units that fire"
    in_bins = {"model.type": "discrete-tempotron", "rule.type": "bpi", "sweep.repeats": 2}
    assert sp.check("p.toml", settings=in_bins).data["spikes"] == shown["spikes"]


def gzipped(files):
    Path("a.csv.gz").write_bytes(gzip.compress(b"unit,time_ms\n" + b"0,1\n" * N, 1))
    return "a.csv.gz"


def parquet(files):
    pd.DataFrame({"unit": np.zeros(N, int), "time_ms": 1.0}).to_parquet("a.parquet")
    return "a.parquet"


def feather(files):
    pd.DataFrame({"unit": np.zeros(N, int), "time_ms": 1.0}).to_feather("a.feather")
    return "a.feather"


def workbook(files):
    files.workbook("a.xlsx", one={"unit": [0], "time_ms": [1]})
    with zipfile.ZipFile("a.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", bytes(8 * N))
    return "a.xlsx"


def stray_cell(files):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save("a.xlsx")
    return "a.xlsx"


def hdf5(files):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("times", 1000 * N, float, compression="gzip")
    return "a.h5"


def matlab_cells(files):
    return files.arrays("a.mat", spikes=files.cells(np.zeros(N), [1.0]))


def alf(files):
    files.arrays("alf/spikes.clusters.npy", a=np.zeros(N, int))
    return Path(files.arrays("alf/spikes.times.npy", a=np.zeros(N))).parent


def neuroscope(files):
    files.text("a.clu.1", "2\n" * N + "2")
    return files.text("a.res.1", "1234567\n" * N)


@pytest.mark.parametrize(
    "write", [gzipped, parquet, feather, workbook, stray_cell, hdf5, matlab_cells, alf, neuroscope]
)
def test_limits_apply_before_unpacking(write, files):
    path = write(files)
    sp.load({0: [1.0]}, time_unit="ms")
    tracemalloc.start()
    try:
        with pytest.raises(sp.InputError, match=r"limits\.memory"):
            sp.load(path, time_unit="s", limits={"memory": "10 MB"})
        assert tracemalloc.get_traced_memory()[1] < 3 * N
    finally:
        tracemalloc.stop()


def test_a_packed_file_counts_at_its_full_size(files):
    with pytest.raises(sp.InputError, match=r"unpacks to more than limits\.file_size"):
        sp.load(gzipped(files), limits={"file_size": "1 MB"})
