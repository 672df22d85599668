"""Our NIX writer and reader agree with those of neo."""

import dataclasses
import re

import h5py
import neo
import nixio
import numpy as np
import pytest

from spikeplast.data.recording import Recorded, RecordedTrial, RunRecording, Signal, Train
from spikeplast.io.read.exports import recording_in
from spikeplast.io.read.nix_recording import read_nix_recording
from spikeplast.io.write.neo import block_of
from spikeplast.io.write.nix import max_nix_bytes, write_nix

RECORDED = Recorded(
    t_start=-2.0,
    t_stop=9.0,
    trains={"input": Train(np.array([0.5, 3.0]), np.array([1, 0])), "output": Train(np.empty(0))},
    # With more than ten channels, the order of their names is not that of their numbers.
    signals={"potential": Signal(np.arange(36.0).reshape(3, 12), 0.5, "mV")},
)
RECORDING = RunRecording(
    model="lif",
    seed=2**63 - 1,
    protocol='format = 1\ndescription = "é"\n',
    classes=("a", "ü"),
    populations={"input": ("x/1", "é")},
    state={"weights": np.array([[1, -1]], np.int8), "threshold": np.array(1.5, np.float32)},
    predictions={
        "trial": np.array([7, 3]),
        "label": np.array(["ü", ""]),
        "peak": np.array([0.25, np.inf], np.float32),
        "wrong": np.array([True, False]),
    },
    trials=(RecordedTrial(name="7", label="ü", prediction="", recorded=RECORDED),),
)
RANDOM_PART = re.compile(r"[0-9a-f]{32}|[0-9a-f-]{36}|\d{8}T\d{6}")


def layout(item):
    """Describe all that is under an HDF5 object, without the random names, ids and dates."""

    def plain(value):
        return RANDOM_PART.sub("*", str(value))

    attributes = {k: (plain(v), item.attrs.get_id(k).dtype) for k, v in item.attrs.items()}
    if isinstance(item, h5py.Dataset):
        return attributes, item.dtype, item.maxshape, plain(item[:].tolist())
    members = [(plain(name), layout(member)) for name, member in item.items()]
    is_list = item.name.endswith(("groups", "data_arrays", "multi_tags", "references", "sections"))
    return attributes, members if is_list else dict(members)


@pytest.fixture(scope="module")
def file_from_neo(tmp_path_factory):
    path = tmp_path_factory.mktemp("nix") / "neo.nix"
    with neo.io.NixIO(str(path), "ow") as file:
        file.write_block(block_of(RECORDING))
    return path


def test_the_file_is_the_one_that_neo_writes(file_from_neo, tmp_path):
    block = block_of(RECORDING)
    write_nix(block, tmp_path / "ours.nix")
    with h5py.File(tmp_path / "ours.nix") as ours, h5py.File(file_from_neo) as neos:
        assert layout(ours) == layout(neos)
    assert (tmp_path / "ours.nix").stat().st_size < max_nix_bytes(block)


def test_the_bound_on_the_size_holds_for_many_short_names(tmp_path):
    names = {"trial": np.array(["a"] * 50_000)}
    block = block_of(dataclasses.replace(RECORDING, trials=(), predictions=names))
    write_nix(block, tmp_path / "a.nix")
    assert (tmp_path / "a.nix").stat().st_size < max_nix_bytes(block)


def test_a_file_from_neo_is_read(file_from_neo):
    found = recording_in(read_nix_recording(file_from_neo))
    np.testing.assert_equal(dataclasses.asdict(found), dataclasses.asdict(RECORDING))


def test_nixio_can_edit_the_file_and_a_train_for_each_unit_is_read(tmp_path):
    write_nix(block_of(RECORDING, per_unit=True), tmp_path / "a.nix")
    with nixio.File.open(str(tmp_path / "a.nix"), nixio.FileMode.ReadWrite) as file:
        assert file.blocks[0].groups[0].multi_tags[1].metadata["unit_name"] == "é"
        file.blocks[0].metadata["seed"] = 5
    found = dataclasses.asdict(recording_in(read_nix_recording(tmp_path / "a.nix")))
    np.testing.assert_equal(found, dataclasses.asdict(RECORDING) | {"seed": 5})
