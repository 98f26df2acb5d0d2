"""Named arrays from MAT, NumPy, HDF5, SigMF and CSV files. Nothing in a file is ever unpickled or evaluated."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from linksim.errors import InputError
from linksim.formats.files import check_readable
from linksim.formats.iq_csv import read_csv_signals
from linksim.formats.sigmf_files import read_sigmf

LIMIT_BYTES = 2e9
LIMIT_VALUES = 50_000_000
_Loaders = dict[str, Callable[[], Any]]


@contextlib.contextmanager
def explaining_damage(path: Path, kind: str) -> Iterator[None]:
    """Readers raise every kind of error on a damaged file; turn them all into one that names the file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged, cut short or not {kind} ({str(error)[:200]})") from error


def _check_size(path: Path, name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > LIMIT_VALUES:
        raise InputError(f"{path}: {name} has {math.prod(shape):,} values; the limit is {LIMIT_VALUES:,}")


def _hdf5(path: Path, *, matlab: bool = False) -> _Loaders:
    import h5py

    def load(name: str) -> np.ndarray:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            dataset = file[name]
            _check_size(path, name, dataset.shape)
            if dataset.external or dataset.is_virtual:
                raise InputError(f"{path}: {name} keeps its values in other files; save it whole")
            if dataset.attrs.get("MATLAB_empty"):
                return np.empty(0)
            values = dataset[()].astype("U1") if dataset.attrs.get("MATLAB_class") == b"char" else dataset[()]
        for real, imaginary in (("real", "imag"), ("re", "im"), ("i", "q")):
            fields = {field.lower(): field for field in values.dtype.names or ()}
            if fields.keys() == {real, imaginary}:
                values = values[fields[real]] + 1j * values[fields[imaginary]]
        # MATLAB writes its arrays with the axes reversed.
        return values.T if matlab else values

    names: list[str] = []
    # Reading through Python leaves out HDF5's locks, which fail on many clusters and on a file that is open elsewhere.
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
    return {name.replace("/", ".") if matlab else name: partial(load, name) for name in names if name[0] != "#"}


def _matlab(path: Path) -> _Loaders:
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        return _hdf5(path, matlab=True)

    def load(name: str, shape: tuple[int, ...]) -> np.ndarray:
        _check_size(path, name, shape)
        return scipy.io.loadmat(path, variable_names=[name])[name]

    loaders: _Loaders = {}
    for name, shape, kind in scipy.io.whosmat(path):
        if kind == "struct" and shape == (1, 1):
            record = load(name, shape)[0, 0]
            loaders |= {f"{name}.{field}": partial(np.asarray, record[field]) for field in record.dtype.names or ()}
        else:
            loaders[name] = partial(load, name, shape)
    # A file cut short still lists the variables before the cut; reading the last one finds it.
    list(loaders.values())[-1]()
    return loaders


def _numpy(path: Path) -> _Loaders:
    def load(name: str, open_member: Callable[[], Any]) -> np.ndarray:
        with open_member() as file:
            layout = np.lib.format
            header = layout.read_array_header_1_0 if layout.read_magic(file) == (1, 0) else layout.read_array_header_2_0
            shape, _, kind = header(file)
            if kind.hasobject:
                raise InputError(
                    f"{path}: {name} holds pickled Python objects, which are never loaded; save plain numbers"
                )
            _check_size(path, name, shape)
            file.seek(0)
            return layout.read_array(file, allow_pickle=False)

    if path.suffix.lower() == ".npy":
        return {path.stem: partial(load, path.stem, partial(path.open, "rb"))}
    with zipfile.ZipFile(path) as bundle:
        members = {member.removesuffix(".npy"): member for member in bundle.namelist()}
    return {
        name: partial(load, name, partial(zipfile.Path(path, member).open, "rb")) for name, member in members.items()
    }


def _loaded(arrays: dict[str, np.ndarray]) -> _Loaders:
    return {name: partial(np.asarray, values) for name, values in arrays.items()}


@dataclass(frozen=True)
class ArrayFile:
    """The arrays in one file, each read when it is asked for."""

    path: Path
    kind: str
    loaders: _Loaders
    sample_rate_hz: float | None = None

    def find(self, name: str) -> str | None:
        """The file's own spelling of `name`."""
        alike = [known for known in self.loaders if known.lower() == name.strip("/").lower()]
        return name if name in self.loaders else alike[0] if len(alike) == 1 else None

    def read(self, name: str | None) -> np.ndarray:
        """The finite numbers under `name`. With no name: the file's only array, or its only complex one."""
        found = self._only_array() if name is None else self.find(name)
        if found is None:
            raise InputError(f"{self.path} has no variable {name!r}; it has {self._listing()}")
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
        with explaining_damage(self.path, self.kind):
            return np.asarray(self.loaders[name]())

    def _only_array(self) -> str:
        names = list(self.loaders)
        if len(names) > 1:
            names = [name for name in names if np.iscomplexobj(self._load(name))]
        if len(names) != 1:
            raise InputError(f"{self.path} has {self._listing()}; name the variable to use")
        return names[0]

    def _listing(self) -> str:
        return ", ".join(list(self.loaders)[:40]) or "no arrays"


def open_arrays(path: Path) -> ArrayFile:
    """Open a file, whose suffix gives its format."""
    suffix = path.suffix.lower()
    check_readable(path, LIMIT_BYTES)
    if suffix in (".sigmf", ".sigmf-meta", ".sigmf-data"):
        with explaining_damage(path, "a SigMF recording"):
            channels, sample_rate_hz = read_sigmf(path, LIMIT_BYTES)
        return ArrayFile(path, "a SigMF recording", _loaded(channels), sample_rate_hz)
    if suffix in (".csv", ".tsv", ".txt"):
        return ArrayFile(path, "a CSV file", _loaded(read_csv_signals(path)))
    readers: dict[tuple[str, ...], tuple[str, Callable[[Path], _Loaders]]] = {
        (".mat",): ("a MAT file", _matlab),
        (".npy", ".npz"): ("a NumPy file", _numpy),
        (".h5", ".hdf5", ".hdf"): ("an HDF5 file", _hdf5),
    }
    for suffixes, (kind, reader) in readers.items():
        if suffix in suffixes:
            with explaining_damage(path, kind):
                return ArrayFile(path, kind, reader(path))
    raise InputError(f"{path}: unknown suffix {suffix!r}; use .mat, .npy, .npz, .h5, .sigmf-meta or .csv")
