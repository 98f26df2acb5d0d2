"""Recordings in the Signal Metadata Format (SigMF), version 1.2."""

import hashlib
import itertools
import json
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linksim.arrays import Samples
from linksim.errors import InputError
from linksim.formats.file_sets import Paths, write_file_set
from linksim.formats.files import check_readable, check_writable, read_text
from linksim.formats.sigmf_captures import capture_breaks, capture_starts
from linksim.formats.stored_arrays import (
    LIMIT_BYTES,
    LIMIT_VALUES,
    Loaders,
    StoredArrays,
    check_count,
    check_size,
    unit_scaled,
)

_CHANNEL_NAMES = "linksim:channel_names"
_MAX_METADATA_BYTES = 10e6
_MAX_DATA_BYTES = 16 * LIMIT_VALUES + _MAX_METADATA_BYTES
_ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
SIGMF_SUFFIXES = (*_ARCHIVE_SUFFIXES, ".sigmf-meta", ".sigmf-data")


class _DataLayout(NamedTuple):
    """Where the samples are in a recording's data file."""

    word: np.dtype
    """The type of one real value."""
    is_complex: bool
    channels: int
    headers: list[tuple[int, int]]
    """Each capture's first sample, and the bytes of the header before it."""

    @property
    def sample_bytes(self) -> int:
        return self.word.itemsize * self.channels * (2 if self.is_complex else 1)

    def sample_count(self, data_bytes: int) -> int:
        count, remainder = divmod(data_bytes - sum(size for _, size in self.headers), self.sample_bytes)
        if remainder or count < 1:
            raise ValueError("its data ends inside a sample")
        return count

    def samples(self, raw: memoryview, count: int) -> np.ndarray:
        """Shaped (samples, channels)."""
        parts = []
        skipped_bytes = 0
        for (start, header_bytes), (stop, _) in itertools.pairwise([(0, 0), *self.headers, (count, 0)]):
            skipped_bytes += header_bytes
            first_byte = skipped_bytes + start * self.sample_bytes
            stop_byte = skipped_bytes + min(stop, count) * self.sample_bytes
            parts.append(np.frombuffer(raw[first_byte:stop_byte], self.word))
        values = unit_scaled(np.concatenate(parts))
        return (values.view(np.complex128) if self.is_complex else values).reshape(count, self.channels)


def _data_layout(path: Path, top: dict[str, Any], captures: list[dict[str, Any]]) -> _DataLayout:
    form = re.fullmatch(r"([cr])([fiu])(8|16|32|64)(_le|_be)?", top["core:datatype"])
    if not form:
        raise InputError(f"{path}: its core:datatype {top['core:datatype']!r} is none of SigMF's")
    domain, kind, bits, byte_order = form.groups()
    word = np.dtype(f"{'>' if byte_order == '_be' else '<'}{kind}{int(bits) // 8}")
    channels = int(top.get("core:num_channels") or 1)
    check_count(path, channels)
    starts = capture_starts(captures, int(top.get("core:offset", 0)))
    headers = [(start, int(capture.get("core:header_bytes", 0))) for start, capture in zip(starts, captures)]
    return _DataLayout(word, domain == "c", channels, headers)


def _recording(path: Path, metadata: dict[str, Any], data_bytes: int, read_data: Callable[[], bytes]) -> StoredArrays:
    """Each channel under its name or its number, with `_capture_N` behind that if the recording has breaks."""
    top = metadata["global"]
    captures = metadata.get("captures") or []
    rate_hz = top.get("core:sample_rate")
    layout = _data_layout(path, top, captures)
    count = layout.sample_count(data_bytes - int(top.get("core:trailing_bytes", 0)))
    check_size(path, "its signal", (count, layout.channels))
    names = top.get(_CHANNEL_NAMES) or list(map(str, range(layout.channels)))
    if len(names) != layout.channels:
        raise InputError(f"{path} names {len(names)} channels and holds {layout.channels}")

    @cache
    def samples() -> np.ndarray:
        raw = memoryview(read_data())
        if "core:sha512" in top and hashlib.sha512(raw).hexdigest() != top["core:sha512"].lower():
            raise ValueError("its data does not match its core:sha512")
        return layout.samples(raw, count)

    def load(channel: int, start: int, stop: int) -> np.ndarray:
        return samples()[start:stop, channel]

    starts = [start for start, _ in layout.headers]
    breaks = sorted({sample for sample in capture_breaks(captures, starts, rate_hz) if 0 < sample < count})
    check_count(path, layout.channels * (len(breaks) + 1), "channels and separate captures")
    loaders: Loaders = {}
    sizes = {}
    for number, (start, stop) in enumerate(itertools.pairwise([0, *breaks, count])):
        suffix = f"_capture_{number}" if breaks else ""
        for channel, name in enumerate(names):
            loaders[name + suffix] = partial(load, channel, start, stop)
            sizes[name + suffix] = stop - start
    return StoredArrays(loaders, rate_hz, sizes)


def dataset_of(path: Path) -> Path:
    """The file that holds the samples of the recording that `path` is a part of."""
    metadata = json.loads(read_text(path.with_suffix(".sigmf-meta"), _MAX_METADATA_BYTES))
    name = metadata["global"].get("core:dataset")
    return path.with_name(Path(name).name) if name else path.with_suffix(".sigmf-data")


def _members(path: Path) -> Iterator[tuple[str, int]]:
    """The name and size of each file in an archive. A packed tar file is unpacked only as far as it is walked."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as bundle:
            yield from ((member.filename, member.file_size) for member in bundle.infolist())
    else:
        with tarfile.open(path) as archive:
            yield from ((member.name, member.size) for member in archive if member.isfile())


def _member_content(path: Path, name: str) -> bytes:
    if path.suffix.lower() == ".zip":
        return zipfile.Path(path, name).read_bytes()
    with tarfile.open(path) as archive:
        file = archive.extractfile(next(member for member in archive if member.name == name))
        assert file is not None
        return file.read()


def _archived(path: Path) -> dict[str, tuple[dict[str, Any], int, Callable[[], bytes]]]:
    sizes: dict[str, int] = {}
    for name, size in _members(path):
        sizes[name] = size
        limit = _MAX_METADATA_BYTES if name.endswith(".sigmf-meta") else _MAX_DATA_BYTES
        if size > limit:
            raise InputError(f"{path}: {name} unpacks to {size / 1e6:,.0f} MB; the limit is {limit / 1e6:,.0f} MB")
        if sum(sizes.values()) > LIMIT_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {LIMIT_BYTES / 1e6:,.0f} MB")
        check_count(path, len(sizes), "or more files")
    recordings: dict[str, tuple[dict[str, Any], int, Callable[[], bytes]]] = {}
    for name in (name for name in sizes if name.endswith(".sigmf-meta") and not Path(name).name.startswith(".")):
        data = name.removesuffix("meta") + "data"
        metadata = json.loads(_member_content(path, name))
        recordings[Path(name).stem] = metadata, sizes[data], partial(_member_content, path, data)
    return recordings


def read_sigmf(path: Path) -> StoredArrays:
    """The signals of a SigMF recording or archive.

    Integers are scaled to +-1. In an archive of several recordings, each name begins with its recording's.
    """
    if path.name.lower().endswith(_ARCHIVE_SUFFIXES):
        recordings = _archived(path)
    else:
        data = dataset_of(path)
        check_readable(data, LIMIT_BYTES)
        metadata = json.loads(read_text(path.with_suffix(".sigmf-meta"), _MAX_METADATA_BYTES))
        recordings = {"": (metadata, data.stat().st_size, data.read_bytes)}
    loaders: Loaders = {}
    sizes: dict[str, int] = {}
    rates_hz: dict[str, float] = {}
    for stem, recording in recordings.items():
        arrays = _recording(path, *recording)
        for channel_name, load in arrays.loaders.items():
            name_in_archive = stem if len(arrays.loaders) == 1 else f"{stem}.{channel_name}"
            name = channel_name if len(recordings) == 1 else name_in_archive
            loaders[name] = load
            sizes[name] = arrays.sizes[channel_name]
            if arrays.sample_rate_hz:
                rates_hz[name] = arrays.sample_rate_hz
    why = ""
    if any("_capture_" in name for name in loaders):
        why = ", as its captures differ in core:frequency, or have a gap in core:global_index or core:datetime"
    return StoredArrays(loaders, sizes=sizes, array_rates_hz=rates_hz, reason_for_several=why)


def write_sigmf(
    path: Path,
    samples: Samples,
    names: Sequence[str],
    sample_rate_hz: float,
    carrier_hz: float,
    description: str,
    *,
    overwrite: bool,
) -> None:
    """Write `path` and its data file, with one channel for each row of `samples`."""
    data_path = path.with_suffix(".sigmf-data")
    for target in (path, data_path):
        check_writable(target, overwrite=overwrite)
    top = {
        "core:version": "1.2.0",
        "core:datatype": "cf64_le",
        "core:num_channels": len(samples),
        "core:sample_rate": sample_rate_hz,
        "core:description": description,
        "core:recorder": "linksim",
        "core:extensions": [{"name": "linksim", "version": "1.0.0", "optional": True}],
        _CHANNEL_NAMES: list(names),
    }
    captures = [{"core:sample_start": 0, "core:frequency": carrier_hz}]
    data = np.ascontiguousarray(samples.T, "<c16").tobytes()

    def contents_for(paths: Paths) -> dict[Path, bytes]:
        _, dataset = paths
        named = {} if dataset == data_path else {"core:dataset": dataset.name}
        metadata = {"global": top | named, "captures": captures, "annotations": []}
        return {path: (json.dumps(metadata, indent=2) + "\n").encode(), dataset: data}

    write_file_set((path, data_path), contents_for)
