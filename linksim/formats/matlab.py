"""MAT files before version 7.3. SciPy reads the values, after a walk through the headers has sized them."""

import functools
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from linksim.errors import InputError
from linksim.formats.stored_arrays import StoredArrays, check_size

_MATRIX = 14
_COMPRESSED = 15
_CELL = 1
_STRUCT = 2
_NUMERIC = range(6, 16)
_HEADER_BYTES = 128
_CHUNK_BYTES = 1 << 20
_MEMBER_BYTES = 160
"""About what SciPy allocates for an empty member of a struct or a cell array."""
_MAX_TEXT_CHARACTERS = 100


class _Element:
    """The bytes of one variable, inflated as they are read."""

    def __init__(self, file: BinaryIO, order: str, *, compressed: bool) -> None:
        self._file = file
        self._order = order
        self._inflater = zlib.decompressobj() if compressed else None
        self.position = 0

    def read(self, count: int) -> bytes:
        parts = []
        remaining = count
        while remaining:
            if self._inflater is None:
                fresh = self._file.read(remaining)
                part = fresh
            else:
                fresh = self._inflater.unconsumed_tail or self._file.read(65536)
                part = self._inflater.decompress(fresh, remaining)
            if not (part or fresh) or (self._inflater is not None and self._inflater.eof and len(part) < remaining):
                raise EOFError("it ends inside a variable")
            parts.append(part)
            remaining -= len(part)
        self.position += count
        return b"".join(parts)

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, _CHUNK_BYTES))

    def tag(self) -> tuple[int, int]:
        """The type and the size of what follows."""
        return struct.unpack(f"{self._order}II", self.read(8))

    def subelement(self) -> bytes:
        """Flags, dimensions or names. Up to four bytes may be packed into the tag."""
        raw = self.read(8)
        kind, size = struct.unpack(f"{self._order}II", raw)
        if kind >> 16:
            return raw[4 : 4 + (kind >> 16)]
        if size > _CHUNK_BYTES:
            raise ValueError("a header is too long")
        return self.read(size + -size % 8)[:size]

    def integers(self) -> list[int]:
        return np.frombuffer(self.subelement(), f"{self._order}i4").tolist()


class _VariableSizer:
    """A walk through one variable's headers, which sizes it without reading its values."""

    def __init__(self, path: Path, element: _Element) -> None:
        self._path = path
        self._element = element
        self.sizes: dict[str, int] = {}
        """Each numeric array's number of values, by its dotted name."""
        self.total = 0
        """The values that would be loaded with any of those."""

    def _field_names(self, array_class: int) -> list[str]:
        """A cell array counts as a struct with one nameless field."""
        if array_class != _STRUCT:
            return [""] if array_class == _CELL else []
        (length,) = self._element.integers()
        text = self._element.subelement()
        return [text[at : at + length].partition(b"\0")[0].decode("latin-1") for at in range(0, len(text), length or 1)]

    def _walk_members(self, name: str, array_class: int, values: int) -> None:
        fields = self._field_names(array_class)
        check_size(self._path, name or "a struct", (values * len(fields),), _MEMBER_BYTES)
        if not fields:
            return
        for field in fields * values:
            # Only the fields of a lone struct can be named.
            self.walk(f"{name}.{field}" if name and field and values == 1 else "")

    def _walk_array(self, array_class: int, size_bytes: int, member_name: str | None) -> None:
        values = math.prod(self._element.integers())
        stored_name = self._element.subelement().decode("latin-1")
        name = stored_name if member_name is None else member_name
        if array_class in _NUMERIC and name:
            self.sizes[name] = values
        if member_name is None and array_class != _STRUCT:
            self.total = max(values, size_bytes // 16)
            return
        if array_class not in (_CELL, _STRUCT):
            self.total += max(values if array_class in _NUMERIC else 0, size_bytes // 16, 1)
        check_size(self._path, name.partition(".")[0] or "a struct", (self.total,))
        self._walk_members(name, array_class, values)

    def walk(self, member_name: str | None = None) -> None:
        """Size the next element: the variable itself, or a member with this dotted name, which is "" if it has none."""
        kind, size_bytes = self._element.tag()
        end = self._element.position + size_bytes
        if kind == _MATRIX and size_bytes:
            array_class = self._element.integers()[0] & 255
            if array_class <= _NUMERIC[-1]:
                self._walk_array(array_class, size_bytes, member_name)
        if member_name is not None:
            self._element.skip_to(end)


def _sized_variables(path: Path, file: BinaryIO) -> Iterator[_VariableSizer]:
    file.seek(0)
    order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
    file_bytes = path.stat().st_size
    start = _HEADER_BYTES
    while start + 8 <= file_bytes:
        file.seek(start)
        kind, size_bytes = struct.unpack(f"{order}II", file.read(8))
        start += 8 + size_bytes
        if start > file_bytes:
            raise EOFError("it ends inside a variable")
        if kind != _COMPRESSED:
            file.seek(-8, 1)
        sizer = _VariableSizer(path, _Element(file, order, compressed=kind == _COMPRESSED))
        sizer.walk()
        yield sizer


def matlab_text(path: Path, name: str) -> str:
    """A short character array of a MAT file of any version. It is empty if there is none of that name."""
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            is_short = isinstance(file.get(name), h5py.Dataset) and file[name].size <= _MAX_TEXT_CHARACTERS
            return "".join(map(chr, file[name][()].ravel())).strip() if is_short else ""
    if not any(
        found == name and kind == "char" and math.prod(shape) <= _MAX_TEXT_CHARACTERS
        for found, shape, kind in scipy.io.whosmat(path, chars_as_strings=False)
    ):
        return ""
    return "".join(scipy.io.loadmat(path, variable_names=[name])[name]).strip()


def read_matlab(path: Path) -> StoredArrays:
    """The variables of a MAT file up to version 7, each sized before it is loaded."""
    import scipy.io

    sizes: dict[str, int] = {}
    totals: dict[str, int] = {}
    with path.open("rb") as file:
        if file.read(_HEADER_BYTES).startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
            raise InputError(f"{path} is in Octave's own format, and not a MAT file; save it with -v7")
        file.seek(0)
        if scipy.io.matlab.matfile_version(file)[0] == 0:
            totals = {name: math.prod(shape) for name, shape, _ in scipy.io.whosmat(path)}
            sizes = totals
        else:
            for sizer in _sized_variables(path, file):
                sizes |= sizer.sizes
                totals |= dict.fromkeys(sizer.sizes, sizer.total)

    @functools.lru_cache(maxsize=1)
    def variable(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return scipy.io.loadmat(path, variable_names=[name])[name]

    def load(name: str) -> Any:
        check_size(path, name, (totals[name],))
        first, *fields = name.split(".")
        return functools.reduce(lambda record, field: record[0, 0][field], fields, variable(first))

    return StoredArrays({name: functools.partial(load, name) for name in sizes}, sizes=sizes)
