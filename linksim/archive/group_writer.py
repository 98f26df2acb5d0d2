"""Labelled arrays in an HDF5 group."""

from typing import Any

import h5py
import numpy as np

from linksim.archive.contents import units_of

_COMPRESSION: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
_MIN_CHECKSUMMED_BYTES = 2048
"""A checksum needs an index of chunks, which would outweigh a smaller array."""


class GroupWriter:
    """A writer that gives every axis a dimension scale, which is how netCDF readers such as xarray find labels.

    All but the smallest arrays get a checksum, and those of `min_compressed_bytes` or more are compressed.
    """

    def __init__(self, group: h5py.Group, coordinates: dict[str, np.ndarray], min_compressed_bytes: int) -> None:
        self._group = group
        self._coordinates = coordinates
        self._min_compressed_bytes = min_compressed_bytes
        self._scales: dict[str, h5py.Dataset] = {}

    def _storage_options(self, values: np.ndarray) -> dict[str, Any]:
        if values.nbytes >= self._min_compressed_bytes:
            return _COMPRESSION
        if values.nbytes >= _MIN_CHECKSUMMED_BYTES:
            return {"chunks": values.shape, "fletcher32": True}
        return {}

    def _create(self, name: str, values: np.ndarray, **attributes: str) -> h5py.Dataset:
        if values.dtype.kind in "UO":
            dataset = self._group.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
        else:
            if values.dtype == bool:
                values = values.astype(np.int8)
            dataset = self._group.create_dataset(name, data=values, **self._storage_options(values))
        dataset.attrs.update(attributes)
        return dataset

    def add_scale(self, axis: str, length: int) -> None:
        """Write an axis's labels, unless they are there already. An axis without coordinates is counted from 0."""
        if axis not in self._scales:
            labels = self._coordinates.get(axis, np.arange(length))
            self._scales[axis] = self._create(axis, labels, units=units_of(axis))
            self._scales[axis].make_scale(axis)

    def add(self, name: str, values: np.ndarray, axes: tuple[str, ...], **attributes: str) -> None:
        """Write an array with its attributes, and attach the scales of its `axes`."""
        for axis, length in zip(axes, values.shape, strict=True):
            self.add_scale(axis, length)
        dataset = self._create(name, values, **attributes)
        for number, axis in enumerate(axes):
            dataset.dims[number].attach_scale(self._scales[axis])
