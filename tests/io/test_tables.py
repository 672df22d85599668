"""Tables of spikes, as people save them."""

import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import spikeplast as sp
from spikeplast.errors import InputWarning
from spikeplast.io.read.weights import read_weights
from spikeplast.io.text import encoding as text
from spikeplast.io.text.spreadsheet import escape_formula

HEADER = "trial,unit,time_ms,label\n"
BODY = "0,1,10.5,left\n0,2,1200.25,left\n1,1,3.5,right\n1,3,7.125,right\n2,0,0.3,left\n"
CLEAN = HEADER + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LINES = CLEAN.splitlines()
IN_SECONDS = (
    "0,1,0.0105,left\n0,2,1.20025,left\n1,1,.0035,right\n1,3,7.125e-3,right\n2,0,0.0003,left"
)

SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "spaces": CLEAN.replace(",", " , "),
    "aligned with spaces": CLEAN.replace(",", "   ").replace("time_ms", "Time (ms)"),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "words": "Trial No.,Neuron ID,Spike time [msec],Condition\n" + BODY,
    "seconds": "TRIAL,Unit,time_s,Label\n" + IN_SECONDS,
    "a row of units": "trial,unit,time,label\n,,(s),\n" + IN_SECONDS,
    "column order": "\n".join(",".join(line.split(",")[::-1]) for line in LINES),
    "extra columns": "\n".join(f'{k or ""},{line},"a, b",' for k, line in enumerate(LINES)),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "title": 'Session 3: time, unit and "trial\nTime:,12:00\n\n' + CLEAN,
    "numpy.savetxt": "# " + HEADER + re.sub(r"(?m)^\d", r"\g<0>.000000000000000000e+00", BODY),
    "unsorted": "\n".join([LINES[0], *LINES[:0:-1]]),
    "a label only once": CLEAN.replace("1200.25,left", "1200.25,"),
    "comments": CLEAN.replace("1,1,", "# second block\n1,1,"),
}


@pytest.mark.parametrize("form", SAME)
def test_saved_another_way(form, write, rows_of, expected):
    data = sp.load(write("spikes.csv", SAME[form]))
    assert rows_of(data) == expected
    assert data.checksum() == sp.load(write("clean.csv", CLEAN)).checksum()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("time_ms", "time"), "line 1: column 'time' has no time unit"),
        (CLEAN.replace("unit", "thing"), "line 1: no column 'unit'.*unit_column"),
        (CLEAN.replace("trial", "run"), "line 1: no column 'trial'"),
        (CLEAN.replace("label", "Time (ms)"), "line 1: .*could each be the time"),
        (CLEAN.replace("3.5", "nan"), "line 4: time_ms = 'nan' is no finite number"),
        (CLEAN.replace("3.5", "3_5"), "line 4: .*no finite number"),
        (CLEAN.replace("3.5", "3.5 s"), "line 4: .*no finite number"),
        (CLEAN.replace("3.5", "3,5"), "line 4: 5 cells under 4 column names"),
        (CLEAN.replace("0.3,left", "0"), "line 6: 3 cells under 4"),
        (CLEAN.replace("1,3,7.125", "1,1,"), "line 5: the time is empty"),
        (CLEAN.replace("10.5", ""), "line 2: the time is empty"),
        (CLEAN.replace("right", "换拾桶").encode("gbk"), "line 4: .*encoding"),
        (CLEAN.replace("1,3,", "\n\n1,,"), "line 7: the unit is empty"),
        (CLEAN.replace("1,3,", "#1,3,"), "line 5: .*row or a comment"),
        (CLEAN.replace("7.125,right", "7.125,left"), "line 5: trial 1 has two labels"),
        (CLEAN.replace("0.3,left", "0.3,Left"), "'Left' and 'left' are spelled almost alike"),
        (CLEAN.replace("0.3,left", "0.3,"), "trial 2 has an empty label"),
        (CLEAN.replace("3.5,", '3.5,"'), "line 4: a quote is never closed"),
        (GERMAN.replace("3,5", "3.5"), "line 4: .*decimal mark is ','"),
        (HEADER + '0,0,12,a\n0,0,"1,234",a\n', "line 3: .*decimal mark or a thousands mark"),
        (CLEAN.replace("right", "право").encode("cp1251"), "line 4: .*encoding"),
        (HEADER, "no rows below its header"),
        ("", "is empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_unclear_is_refused_by_line(content, message, write):
    with pytest.raises(sp.InputError, match=f"spikes.csv: .*{message}"):
        sp.load(write("spikes.csv", content))


def test_keys_say_what_the_header_does_not(write, rows_of, expected):
    path = write("spikes.tsv", ("run,ch,when,side\n" + IN_SECONDS).replace(",", "\t"))
    keys = {"trial_column": "run", "unit_column": "CH", "time_column": "when"}
    assert rows_of(sp.load(path, label_column="side", time_unit="s", **keys)) == expected
    with pytest.raises(sp.InputError, match="did you mean 'side'"):
        sp.load(path, label_column="sides", time_unit="s", **keys)
    with pytest.raises(sp.InputError, match="is in units of 1 ms, but time_unit"):
        sp.load(write("clean.csv", CLEAN), time_unit="s")


def test_keys_and_windows_that_miss_are_pointed_out(write):
    with pytest.raises(sp.InputError, match="quality is only for"):
        sp.load(write("a.csv", CLEAN), quality="good")
    with pytest.warns(InputWarning, match="only 1 of 3 trials"):
        sp.load(write("a.csv", CLEAN), window=["0 ms", "1 ms"])


def test_code_pages(write):
    with pytest.warns(InputWarning, match="Windows-1252"):
        western = sp.load(write("a.csv", CLEAN.replace("left", "Größe"), "cp1252"))
    assert western.classes == ("Größe", "right")
    path = write("b.csv", CLEAN.replace("left", "表示"), "cp932")
    assert sp.load(path, encoding="cp932").classes == ("right", "表示")


def test_rows_without_a_time_keep_silent_trials_and_units(write):
    data = sp.load(write("a.csv", "trial,unit,time_ms,label\n0,u2,1,a\n1,,,b\n,u10,,\n"))
    assert (data.units, data.offsets.tolist()) == (("u2", "u10"), [0, 1, 1])


def test_a_table_may_list_every_unit_in_every_trial(write):
    with pytest.warns(InputWarning, match="line 3"):
        data = sp.load(write("a.csv", "trial,unit,time_ms\n0,0,1\n0,1,\n1,0,\n1,1,2\n"))
    assert data.inputs.tolist() == [0, 1]


def test_classes_do_not_drop_a_mistyped_label(write):
    path = write("a.csv", CLEAN.replace("0.3,left", "0.3,LEFT"))
    with pytest.raises(sp.InputError, match="almost alike"):
        sp.load(path, classes=["left", "right"])
    assert len(sp.load(path, classes=["left", "LEFT"])) == 2


def test_gaps_among_unit_numbers_are_silent_units_unless_they_are_codes(write):
    assert sp.load(write("a.csv", "unit,time_ms\n1,1\n3,2\n")).units == ("0", "1", "2", "3")
    coded = sp.load(write("b.csv", "unit,time_ms\n1203,1\n101,2\n"))
    assert coded.units == ("101", "1203")
    assert coded.with_n_inputs(2000).inputs.tolist() == [1203, 101]


def test_pieces_may_end_anywhere(write, monkeypatch, rows_of):
    rows = [(str(k // 9), str(k % 3), k + 0.5, "two\nlines") for k in range(90)]
    content = HEADER + "".join('{},{},{},"{}"\n'.format(*row) for row in rows)
    for size in range(30, 60):
        monkeypatch.setattr(text, "_CHARACTERS_PER_PIECE", size)
        assert rows_of(sp.load(write("a.csv", content))) == rows
        with pytest.raises(sp.InputError, match="line 182"):
            sp.load(write("a.csv", content + "1,1,x,a\n"))


@pytest.mark.parametrize("n_trials", [1, 7, 70_000])
def test_spikes_are_sorted_as_lexsort_would(n_trials):
    rng = np.random.default_rng(n_trials)
    trial, unit, time = (rng.integers(n, size=100_000) for n in (n_trials, 50, 30))
    spikes = sp.Spikes.from_events(trial, unit, time, trials=np.arange(n_trials))
    order = np.lexsort((unit, time, trial))
    assert np.array_equal(spikes.inputs, unit[order])
    assert np.array_equal(spikes.times, time[order])


@pytest.mark.parametrize("content", ["1.5, -2, 3", "1.5\r\n-2\r\n3\r\n", "# w\n1,5;-2;3"])
def test_weights_as_text(content, write):
    assert read_weights(write("w.txt", content, "utf-16"))["weights"].tolist() == [1.5, -2, 3]


_NAMES = st.text("abé左 ,;|\"'=<>-", min_size=1, max_size=5).map(lambda name: f"{name}x".strip())
_SPIKES = st.lists(
    st.tuples(st.integers(0, 3), _NAMES, st.floats(-1e6, 1e6)), min_size=1, max_size=12
)


@settings(max_examples=80)
@given(
    spikes=_SPIKES,
    labels=st.lists(_NAMES, min_size=4, max_size=4),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    order=st.permutations(range(5)),
    mark=st.sampled_from(".,"),
    title=st.sampled_from(["", "My spikes\n\n"]),
)
def test_any_dialect_gives_the_spikes_back(
    tmp_path_factory,
    rows_of,
    spikes,
    labels,
    separator,
    encoding,
    ending,
    quoting,
    order,
    mark,
    title,
):
    rows = [["Trial", "unit ", "Time (ms)", "label", "note"]] + [
        [
            trial,
            escape_formula(unit),
            repr(time).replace(".", mark),
            escape_formula(labels[trial]),
            "",
        ]
        for trial, unit, time in spikes
    ]
    file = io.StringIO()
    writer = csv.writer(file, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([row[k] for k in order] for row in rows)
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes((title + file.getvalue()).encode(encoding))
    try:
        data = sp.load(path)
    except sp.InputError as error:
        assert re.search("thousands mark|almost alike", str(error))
        return
    assert sorted(rows_of(data)) == sorted((str(k), u, t, labels[k]) for k, u, t in spikes)


_DAMAGE = st.lists(
    st.tuples(
        st.integers(0, 100),
        st.integers(0, 8),
        st.binary(max_size=3) | st.text('\n\r\t,;."#-e90 \0', max_size=4).map(str.encode),
    ),
    min_size=1,
    max_size=4,
)


@pytest.mark.filterwarnings("ignore::spikeplast.notes.InputWarning")
@pytest.mark.parametrize(
    ("name", "sample", "options"),
    [
        ("a.csv", CLEAN, {}),
        ("a.txt", "1.5 2 30\n# note\n4 5.25\n\n7\n", {"time_unit": "s"}),
        ("a.dat", "# NEST\nsender\ttime_step\ttime_offset\n1\t5\t0.0\n", {"time_unit": "1 ms"}),
        ("events.csv", "trial,start_s,stop_s,label\n1,0.5,1.5,a\n2,2.5,3.5,b\n", None),
    ],
)
@settings(max_examples=40)
@given(damage=_DAMAGE)
def test_damage_gives_data_or_an_error_that_names_the_file(
    tmp_path_factory, name, sample, options, damage
):
    content = sample.encode()
    for at, n_removed, inserted in damage:
        at %= len(content) + 1
        content = content[:at] + inserted + content[at + n_removed :]
    folder = tmp_path_factory.getbasetemp()
    (folder / name).write_bytes(content)
    (folder / "long.csv").write_text("unit,time_s\n0,1\n1,3\n")
    try:
        if options is None:
            data = sp.load(folder / "long.csv", events=folder / name)
        else:
            data = sp.load(folder / name, **options)
    except sp.InputError as error:
        assert str(error).startswith(str(folder))
        return
    assert np.isfinite(data.times).all()
    assert data.inputs.max(initial=0) < data.n_inputs
    assert data.offsets[-1] == len(data.times)


def test_many_names_and_numbers_are_read_as_python_reads_them(write):
    rng = np.random.default_rng(0)
    units = [f"{'long name ' * (k % 5)}u{k}" for k in rng.integers(30_000, size=60_000)]
    values, decimals = rng.normal(0, 3000, len(units)), rng.integers(9, size=len(units))
    times = [f"{value:.{n}f}" for value, n in zip(values, decimals, strict=True)]
    rows = "".join(map("{},{}\n".format, units, times))
    data = sp.load(write("a.csv", "unit,time_ms\n" + rows))
    found = zip(data.times.tolist(), np.array(data.units)[data.inputs].tolist(), strict=True)
    assert sorted(found) == sorted(zip(map(float, times), units, strict=True))
