"""The archive's HDF5 format, which docs/archive.md describes."""

import contextlib
import io
import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from linksim.archive.contents import ArchiveContents, Details, Origin, Variable, holds_samples, units_of
from linksim.archive.group_writer import GroupWriter
from linksim.errors import InputError
from linksim.formats.files import check_readable, replacing
from linksim.formats.stored_arrays import explaining_damage
from linksim.scenario.toml_text import toml_value
from linksim.settings import UNSET

FORMAT_NAME = "linksim-archive"
FORMAT_VERSION = 1
_MIN_COMPRESSED_BYTES = 2048
# These are noisy and seldom large, so compressing them would only take time.
_NOISY_DETAILS = ("spectra", "constellations")
_MIN_COMPRESSED_NOISY_BYTES = 65536
_DESIGN_AXES = {
    "tx_beams": ("tx_chain", "tx_antenna"),
    "rx_beams": ("rx_chain", "rx_antenna"),
    "dl_precoder": ("tx_chain", "dl_stream"),
    "ul_precoder": ("m_antenna", "ul_stream"),
}


def axis_labels(values: list[Any]) -> np.ndarray:
    """Numbers or truth values if all are; otherwise each value as text."""
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    words = [UNSET if value is None else value for value in values]
    return np.array([word if isinstance(word, str) else toml_value(word) for word in words])


def _detail_axes(kind: str, name: str, dimensions: int) -> tuple[str, ...]:
    if dimensions == 0:
        return ()
    if kind in ("probes", "constellations"):
        return f"{name}_chain", f"{name}_sample"
    if kind == "cell":
        return ("slot_kind",) if name.startswith("slot_") else (name.removesuffix("_positions_m") + "_number", "xyz")
    if kind == "radar":
        listed = name.partition("_")[0]
        if listed in ("target", "detection"):
            return (listed,)
        return ("speed_m_s", "range_m") if dimensions == 2 else (name,)
    shared = {"spectra": "frequency_hz", "trace": "time_s", "events": "entry", "design": "tap"}
    return _DESIGN_AXES.get(name, (shared[kind],))


def _detail_units(kind: str, name: str) -> str:
    if kind == "spectra":
        return "dBm/Hz"
    is_amplitude = name.endswith("precoder") or (kind == "probes" and holds_samples(name))
    return "sqrt(mW)" if is_amplitude else units_of(name)


def _write_details(group: h5py.Group, details: dict[str, np.ndarray]) -> None:
    for kind in dict.fromkeys(path.split("/")[0] for path in details):
        arrays = {path.split("/")[1]: values for path, values in details.items() if path.startswith(f"{kind}/")}
        min_bytes = _MIN_COMPRESSED_NOISY_BYTES if kind in _NOISY_DETAILS else _MIN_COMPRESSED_BYTES
        writer = GroupWriter(group.create_group(kind), arrays, min_bytes)
        for name, values in arrays.items():
            axes = _detail_axes(kind, name, values.ndim)
            if axes == (name,):
                writer.add_scale(name, len(values))
            else:
                writer.add(name, values, axes, units=_detail_units(kind, name))


def _write_reported(file: h5py.File, reported: dict[str, np.ndarray]) -> None:
    if reported:
        names = np.array(list(reported))
        writer = GroupWriter(file.create_group("reported"), {"result": names}, _MIN_COMPRESSED_BYTES)
        writer.add("values", np.array(list(reported.values())), ("result", "point", "drop"), units="1")


def write_archive(path: Path, contents: ArchiveContents) -> None:
    """Write an archive, which replaces any file at `path` only once it is whole."""
    # HDF5 copes badly with a write that fails, so the file is built in memory and then written as plain bytes.
    image = io.BytesIO()
    origin = contents.origin
    coordinates = {key: axis_labels(values) for key, values in contents.axes.items()} | contents.coordinates
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format=FORMAT_NAME, format_version=FORMAT_VERSION, linksim_version=origin.version)
        file.attrs.update(name=origin.name, command=origin.command, scenario=origin.scenario)
        file.attrs["inputs"] = json.dumps(origin.inputs)
        if contents.failures:
            file.attrs["failures"] = json.dumps(contents.failures)
        for name, variables in (("summary", contents.summary), ("drops", contents.drops)):
            writer = GroupWriter(file.create_group(name, track_order=True), coordinates, _MIN_COMPRESSED_BYTES)
            for result, variable in variables.items():
                axes = (*contents.axes, *variable.extra_axes)
                writer.add(result, variable.values, axes, units=variable.units, description=variable.description)
        _write_reported(file, contents.reported)
        for point in sorted(contents.details):
            _write_details(file.create_group(f"details/point_{point}"), contents.details[point])
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    check_readable(path)
    with explaining_damage(path, "a linksim archive"):
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not a linksim archive: it is not an HDF5 file")
        # Reading through Python leaves HDF5's file locks out of it, which clash when the user has the file open too.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            if str(file.attrs.get("format")) != FORMAT_NAME:
                raise InputError(f"{path} is an HDF5 file, but not a linksim archive")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, newer than this linksim's {FORMAT_VERSION}; upgrade linksim"
                )
            yield file


def _values(dataset: h5py.Dataset) -> np.ndarray:
    return np.array(dataset.asstr()[()], str) if h5py.check_string_dtype(dataset.dtype) else np.asarray(dataset[()])


def _variables(group: h5py.Group, sweep_axes: int) -> dict[str, Variable]:
    return {
        name: Variable(
            _values(dataset),
            tuple(dataset.dims[axis].keys()[0] for axis in range(sweep_axes, dataset.ndim)),
            dataset.attrs["units"],
            dataset.attrs["description"],
        )
        for name, dataset in group.items()
        if not dataset.is_scale
    }


def _details(group: h5py.Group) -> Details:
    return {
        int(point.removeprefix("point_")): {
            f"{kind}/{name}": _values(dataset)
            for kind, arrays in kinds.items()
            for name, dataset in arrays.items()
            if not dataset.is_scale or name in ("time_s", "frequency_hz", "range_m", "speed_m_s")
        }
        for point, kinds in group.items()
    }


def _reported(file: h5py.File) -> dict[str, np.ndarray]:
    if "reported" not in file:
        return {}
    return dict(zip(_values(file["reported/result"]).tolist(), _values(file["reported/values"])))


def read_archive(path: Path, *, whole: bool = True) -> ArchiveContents:
    """Read an archive. Without `whole`, the drops and the details stay on the disk."""
    with _opened(path) as file:
        attributes = file.attrs
        origin = Origin(
            attributes["name"],
            attributes["command"],
            attributes["scenario"],
            json.loads(attributes["inputs"]),
            attributes["linksim_version"],
        )
        axes = tomllib.loads(origin.scenario).get("sweep", {})
        summary = _variables(file["summary"], len(axes))
        if any(variable.values.shape[: len(axes)] != tuple(map(len, axes.values())) for variable in summary.values()):
            raise ValueError("its results do not match its sweep")
        failures = tuple(json.loads(attributes.get("failures", "[]")))
        if not whole:
            return ArchiveContents(origin, axes, summary, failures=failures)
        details = _details(file["details"]) if "details" in file else {}
        coordinates = {name: _values(file["drops"][name]) for name in ("latency_s",) if name in file["drops"]}
        drops = _variables(file["drops"], len(axes))
        return ArchiveContents(origin, axes, summary, drops, details, coordinates, failures, _reported(file))
