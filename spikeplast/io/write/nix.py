"""Write the neo Block of a run as a NIX file, with h5py.

The file is the same as the one from `neo.io.NixIO`, which takes several times as long. Only what
`.neo.block_of` makes is supported: segments with spike trains, signals and events.

NIX is a layout of HDF5. Its "entities" are HDF5 groups with a name, a type and an id. neo maps its
objects to entities like this:

    data/BLOCK                      the Block
        groups/SEGMENT              a Segment; it links to its data arrays and multi-tags by id
        data_arrays/SIGNAL.0        one channel of an AnalogSignal
        data_arrays/TRAIN.times     the times of a SpikeTrain or an Event
        multi_tags/TRAIN            a SpikeTrain or an Event; `positions` links to its times
    metadata/BLOCK                  the "section" of the Block
        properties/KEY              a dataset with one annotation
        sections/SEGMENT            the sections of its parts, nested in the same way

Each entity under `data` has a link `metadata` to its section.
"""

import datetime
import uuid
from pathlib import Path

import h5py
import neo
import numpy as np
import quantities as pq
from numpy.typing import ArrayLike

from spikeplast.arrays import Array
from ..locks import lockable_draft

_NIX_VERSION = (1, 2, 1)
_TEXT = h5py.string_dtype()
# NIX stores every annotation in one of these types. The keys are NumPy's `dtype.kind`.
_STORED_TYPES = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64, "U": _TEXT}
_BYTES_PER_HDF5_OBJECT = 10_000
_BYTES_PER_NUMBER = 8
# For each text, HDF5 stores a reference, a header and padding beside the characters.
_EXTRA_BYTES_PER_TEXT = 40


def write_nix(block: neo.Block, path: Path) -> None:
    """Write a block as a new file. The block is not changed."""
    with lockable_draft(path) as draft, h5py.File(draft, "w") as file:
        _NixWriter(file).write(block)


def max_nix_bytes(block: neo.Block) -> int:
    """Return an upper bound on the size of a block's file."""
    total = 0
    for item in (block, *block.children_recur):
        contents = [item, *item.annotations.values()]
        contents += getattr(item, "array_annotations", {}).values()
        if isinstance(item, neo.Event):
            contents.append(item.labels)
        n_channels = item.shape[1] if isinstance(item, neo.AnalogSignal) else 1
        total += _BYTES_PER_HDF5_OBJECT * (n_channels + len(contents))
        for content in contents:
            if isinstance(content, np.ndarray | list | str):
                total += _max_array_bytes(np.asarray(content))
    return total


def _max_array_bytes(values: Array) -> int:
    if values.dtype.kind == "U":
        n_bytes = values.nbytes + values.size * _EXTRA_BYTES_PER_TEXT
    else:
        n_bytes = values.size * _BYTES_PER_NUMBER
    # A dataset is stored in chunks of equal size, and the last one may be almost empty.
    return 2 * n_bytes


class _NixWriter:
    """Writes one block into an empty HDF5 file."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._now = datetime.datetime.now(datetime.UTC).strftime("%Y%m%dT%H%M%S")

    def write(self, block: neo.Block) -> None:
        """Write the header of the file, and then the block."""
        self._file.attrs.update(
            format="nix",
            version=np.array(_NIX_VERSION, np.int32),
            id=str(uuid.uuid4()),
            created_at=self._now,
            updated_at=self._now,
        )
        sections = _subgroup(self._file, "metadata")
        about_neo = self._entity(sections, "neo", "neo.metadata")
        self._property(about_neo, "version", neo.__version__)

        name = _unique_name("neo.block")
        nix_block = self._entity(_subgroup(self._file, "data"), name, "neo.block")
        nix_block["metadata"] = self._section(sections, name, "neo.block", block)
        for segment in block.segments:
            self._write_segment(segment, nix_block)

    def _write_segment(self, segment: neo.Segment, nix_block: h5py.Group) -> None:
        name = _unique_name("neo.segment")
        nix_segment = self._entity(_subgroup(nix_block, "groups"), name, "neo.segment")
        sections = _subgroup(nix_block["metadata"], "sections")
        nix_segment["metadata"] = self._section(sections, name, "neo.segment", segment)

        channels = []
        for signal in segment.analogsignals:
            channels += self._write_signal(signal, nix_block, nix_segment)
        for event in segment.events:
            tag = self._write_times(event, "neo.event", nix_block, nix_segment)
            dimension = _add_dimension(tag["positions"], dimension_type="set")
            _add_dataset(dimension, "labels", event.labels.astype(_TEXT))
            for channel in channels:
                _link_by_id(tag, "references", channel)
        for train in segment.spiketrains:
            tag = self._write_times(train, "neo.spiketrain", nix_block, nix_segment)
            self._time_property(tag["metadata"], "t_start", train.t_start)
            self._time_property(tag["metadata"], "t_stop", train.t_stop)

    def _write_signal(
        self, signal: neo.AnalogSignal, nix_block: h5py.Group, nix_segment: h5py.Group
    ) -> list[h5py.Group]:
        """Write a data array for each channel, and return the arrays."""
        kind = "neo.analogsignal"
        name = _unique_name(kind)
        section = self._section(_subgroup(nix_segment["metadata"], "sections"), name, kind, signal)
        self._time_property(section, "t_start", signal.t_start)
        period = signal.sampling_period
        time_axis = {
            "dimension_type": "sample",
            "label": "time",
            "sampling_interval": period.item(),
            "offset": signal.t_start.rescale(period.units).item(),
            "unit": str(period.dimensionality),
        }
        unit = str(signal.dimensionality)
        channels = []
        for index, samples in enumerate(signal.magnitude.T):
            channel = self._data_array(nix_block, f"{name}.{index}", kind, samples, unit)
            channel["metadata"] = section
            _add_dimension(channel, **time_axis)
            _link_by_id(nix_segment, "data_arrays", channel)
            channels.append(channel)
        return channels

    def _write_times(
        self,
        item: neo.SpikeTrain | neo.Event,
        kind: str,
        nix_block: h5py.Group,
        nix_segment: h5py.Group,
    ) -> h5py.Group:
        """Write a spike train or an event as a multi-tag, and return the multi-tag."""
        name = _unique_name(kind)
        tag = self._entity(_subgroup(nix_block, "multi_tags"), name, kind)
        tag["positions"] = self._data_array(
            nix_block, f"{name}.times", f"{kind}.times", item.magnitude, str(item.dimensionality)
        )
        sections = _subgroup(nix_segment["metadata"], "sections")
        tag["metadata"] = self._section(sections, name, kind, item)
        _link_by_id(nix_segment, "multi_tags", tag)
        return tag

    def _data_array(
        self, nix_block: h5py.Group, name: str, kind: str, values: ArrayLike, unit: str
    ) -> h5py.Group:
        array = self._entity(_subgroup(nix_block, "data_arrays"), name, kind)
        array.attrs["unit"] = unit
        _add_dataset(array, "data", values)
        return array

    def _section(
        self, parent: h5py.Group, name: str, kind: str, item: neo.core.baseneo.BaseNeo
    ) -> h5py.Group:
        """Write the name and the annotations of a neo object."""
        section = self._entity(parent, name, f"{kind}.metadata")
        annotations = {"neo_name": item.name, **item.annotations, "nix_name": name}
        for key, value in annotations.items():
            self._property(section, key, value)
        for key, values in getattr(item, "array_annotations", {}).items():
            self._property(section, key, values).attrs["type"] = "ARRAYANNOTATION"
        return section

    def _time_property(self, section: h5py.Group, name: str, time: pq.Quantity) -> None:
        self._property(section, name, time.item()).attrs["unit"] = str(time.dimensionality)

    def _property(self, section: h5py.Group, name: str, value: ArrayLike) -> h5py.Dataset:
        """Write one annotation as a dataset with one axis."""
        if "/" in name:
            raise ValueError(f"NIX cannot store {name!r}; use a name without a slash")
        values = np.atleast_1d(value)
        if values.dtype == object:
            values = np.array(values.tolist())
        if isinstance(value, str) and not value:
            # neo stores an empty text as no value.
            values = values[:0]
        stored = values.astype(_STORED_TYPES[values.dtype.kind])
        dataset = _add_dataset(_subgroup(section, "properties"), name, stored)
        self._identify(dataset, name)
        return dataset

    def _entity(self, parent: h5py.Group, name: str, kind: str) -> h5py.Group:
        entity = _new_group(parent, name)
        entity.attrs["type"] = kind
        self._identify(entity, name)
        return entity

    def _identify(self, item: h5py.Group | h5py.Dataset, name: str) -> None:
        item.attrs.update(
            name=name, entity_id=str(uuid.uuid4()), created_at=self._now, updated_at=self._now
        )


def _unique_name(kind: str) -> str:
    return f"{kind}.{uuid.uuid4().hex}"


def _new_group(parent: h5py.Group, name: str) -> h5py.Group:
    """Create a group that remembers the order of its members, as NIX requires."""
    settings = h5py.h5p.create(h5py.h5p.GROUP_CREATE)
    settings.set_link_creation_order(h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED)
    return h5py.Group(h5py.h5g.create(parent.id, name.encode(), gcpl=settings))


def _subgroup(parent: h5py.Group, name: str) -> h5py.Group:
    """Return a subgroup, and create it if it is missing."""
    if parent.id.links.exists(name.encode()):
        return parent[name]
    return _new_group(parent, name)


def _add_dataset(parent: h5py.Group, name: str, values: ArrayLike) -> h5py.Dataset:
    # nixio resizes a dataset when a user edits it, so the length has no limit.
    return parent.create_dataset(name, data=values, chunks=True, maxshape=(None,))


def _add_dimension(array: h5py.Group, **attributes: object) -> h5py.Group:
    """Describe the only axis of a data array."""
    dimension = _new_group(_new_group(array, "dimensions"), "1")
    dimension.attrs.update(attributes)
    return dimension


def _link_by_id(owner: h5py.Group, list_name: str, entity: h5py.Group) -> None:
    _subgroup(owner, list_name)[entity.attrs["entity_id"]] = entity
