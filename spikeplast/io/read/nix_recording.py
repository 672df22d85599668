"""Read the `recording.nix` of a run folder as a neo Block, with h5py.

`neo.io.NixIO` reads the same block, but takes several times as long. Only what spikeplast writes
is supported: one block, whose segments have spike trains, signals and events.

In the file, a segment is a member of the block's `groups`. Each channel of a signal is one of the
segment's `data_arrays`, named SIGNAL.0, SIGNAL.1 and so on. Each spike train or event is one of its
`multi_tags`, with the times under `positions`. Annotations are under `metadata/properties`.
"""

from pathlib import Path

import h5py
import neo
import numpy as np
import quantities as pq

from spikeplast.arrays import Array
from .hdf5 import open_hdf5


def read_nix_recording(path: Path) -> neo.Block:
    """Return the block of a file. A damaged file can raise any kind of error."""
    with open_hdf5(path) as file:
        (nix_block,) = file["data"].values()
        block = neo.Block(**_keywords(nix_block))
        for nix_segment in nix_block["groups"].values():
            block.segments.append(_segment(nix_segment))
    return block


def _segment(nix_segment: h5py.Group) -> neo.Segment:
    segment = neo.Segment(**_keywords(nix_segment))
    channels_by_signal: dict[str, list[h5py.Group]] = {}
    for channel in nix_segment.get("data_arrays", {}).values():
        signal_name, _, _ = channel.attrs["name"].rpartition(".")
        channels_by_signal.setdefault(signal_name, []).append(channel)
    for channels in channels_by_signal.values():
        segment.analogsignals.append(_signal(channels))

    trains = []
    for tag in nix_segment.get("multi_tags", {}).values():
        positions = tag["positions"]
        times = pq.Quantity(_values(positions["data"]), positions.attrs["unit"])
        if tag.attrs["type"] == "neo.event":
            labels = _values(positions["dimensions/1/labels"])
            segment.events.append(neo.Event(times, labels=labels, **_keywords(tag)))
        else:
            trains.append(neo.SpikeTrain(times, **_keywords(tag)))
    segment.spiketrains = trains
    return segment


def _signal(channels: list[h5py.Group]) -> neo.AnalogSignal:
    first = channels[0]
    time_axis = first["dimensions/1"].attrs
    unit = first.attrs["unit"]
    return neo.AnalogSignal(
        np.column_stack([_values(channel["data"]) for channel in channels]),
        # NixIO keeps a unit such as mS/cm**2 in one piece.
        units=pq.CompoundUnit(unit) if "*" in unit else unit,
        sampling_period=pq.Quantity(time_axis["sampling_interval"], time_axis["unit"]),
        **_keywords(first),
    )


def _keywords(entity: h5py.Group) -> dict[str, object]:
    """Return the name, t_start, t_stop and the annotations, as neo's classes take them."""
    keywords: dict[str, object] = {}
    array_annotations = {}
    properties = entity["metadata/properties"]
    for key in properties:
        if key == "nix_name":
            continue
        dataset = properties[key]
        values = _values(dataset)
        if "type" in dataset.attrs and dataset.attrs["type"] == "ARRAYANNOTATION":
            array_annotations[key] = values
        elif "unit" in dataset.attrs:
            keywords[key] = pq.Quantity(values.item(), dataset.attrs["unit"])
        elif len(values) == 0:
            keywords[key] = ""
        else:
            keywords[key] = values.item() if len(values) == 1 else values.tolist()
    keywords["name"] = keywords.pop("neo_name")
    if array_annotations:
        keywords["array_annotations"] = array_annotations
    return keywords


def _values(dataset: h5py.Dataset) -> Array:
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr()[:], dtype=str)
    return np.asarray(dataset[:])
