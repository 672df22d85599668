"""Protocols as people save them, and the limits that they set."""

import time
import tracemalloc
import zipfile

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings, strategies as st

import spikeplast as sp
from spikeplast.io.read.options import ReadOptions
from spikeplast.pipeline.protocol import Protocol

CLEAN = """\
format = 1
description = "Größe, “as typed”"
[model]
type = "tempotron"
tau_m = "20 ms"
[data]
path = "spikes.csv"
window = ["0 ms", "50 ms"]
[rule]
type = "gradient"
[record]
n_trials = 1
"""
SPIKES = "trial,unit,time_ms,label\n0,0,1,a\n1,1,2,b\n"


def tables(path):
    return Protocol.read(path).experiment().to_tables()


@pytest.mark.filterwarnings("ignore::spikeplast.errors.InputWarning")
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "  # why\n\n")),
        CLEAN.replace("[model]", "[Model]").replace("type ", "Type ").replace("path", "PATH"),
        CLEAN.replace('"tempotron"', '" Tempotron"').replace("n_trials", "N_Trials"),
        CLEAN.replace(" =", "\N{NO-BREAK SPACE}=").replace('"20 ms"', "“20\N{NO-BREAK SPACE}ms”"),
        f"```toml\n{CLEAN}```\n",
    ],
)
def test_saved_another_way(content, write):
    assert tables(write("other.toml", content)) == tables(write("clean.toml", CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"20 ms"', "20 ms", "line 5.*quotes"),
        ('"20 ms"', "20,5", "line 5.*decimal point"),
        ("spikes.csv", r"C:\data\spikes.csv", "line 7.*single quotes"),
        ("[record]", "[rule]", "line 11.*once"),
        ("window", 'time_unit = "ticks"\nwindow', "data.time_unit.*30 kHz"),
        ("[rule]", '[[measure]]\ntype = "spike-count"\n[rule]', "data.folds"),
        ('"20 ms"', "[" * 5000, "no valid TOML"),
        (CLEAN, "", "is empty"),
    ],
)
def test_mistakes_are_explained(old, new, message, write):
    write("spikes.csv", SPIKES)
    with pytest.raises(sp.InputError, match=f"p.toml: .*{message}"):
        sp.check(write("p.toml", CLEAN.replace(old, new)))


def checks_or_explains(folder, content):
    (folder / "spikes.csv").write_text(SPIKES)
    (folder / "p.toml").write_bytes(content)
    try:
        plan = sp.check(folder / "p.toml")
    except sp.InputError as error:
        assert str(error).startswith(str(folder / "p.toml"))
    else:
        assert 1 <= plan.n_patterns <= 2


@pytest.mark.filterwarnings("ignore::spikeplast.errors.InputWarning")
@settings(max_examples=60)
@given(
    at=st.integers(0, len(CLEAN)),
    n_removed=st.integers(0, 12),
    inserted=st.binary(max_size=3) | st.text("\n=[]\"'.,-e9\\{}", max_size=4).map(str.encode),
)
def test_damaged_text(tmp_path_factory, at, n_removed, inserted):
    content = CLEAN.encode()
    damaged = content[:at] + inserted + content[at + n_removed :]
    checks_or_explains(tmp_path_factory.getbasetemp(), damaged)


_WORDS = ["", "ms", "0 ms", "-1 s", "1e300 s", "1e-300 ms", "0 Hz", "auto", "all", "a", "unit", "*"]
_VALUES = st.recursive(
    st.sampled_from([*_WORDS, "\0", ".", "x" * 300, "~nobody-at-all/x"])
    | st.booleans()
    | st.integers(-2, 2**63 - 1)
    | st.floats()
    | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("type"), inner),
    max_leaves=3,
)
_KEYS = [
    *("format", "seed", "backend", "size", "sizes", "model", "data", "rule", "measure", "limits"),
    *(f"data.{key}" for key in ("type", "path", "folds", *ReadOptions.model_fields)),
    *(f"model.{key}" for key in ("type", "tau_m", "tau_s", "n_inputs", "weights", "threshold")),
    *("record.trials", "record.dt", "record.n_trials", "limits.memory", "limits.file_size"),
]


@settings(max_examples=150)
@given(key=st.sampled_from(_KEYS), value=_VALUES)
def test_any_value_under_any_key(tmp_path_factory, key, value):
    protocol = {"model": {"type": "tempotron"}, "data": {"path": "spikes.csv"}}
    protocol |= {"rule": {"type": "gradient"}, "limits": {"memory": "0.1 GB"}}
    section, _, name = key.rpartition(".")
    (protocol.setdefault(section, {}) if section else protocol)[name] = value
    checks_or_explains(tmp_path_factory.getbasetemp(), tomli_w.dumps(protocol).encode())


@pytest.fixture
def oversized(tmp_path, write):
    """Small files that would each fill the memory."""
    write("spikes.csv", SPIKES)
    with write("sparse.csv", SPIKES).open("r+b") as file:
        file.truncate(5 * 10**9)
    with (
        zipfile.ZipFile(tmp_path / "packed.npz", "w") as archive,
        archive.open("a.npy", "w") as file,
    ):
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
        np.lib.format.write_array_header_1_0(file, header)
    np.savez(tmp_path / "counts.npz", raster=np.full((2, 2, 2), 10**9), dt_ms=1)
    return write("p.toml", CLEAN)


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("setting", "limit"),
    [
        ("data.path=sparse.csv", "file_size"),
        ("data.path=packed.npz", "memory"),
        ("data.path=counts.npz", "memory"),
        ("model.n_inputs=2000000000", "memory"),
        ("record.dt=0.000001 us", "memory"),
        ("sweep.repeats=2000000000", "runs"),
    ],
)
def test_past_a_limit_nothing_is_allocated(cli, oversized, command, setting, limit):
    started = time.process_time()
    tracemalloc.start()
    outcome = cli(command, oversized, "--set", setting)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (outcome.code, f"limits.{limit}" in outcome.err) == (2, True)
    assert peak < 100e6
    assert time.process_time() - started < 5


def test_limits_can_be_raised(oversized):
    for key, low in {"limits.file_size": "0.01 kB", "limits.memory": "0.1 kB"}.items():
        with pytest.raises(sp.InputError, match=key):
            sp.check(oversized, settings={key: low})
        assert sp.check(oversized, settings={key: "1 MB"}).n_patterns == 2
