"""Image files of every format, and the task that is made of them."""

import gzip
import struct

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.errors import InputError
from spikeplast.io.read.images import Images, binarise, read_images

PIXELS = np.random.default_rng(0).integers(256, size=(40, 4, 4), dtype=np.uint8)
LABELS = (np.arange(40) % 10).astype(np.uint8)
ROWS = PIXELS.reshape(40, -1)


def idx(array):
    return struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape) + array.tobytes()


def table(*columns, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\r\n" for row in np.column_stack(columns))


@pytest.fixture
def mnist(tmp_path):
    (tmp_path / "train-images-idx3-ubyte.gz").write_bytes(gzip.compress(idx(PIXELS)))
    (tmp_path / "train-labels-idx1-ubyte").write_bytes(idx(LABELS))
    (tmp_path / "t10k-images.idx3-ubyte").write_bytes(idx(PIXELS[:10]))
    (tmp_path / "t10k-labels.idx1-ubyte.gz").write_bytes(gzip.compress(idx(LABELS[:10])))
    return tmp_path


NAMES = ",".join(f"p{i}" for i in range(16))
TABLES = {
    "label first": table(LABELS, ROWS).encode(),
    "label last, gzipped": gzip.compress(table(ROWS, LABELS).encode()),
    "header and mark": f"Label,{NAMES}\n{table(LABELS, ROWS)}\n\n".encode("utf-8-sig"),
    "semicolons, UTF-16": table(LABELS, ROWS, delimiter=";").encode("utf-16"),
    "closing commas": table(LABELS, ROWS).replace("\r", ",\r").encode(),
    "floats": table(ROWS * 1.0, LABELS).encode(),
    "pandas": f",{NAMES},label\n{table(np.arange(40), ROWS, LABELS)}".encode(),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables(form, tmp_path):
    (tmp_path / "digits.csv").write_bytes(TABLES[form])
    images = read_images(tmp_path / "digits.csv")
    assert np.array_equal(images.values, ROWS)
    assert np.array_equal(images.labels, LABELS)
    assert images.image_shape == (4, 4)


def test_idx_folder(mnist):
    images = read_images(mnist)
    assert np.array_equal(images.values, ROWS)
    assert np.array_equal(images.labels, LABELS)
    task = Images(path=mnist).task()
    assert task.data.classes == ("even", "odd")
    assert np.array_equal(task.data.labels, LABELS % 2)
    assert np.array_equal(task.test.values, task.data.values[:10])


def test_cifar_batches_and_arrays_agree(tmp_path):
    pictures = np.random.default_rng(0).integers(256, size=(40, 32, 32, 3), dtype=np.uint8)
    records = np.column_stack([LABELS, pictures.transpose(0, 3, 1, 2).reshape(40, -1)])
    for name, part in {
        "data_batch_1": records[:15],
        "data_batch_2": records[15:30],
        "test_batch": records[30:],
    }.items():
        part.tofile(tmp_path / f"{name}.bin")
    labels = LABELS[:, None]
    np.savez(
        tmp_path / "keras.npz",
        x_train=pictures[:30],
        y_train=labels[:30],
        x_test=pictures[30:],
        y_test=labels[30:],
    )
    batches, arrays = (
        Images(path=p, classes=[8, 2]).task() for p in (tmp_path, tmp_path / "keras.npz")
    )
    assert batches.data.values.shape == (6, 6144)
    assert batches.data.labels.tolist() == [1, 0] * 3
    assert batches.data.checksum() == arrays.data.checksum()
    assert batches.test.checksum() == arrays.test.checksum()


def test_binarisation_takes_both_sides_of_the_median():
    pixels = np.array([[0, 0, 0, 9], [255, 201, 200, 3]], np.uint8)
    assert binarise(pixels).tolist() == [[0, 1, 0, 1, 0, 1, 1, 0], [1, 0, 1, 0, 0, 1, 0, 1]]


def test_shuffling_moves_whole_pixels(mnist):
    plain, shuffled = (Images(path=mnist, shuffle=s).task().data.values for s in (False, True))
    assert np.array_equal(plain, binarise(ROWS))
    assert not np.array_equal(plain, shuffled)
    assert sorted(plain[:, ::2].T.tolist()) == sorted(shuffled[:, ::2].T.tolist())
    assert np.array_equal(shuffled[:, ::2], 1 - shuffled[:, 1::2])


def test_validation_never_touches_the_test_images(mnist):
    tested = Images(path=mnist, test_fraction=0.25).task()
    tuned = Images(path=mnist, test_fraction=0.25, validation=True).task()
    assert (len(tuned.data), len(tuned.test), len(tested.test)) == (24, 6, 10)
    assert {*tuned.data.trials, *tuned.test.trials} == set(tested.data.trials)
    assert not set(tested.test.trials) & set(tested.data.trials)


def test_a_run_predicts_on_an_image_file_as_it_was_tested(mnist):
    tables = {
        "model": {"type": "dendritic"},
        "data": {"type": "images", "path": str(mnist), "classes": [3, 4]},
        "rule": {"type": "lal"},
    }
    assert sp.run(tables, out=mnist / "run").metrics["test_error"] == 0
    predicted = sp.predict(mnist / "run", mnist / "t10k-images.idx3-ubyte").columns["prediction"]
    assert predicted[3:5].tolist() == ["3", "4"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a-images-idx3", idx(PIXELS)[:-1], "truncated: its header announces 656 bytes"),
        ("a-images-idx3", idx(PIXELS)[:9], "truncated"),
        ("a-images-idx3", b"", "truncated"),
        ("a-images-idx3", idx(PIXELS) + b"0", "too long"),
        ("a-images-idx3", idx(PIXELS), "has no labels"),
        ("a-labels-idx1", idx(LABELS), "not images"),
        ("a-images-idx3.gz", gzip.compress(idx(PIXELS))[:-20], "truncated or damaged gzip"),
        ("data_batch_1", b"\x80\x02}q\x01(U", "binary version of CIFAR-10"),
        ("data_batch_1.bin", bytes(3073 + 5), "truncated"),
        ("a.npz", b"PK\x03\x04", "damaged"),
        ("a.csv", TABLES["label first"][:-12], "line 40: .* truncated"),
        ("a.csv", b"1,0,0,0\n2,0,nan,0\n", "line 2: pixel 'nan'"),
        ("a.csv", b"1,0,0,0,2\n2,0,0,0,1\n", "unclear which column"),
        ("a.csv", b"label,a,b,c\ncat,1,2,3\ndog,1,2,3\n", "neither odd nor even"),
        ("a.csv", b"label,a,b,c\n2,1,2,3\n4,1,2,3\n", "no image has an odd label"),
        ("a.csv", b"label,a,b\n1,0,0\n2,0,0\nn/a,0,0\n", "line 4: label 'n/a'"),
        ("a.csv", b"a,label,b\n1,1,0\n2,2,0\n", "among the pixels"),
        ("a.csv", b"", "no images"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_named(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        Images(path=tmp_path / name).task()


def test_bad_settings(mnist):
    with pytest.raises(InputError, match="no trial has label '11'"):
        Images(path=mnist, classes=[1, 11]).task()
    with pytest.raises(InputError, match="check the path"):
        Images(path=mnist / "absent").task()
    with pytest.raises(InputError, match="give one label each"):
        Images(path=mnist, labels=mnist / "t10k-labels.idx1-ubyte.gz").task()


def test_test_images_never_take_the_training_labels(tmp_path):
    np.savez(tmp_path / "set.npz", images=PIXELS, labels=LABELS, x_test=PIXELS[::-1])
    with pytest.raises(InputError, match="label"):
        Images(path=tmp_path / "set.npz").task()


@pytest.mark.parametrize(("model", "rule"), [("dendritic", "lal"), ("recurrent", "hebb")])
@pytest.mark.parametrize(
    ("name", "limit"),
    [("images-idx3", "file_size"), ("images-idx3.gz", "file_size"), ("images.npz", "memory")],
)
def test_limits_hold_for_images_also_when_packed(tmp_path, model, rule, name, limit):
    path, pixels = tmp_path / name, np.zeros((3000, 28, 28), np.uint8)
    if name.endswith(".npz"):
        np.savez_compressed(path, images=pixels)
    else:
        path.write_bytes(gzip.compress(idx(pixels)) if name.endswith(".gz") else idx(pixels))
    protocol = {"model": {"type": model}, "data": {"type": "images", "path": str(path)}}
    with pytest.raises(InputError, match=f"limits.{limit}"):
        sp.run(protocol | {"rule": {"type": rule}, "limits": {limit: "1 MB"}})
