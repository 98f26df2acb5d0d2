"""MAT files before version 7.3. SciPy reads the values, after a walk through the headers has sized them."""

import functools
import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from linksim.errors import InputError
from linksim.formats.stored_arrays import StoredArrays, check_size

_MATRIX = 14
_COMPRESSED = 15
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_NUMERIC = range(6, 16)
_HEADER_BYTES = 128
_CHUNK_BYTES = 1 << 20
_LONGEST_TEXT = 100


class _Element:
    """The bytes of one variable, inflated as they are read."""

    def __init__(self, file: BinaryIO, order: str, *, compressed: bool) -> None:
        self._file = file
        self._order = order
        self._inflater = zlib.decompressobj() if compressed else None
        self.position = 0

    def read(self, count: int) -> bytes:
        parts = []
        left = count
        while left:
            if self._inflater is None:
                part = fresh = self._file.read(left)
            else:
                fresh = self._inflater.unconsumed_tail or self._file.read(65536)
                part = self._inflater.decompress(fresh, left)
            if not (part or fresh) or (self._inflater is not None and self._inflater.eof and len(part) < left):
                raise EOFError("it ends inside a variable")
            parts.append(part)
            left -= len(part)
        self.position += count
        return b"".join(parts)

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, _CHUNK_BYTES))

    def tag(self) -> tuple[int, int]:
        """The type and the size of what follows."""
        return struct.unpack(f"{self._order}II", self.read(8))

    def short_part(self) -> bytes:
        """Flags, dimensions or names. Up to four bytes may be packed into the tag."""
        raw = self.read(8)
        kind, size = struct.unpack(f"{self._order}II", raw)
        if kind >> 16:
            return raw[4 : 4 + (kind >> 16)]
        if size > _CHUNK_BYTES:
            raise ValueError("a header is too long")
        return self.read(size + -size % 8)[:size]

    def integers(self) -> list[int]:
        return np.frombuffer(self.short_part(), f"{self._order}i4").tolist()


def _walk(path: Path, element: _Element, prefix: str | None, sizes: dict[str, int], total: list[int]) -> None:
    """Note each numeric array in the structs by its dotted name. `total` counts the values that come with them."""
    kind, size = element.tag()
    end = element.position + size
    if kind == _MATRIX and size and (kind := element.integers()[0] & 255) <= _NUMERIC[-1]:
        values = math.prod(element.integers())
        own_name = element.short_part().decode("latin-1")
        name = own_name if prefix is None else prefix
        if kind in _NUMERIC and name:
            sizes[name] = values
        if prefix is None and kind != _STRUCT:
            total[0] = max(values, size // 16)
            return
        total[0] += 0 if kind in (_CELL, _STRUCT) else max(values if kind in _NUMERIC else 0, size // 16, 1)
        check_size(path, name.partition(".")[0] or "a struct", (total[0],))
        fields = [""] * (kind == _CELL)
        if kind == _STRUCT:
            (length,) = element.integers()
            text = element.short_part()
            fields = [
                text[at : at + length].partition(b"\0")[0].decode("latin-1") for at in range(0, len(text), length or 1)
            ]
        check_size(path, name or "a struct", (values * len(fields),), 160)
        for field in fields * values if fields else ():
            _walk(path, element, f"{name}.{field}" if name and field and values == 1 else "", sizes, total)
    if prefix is not None:
        element.skip_to(end)


def matlab_text(path: Path, name: str) -> str:
    """A short character array of a MAT file of any version. It is empty if there is none of that name."""
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            is_short = isinstance(file.get(name), h5py.Dataset) and file[name].size <= _LONGEST_TEXT
            return "".join(map(chr, file[name][()].ravel())).strip() if is_short else ""
    if not any(
        own == name and kind == "char" and math.prod(shape) <= _LONGEST_TEXT
        for own, shape, kind in scipy.io.whosmat(path, chars_as_strings=False)
    ):
        return ""
    return "".join(scipy.io.loadmat(path, variable_names=[name])[name]).strip()


def read_matlab(path: Path) -> StoredArrays:
    import scipy.io

    sizes: dict[str, int] = {}
    totals: dict[str, int] = {}
    with path.open("rb") as file:
        if file.read(_HEADER_BYTES).startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
            raise InputError(f"{path} is in Octave's own format, and not a MAT file; save it with -v7")
        file.seek(0)
        if scipy.io.matlab.matfile_version(file)[0] == 0:
            sizes = totals = {name: math.prod(shape) for name, shape, _ in scipy.io.whosmat(path)}
        else:
            file.seek(0)
            order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
            start = _HEADER_BYTES
            while file.seek(start) + 8 <= path.stat().st_size:
                kind, size = struct.unpack(f"{order}II", file.read(8))
                if (start := start + 8 + size) > path.stat().st_size:
                    raise EOFError("it ends inside a variable")
                if kind != _COMPRESSED:
                    file.seek(-8, 1)
                own = dict[str, int]()
                total = [0]
                _walk(path, _Element(file, order, compressed=kind == _COMPRESSED), None, own, total)
                sizes = sizes | own
                totals = totals | dict.fromkeys(own, total[0])

    @functools.lru_cache(maxsize=1)
    def variable(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return scipy.io.loadmat(path, variable_names=[name])[name]

    def load(name: str) -> Any:
        check_size(path, name, (totals[name],))
        first, *fields = name.split(".")
        return functools.reduce(lambda record, field: record[0, 0][field], fields, variable(first))

    return StoredArrays({name: functools.partial(load, name) for name in sizes}, sizes=sizes)
