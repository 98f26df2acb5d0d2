"""Labelled arrays in an HDF5 group.

An archive has hundreds of small arrays. h5py's low-level calls write those sooner than its usual ones.
"""

import functools
from collections import defaultdict
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5p, h5r, h5s, h5t

from linksim.archive.contents import units_of

_TEXT = h5py.string_dtype()
_SCALES = h5py.vlen_dtype(h5py.ref_dtype)
_USER = np.dtype([("dataset", h5py.ref_dtype), ("dimension", np.uint32)], align=True)
# Each as it is stored, and as it is in memory.
_TEXT_TYPES, _SCALES_TYPES, _USER_TYPES = (
    (h5t.py_create(each, logical=True), h5t.py_create(each)) for each in (_TEXT, _SCALES, _USER)
)
_PACKING: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
# A checksum needs an index of chunks, which would outweigh a smaller array.
_CHECKED_BYTES = 2048
_space, _type_of = (functools.lru_cache(maxsize=256)(each) for each in (h5s.create_simple, h5t.py_create))


def _set_attribute(dataset: h5d.DatasetID, key: str, value: np.ndarray, types: tuple[h5t.TypeID, h5t.TypeID]) -> None:
    h5a.create(dataset, key.encode(), types[0], _space(value.shape)).write(value, types[1])


def _reference(dataset: h5d.DatasetID) -> h5py.Reference:
    return h5r.create(dataset, b".", h5r.OBJECT)


class GroupWriter:
    """Gives every axis a dimension scale, which is how netCDF readers such as xarray find their labels.

    All but the smallest arrays get a checksum, and those of `packed_from_bytes` or more are compressed.
    """

    def __init__(self, group: h5py.Group, coordinates: dict[str, np.ndarray], packed_from_bytes: int) -> None:
        self._group, self._coordinates, self._packed_from_bytes = group, coordinates, packed_from_bytes
        self._scales: dict[str, h5d.DatasetID] = {}
        self._references: dict[str, np.ndarray] = {}
        self._users: defaultdict[str, list[tuple[h5py.Reference, int]]] = defaultdict(list)
        self._undated = h5p.create(h5p.DATASET_CREATE)
        self._undated.set_obj_track_times(False)

    def _dataset(self, name: str, values: np.ndarray) -> h5d.DatasetID:
        if values.dtype.kind in "UO":
            return self._group.create_dataset(name, data=values.astype(object), dtype=_TEXT).id
        values = np.asarray(values, np.int8 if values.dtype == bool else values.dtype, order="C")
        if values.nbytes >= self._packed_from_bytes:
            return self._group.create_dataset(name, data=values, **_PACKING).id
        kind, layout = _type_of(values.dtype), self._undated
        if values.nbytes >= _CHECKED_BYTES:
            layout = layout.copy()
            layout.set_chunk(values.shape)
            layout.set_fletcher32()
        dataset = h5d.create(self._group.id, name.encode(), kind, _space(values.shape), layout)
        dataset.write(h5s.ALL, h5s.ALL, values, kind)
        return dataset

    def _create(self, name: str, values: np.ndarray, **attributes: str) -> h5d.DatasetID:
        dataset = self._dataset(name, values)
        for key, text in attributes.items():
            _set_attribute(dataset, key, np.array(text, _TEXT), _TEXT_TYPES)
        return dataset

    def add_scale(self, axis: str, length: int) -> None:
        if axis not in self._scales:
            labels = self._coordinates.get(axis, np.arange(length))
            self._scales[axis] = scale = self._create(axis, labels, units=units_of(axis))
            self._references[axis] = np.array([_reference(scale)], h5py.ref_dtype)
            h5ds.set_scale(scale, axis.encode())

    def add(self, name: str, values: np.ndarray, axes: tuple[str, ...], **attributes: str) -> None:
        scales = np.empty(len(axes), _SCALES)
        for number, (axis, length) in enumerate(zip(axes, values.shape, strict=True)):
            self.add_scale(axis, length)
            scales[number] = self._references[axis]
        reference = _reference(dataset := self._create(name, values, **attributes))
        for number, axis in enumerate(axes):
            self._users[axis].append((reference, number))
        if axes:
            _set_attribute(dataset, "DIMENSION_LIST", scales, _SCALES_TYPES)

    def close(self) -> None:
        """Each scale lists the arrays that use it. HDF5's own call would write that list anew for each of them."""
        for axis, users in self._users.items():
            _set_attribute(self._scales[axis], "REFERENCE_LIST", np.array(users, _USER), _USER_TYPES)
