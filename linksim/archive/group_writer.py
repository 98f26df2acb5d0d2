"""Labelled arrays in an HDF5 group.

An archive has hundreds of small arrays. h5py's low-level calls write those sooner than its usual ones.
"""

from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5p, h5s, h5t

from linksim.archive.contents import units_of

_TEXT = h5py.string_dtype()


class GroupWriter:
    """Gives every axis a dimension scale, which is how netCDF readers such as xarray find their labels.

    Arrays of `packed_from_bytes` or more are compressed, and get a checksum.
    """

    def __init__(self, group: h5py.Group, coordinates: dict[str, np.ndarray], packed_from_bytes: int) -> None:
        self._group, self._coordinates, self._packed_from_bytes = group, coordinates, packed_from_bytes
        self._scales: dict[str, h5d.DatasetID] = {}
        self._text_types, self._scalar = (
            (h5t.py_create(_TEXT, logical=True), h5t.py_create(_TEXT)),
            h5s.create(h5s.SCALAR),
        )
        self._undated = h5p.create(h5p.DATASET_CREATE)
        self._undated.set_obj_track_times(False)

    def _dataset(self, name: str, values: np.ndarray) -> h5d.DatasetID:
        if values.dtype.kind in "UO":
            return self._group.create_dataset(name, data=values.astype(object), dtype=_TEXT).id
        values = np.asarray(values, np.int8 if values.dtype == bool else values.dtype, order="C")
        if values.nbytes >= self._packed_from_bytes:
            packing: dict[str, Any] = {
                "compression": "gzip",
                "compression_opts": 1,
                "shuffle": True,
                "fletcher32": True,
            }
            return self._group.create_dataset(name, data=values, **packing).id
        kind = h5t.py_create(values.dtype)
        dataset = h5d.create(self._group.id, name.encode(), kind, h5s.create_simple(values.shape), self._undated)
        dataset.write(h5s.ALL, h5s.ALL, values, kind)
        return dataset

    def _create(self, name: str, values: np.ndarray, **attributes: str) -> h5d.DatasetID:
        dataset, (stored, in_memory) = self._dataset(name, values), self._text_types
        for key, text in attributes.items():
            h5a.create(dataset, key.encode(), stored, self._scalar).write(np.array(text, _TEXT), in_memory)
        return dataset

    def scale(self, axis: str, length: int) -> h5d.DatasetID:
        if axis not in self._scales:
            labels = self._coordinates.get(axis, np.arange(length))
            self._scales[axis] = self._create(axis, labels, units=units_of(axis))
            h5ds.set_scale(self._scales[axis], axis.encode())
        return self._scales[axis]

    def add(self, name: str, values: np.ndarray, axes: tuple[str, ...], **attributes: str) -> None:
        scales = [self.scale(axis, length) for axis, length in zip(axes, values.shape, strict=True)]
        dataset = self._create(name, values, **attributes)
        for number, scale in enumerate(scales):
            h5ds.attach_scale(dataset, scale, number)
