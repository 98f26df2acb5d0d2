"""Named arrays from a user's file of any known format. Nothing in a file is ever unpickled or evaluated."""

import math
import re
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from linksim.errors import InputError
from linksim.formats.files import check_readable
from linksim.formats.iq_csv import read_csv_signals
from linksim.formats.matlab import matlab_text, read_matlab
from linksim.formats.raw_iq import RAW_FORMATS, check_no_inline_headers, read_iq_tar, read_raw
from linksim.formats.sigmf_files import SIGMF_SUFFIXES, read_sigmf
from linksim.formats.stored_arrays import (
    LIMIT_BYTES,
    Loaders,
    StoredArrays,
    check_count,
    check_size,
    explaining_damage,
    from_polar,
    iq_pairs,
    loaded,
    names_a_rate,
    plain_name,
    stated_rate_hz,
)
from linksim.formats.wav import read_wav

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("i", "q"), ("r", "i"))


def _hdf5(path: Path, *, matlab: bool = False) -> StoredArrays:
    import h5py

    # Reading through Python leaves out HDF5's locks, which fail on many clusters and on a file that is open elsewhere.
    def load(name: str) -> np.ndarray:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            dataset = file[name]
            check_size(path, name, dataset.shape or (), dataset.dtype.itemsize)
            check_size(path, f"a chunk of {name}", dataset.chunks or (), dataset.dtype.itemsize)
            if dataset.external or dataset.is_virtual:
                raise InputError(f"{path}: {name} keeps its values in other files; save it whole")
            if (
                dataset.attrs.get("MATLAB_empty")
                or dataset.attrs.get("MATLAB_class") == b"char"
                or dataset.dtype.hasobject
            ):
                return np.empty(0)
            values = np.asarray(dataset[()])
        fields = {field.lower(): field for field in values.dtype.names or ()}
        for real, imaginary in _COMPLEX_FIELDS:
            if fields.keys() == {real, imaginary}:
                values = values[fields[real]] + 1j * values[fields[imaginary]]
        # MATLAB writes its arrays with the axes reversed.
        return values.T if matlab else values

    loaders: Loaders = {}
    sizes: dict[str, int] = {}
    rates: list[float | None] = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and name[0] != "#":
            shown = name.replace("/", ".") if matlab else name
            loaders[shown] = partial(load, name)
            sizes[shown] = item.size or 0
        stated = (key for key in item.attrs if names_a_rate(key) and np.asarray(item.attrs[key]).dtype.kind in "iuf")
        rates.extend(stated_rate_hz(key, float(np.ravel(item.attrs[key])[0])) for key in stated)

    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        visit("/", file)
        file.visititems(visit)
    return StoredArrays(loaders, rates[0] if len(set(rates)) == 1 else None, sizes)


def _matlab(path: Path) -> StoredArrays:
    import h5py

    stored = _hdf5(path, matlab=True) if h5py.is_hdf5(path) else read_matlab(path)
    # Rohde & Schwarz's analysers may store magnitude and phase in the two columns, and say so in Format.
    channels = [name for name in stored.loaders if re.fullmatch(r"Ch\d+_Data", name)]
    if channels and matlab_text(path, "Format").lower() == "polar":
        for name in channels:
            stored.loaders[name] = partial(lambda load: from_polar(*load().T), stored.loaders[name])
    return stored


def _numpy(path: Path) -> StoredArrays:
    def header(file: Any) -> tuple[tuple[int, ...], np.dtype]:
        layout = np.lib.format
        read = layout.read_array_header_1_0 if layout.read_magic(file) == (1, 0) else layout.read_array_header_2_0
        shape, _, kind = read(file)
        return shape, kind

    def load(name: str) -> np.ndarray:
        with openers[name]() as file:
            shape, kind = header(file)
            if kind.hasobject:
                raise InputError(
                    f"{path}: {name} holds pickled Python objects, which are never loaded; save plain numbers"
                )
            check_size(path, name, shape, kind.itemsize)
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)

    openers: dict[str, Callable[[], Any]] = {path.stem: partial(path.open, "rb")}
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as bundle:
            members = [member for member in bundle.namelist() if member.endswith(".npy")]
        check_count(path, len(members), "arrays")
        openers = {member.removesuffix(".npy"): partial(zipfile.Path(path, member).open, "rb") for member in members}
    sizes = {}
    for name, opener in openers.items():
        with opener() as file:
            sizes[name] = math.prod(header(file)[0])
    return StoredArrays({name: partial(load, name) for name in openers}, sizes=sizes)


class ArrayFile:
    """The arrays of one file, or of one mapping from Python. `path` is what messages call it."""

    def __init__(self, path: Path, kind: str, stored: StoredArrays) -> None:
        self.path = path
        self._kind = kind
        self._stored = stored
        self.names = list(stored.loaders)
        plain = [plain_name(name) for name in self.names]
        self._pairs = {
            stem: f"{self.names[real]},{self.names[imaginary]}" for stem, (real, imaginary) in iq_pairs(plain).items()
        }

    def sample_rate_hz(self, of: str) -> float | None:
        """An array's sample rate, as its format states it or as a lone number named like `fs` or `XDelta` does."""
        if array_hz := self._stored.array_rates_hz.get(of.partition(",")[0]):
            return float(array_hz)
        if self._stored.sample_rate_hz is not None:
            return self._stored.sample_rate_hz
        rates_hz = set(self._named_rates_hz()) - {None}
        return rates_hz.pop() if len(rates_hz) == 1 else None

    def _named_rates_hz(self) -> Iterator[float | None]:
        for name in self.names:
            leaf_name = name.replace("/", ".").rpartition(".")[2]
            if self._stored.sizes.get(name) == 1 and names_a_rate(leaf_name):
                value = self._load(name)
                if value.dtype.kind in "iuf":
                    yield stated_rate_hz(leaf_name, float(value.item()))

    def find(self, name: str) -> str | None:
        """The file's own spelling of `name`. For a signal whose I and Q are two arrays, it is "I_NAME,Q_NAME"."""
        alike = [known for known in self.names if known.casefold() == name.strip("/ ").casefold()]
        if name in self.names or len(alike) == 1:
            return name if name in self.names else alike[0]
        if name.count(",") == 1 and all(parts := [self.find(part) for part in name.split(",")]):
            return ",".join(map(str, parts))
        return self._pairs.get(plain_name(name).replace(" ", "_"))

    def read(self, name: str | None) -> np.ndarray:
        """The finite numbers under `name`. With no name: the file's only array, or its only complex one."""
        found = self.only_array() if name is None else self.find(name)
        if found is None:
            raise InputError(f"{self.path} has no variable {name!r}; it has {self._listing()}")
        if found not in self.names:
            real, imaginary = (self.read(part) for part in found.split(","))
            if real.squeeze().shape != imaginary.squeeze().shape or np.iscomplexobj(real) or np.iscomplexobj(imaginary):
                raise InputError(f"{self.path}: {found} must be two real arrays of one shape, to be I and Q")
            return real + 1j * imaginary.reshape(real.shape)
        values = self._load(found)
        if values.dtype.kind not in "iufc" or values.size == 0:
            raise InputError(f"{self.path}: {found} is empty or does not hold numbers")
        bad = np.flatnonzero(~np.isfinite(values))
        if bad.size:
            raise InputError(
                f"{self.path}: {found} has {bad.size} NaN or infinite values, the first at position {bad[0] + 1} "
                "(counted from 1); remove or repair them"
            )
        return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64)

    def _load(self, name: str) -> np.ndarray:
        with explaining_damage(self.path, self._kind):
            return np.asarray(self._stored.loaders[name]())

    @property
    def paired_names(self) -> list[str]:
        """The names of the signals whose real and imaginary parts are two arrays."""
        return list(self._pairs)

    def only_array(self, besides: Collection[str] = ()) -> str:
        """The name of the one array that can be meant, `besides` those given: the only one, or the only complex one."""
        candidates = [name for name in self.names if name not in besides] or self.names
        names = candidates
        if len(names) > 1:
            names = [name for name in names if np.iscomplexobj(self._load(name))] or list(self._pairs.values())
        names = names or [name for name in candidates if self._stored.sizes.get(name, 2) > 1]
        if len(names) != 1:
            raise InputError(
                f"{self.path} has {self._listing()}{self._stored.reason_for_several}; name the variable to use"
            )
        return names[0]

    def _listing(self) -> str:
        names = self.names[:40]
        if self._stored.reason_for_several:
            names = [f"{name} ({self._stored.sizes[name]:,} samples)" for name in names]
        return ", ".join(names) or "no arrays"


_READERS: dict[tuple[str, ...], tuple[str, Callable[[Path], StoredArrays]]] = {
    SIGMF_SUFFIXES: ("a SigMF recording", read_sigmf),
    (".csv", ".tsv", ".txt"): ("a CSV file", read_csv_signals),
    (".mat",): ("a MAT file", _matlab),
    (".npy", ".npz"): ("a NumPy file", _numpy),
    (".h5", ".hdf5", ".hdf"): ("an HDF5 file", _hdf5),
    (".wav",): ("a WAV file", read_wav),
    (".tar",): ("an .iq.tar recording", read_iq_tar),
    **{(f".{name}",): ("raw IQ", partial(read_raw, raw_format=name)) for name in RAW_FORMATS},
}


def open_arrays(path: Path, raw_format: str | None = None) -> ArrayFile:
    """Open a file, whose suffix gives its format. `raw_format` gives that of a file whose suffix does not."""
    suffix = path.suffix.lower()
    if raw_format is not None and raw_format.lower() not in RAW_FORMATS:
        raise InputError(f"--raw-format {raw_format}: give one of {', '.join(RAW_FORMATS)}")
    check_readable(path, LIMIT_BYTES)
    known = [reader for suffixes, reader in _READERS.items() if path.name.lower().endswith(suffixes)]
    if not known and raw_format is None:
        check_no_inline_headers(path)
        raise InputError(
            f"{path}: unknown suffix {suffix!r}; use .mat, .npy, .npz, .h5, .sigmf-meta, .csv, .wav or .iq.tar. For "
            f"bare IQ samples, say which they are with --raw-format: {', '.join(RAW_FORMATS)}"
        )
    kind, reader = known[0] if known else ("raw IQ", partial(read_raw, raw_format=str(raw_format).lower()))
    with explaining_damage(path, kind):
        return ArrayFile(path, kind, reader(path))


def arrays_in_memory(arrays: Mapping[str, Any]) -> ArrayFile:
    """A mapping of arrays, to be read as a file is."""
    with explaining_damage(Path("the capture"), "a mapping of arrays"):
        return ArrayFile(Path("the capture"), "an array", loaded({str(name): arrays[name] for name in arrays}))
