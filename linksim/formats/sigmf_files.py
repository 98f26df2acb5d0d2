"""SigMF recordings."""

import hashlib
import itertools
import json
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Samples
from linksim.errors import InputError
from linksim.formats.file_sets import write_together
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
_MOST_METADATA_BYTES = 10e6
_MOST_DATA_BYTES = 16 * LIMIT_VALUES + _MOST_METADATA_BYTES
_ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
SIGMF_SUFFIXES = (*_ARCHIVE_SUFFIXES, ".sigmf-meta", ".sigmf-data")


def _recording(path: Path, metadata: dict[str, Any], data_bytes: int, read_data: Callable[[], bytes]) -> StoredArrays:
    """Each channel under its name or its number, with `_capture_N` behind that if the recording has breaks."""
    top = metadata["global"]
    captures = metadata.get("captures") or []
    if not (form := re.fullmatch(r"([cr])([fiu])(8|16|32|64)(_le|_be)?", top["core:datatype"])):
        raise InputError(f"{path}: its core:datatype {top['core:datatype']!r} is none of SigMF's")
    word = np.dtype(f"{'>' if form[4] == '_be' else '<'}{form[2]}{int(form[3]) // 8}")
    channels = int(top.get("core:num_channels") or 1)
    check_count(path, channels)
    sample_bytes = word.itemsize * channels * (2 if form[1] == "c" else 1)
    starts = capture_starts(captures, int(top.get("core:offset", 0)))
    rate_hz = top.get("core:sample_rate")
    headers = [(start, int(each.get("core:header_bytes", 0))) for start, each in zip(starts, captures)]
    count, left_over = divmod(
        data_bytes - int(top.get("core:trailing_bytes", 0)) - sum(size for _, size in headers), sample_bytes
    )
    if left_over or count < 1:
        raise ValueError("its data ends inside a sample")
    check_size(path, "its signal", (count, channels))
    names = top.get(_CHANNEL_NAMES) or [str(channel) for channel in range(channels)]
    if len(names) != channels:
        raise InputError(f"{path} names {len(names)} channels and holds {channels}")

    @cache
    def samples() -> np.ndarray:
        raw = memoryview(read_data())
        parts = []
        skipped = 0
        if "core:sha512" in top and hashlib.sha512(raw).hexdigest() != top["core:sha512"].lower():
            raise ValueError("its data does not match its core:sha512")
        for (start, header_bytes), (stop, _) in itertools.pairwise([(0, 0), *headers, (count, 0)]):
            skipped += header_bytes
            parts.append(
                np.frombuffer(raw[skipped + start * sample_bytes : skipped + min(stop, count) * sample_bytes], word)
            )
        values = unit_scaled(np.concatenate(parts))
        return (values.view(np.complex128) if form[1] == "c" else values).reshape(count, channels)

    def load(channel: int, start: int, stop: int) -> np.ndarray:
        return samples()[start:stop, channel]

    breaks = sorted({each for each in capture_breaks(captures, starts, rate_hz) if 0 < each < count})
    check_count(path, channels * (len(breaks) + 1), "channels and separate captures")
    loaders: Loaders = {}
    sizes = {}
    for number, (start, stop) in enumerate(itertools.pairwise([0, *breaks, count])):
        for channel, name in enumerate(names):
            name += f"_capture_{number}" * bool(breaks)
            loaders[name] = partial(load, channel, start, stop)
            sizes[name] = stop - start
    return StoredArrays(loaders, rate_hz, sizes)


def dataset_of(path: Path) -> Path:
    """The file that holds the samples of the recording that `path` is a part of."""
    metadata = json.loads(read_text(path.with_suffix(".sigmf-meta"), _MOST_METADATA_BYTES))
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
        limit = _MOST_METADATA_BYTES if name.endswith(".sigmf-meta") else _MOST_DATA_BYTES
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
    """Integers are scaled to +-1. In an archive of several recordings, each name begins with its recording's."""
    if path.name.lower().endswith(_ARCHIVE_SUFFIXES):
        recordings = _archived(path)
    else:
        check_readable(data := dataset_of(path), LIMIT_BYTES)
        metadata = json.loads(read_text(path.with_suffix(".sigmf-meta"), _MOST_METADATA_BYTES))
        recordings = {"": (metadata, data.stat().st_size, data.read_bytes)}
    loaders: Loaders = {}
    sizes: dict[str, int] = {}
    rates_hz: dict[str, float] = {}
    for stem, recording in recordings.items():
        own = _recording(path, *recording)
        for own_name, load in own.loaders.items():
            name = own_name if len(recordings) == 1 else stem if len(own.loaders) == 1 else f"{stem}.{own_name}"
            loaders[name] = load
            sizes[name] = own.sizes[own_name]
            rates_hz |= {name: own.sample_rate_hz} if own.sample_rate_hz else {}
    is_broken = any("_capture_" in name for name in loaders)
    why = ", as its captures differ in core:frequency, or have a gap in core:global_index or core:datetime" * is_broken
    return StoredArrays(loaders, sizes=sizes, own_rates_hz=rates_hz, why_several=why)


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
    metadata = {
        "global": {
            "core:version": "1.2.0",
            "core:datatype": "cf64_le",
            "core:num_channels": len(samples),
            "core:sample_rate": sample_rate_hz,
            "core:description": description,
            "core:recorder": "linksim",
            "core:extensions": [{"name": "linksim", "version": "1.0.0", "optional": True}],
            _CHANNEL_NAMES: list(names),
        },
        "captures": [{"core:sample_start": 0, "core:frequency": carrier_hz}],
        "annotations": [],
    }
    data = np.ascontiguousarray(samples.T, "<c16").tobytes()
    write_together({data_path: data, path: (json.dumps(metadata, indent=2) + "\n").encode()})
