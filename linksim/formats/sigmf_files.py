"""SigMF recordings."""

import hashlib
import itertools
import json
import re
import tarfile
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Samples
from linksim.errors import InputError
from linksim.formats.file_sets import write_together
from linksim.formats.files import check_readable, check_writable, read_text
from linksim.formats.stored_arrays import LIMIT_BYTES, Loaders, StoredArrays, check_size, unit_scaled

_CHANNEL_NAMES = "linksim:channel_names"
_MOST_METADATA_BYTES = 10e6


def _breaks(captures: list[dict[str, Any]]) -> list[int]:
    """The samples at which a capture does not go on from the one before: after retuning, or after a gap."""
    breaks, frequency_hz, skipped = [], None, None
    for capture in captures:
        start = int(capture.get("core:sample_start", 0))
        own_hz = capture.get("core:frequency", frequency_hz)
        own_skipped = capture["core:global_index"] - start if "core:global_index" in capture else skipped or 0
        if skipped is not None and (own_skipped != skipped or frequency_hz not in (None, own_hz)):
            breaks.append(start)
        frequency_hz, skipped = own_hz, own_skipped
    return breaks


def _recording(path: Path, metadata: dict[str, Any], data_bytes: int, read_data: Callable[[], bytes]) -> Loaders:
    """Each channel under its name or its number, with `_capture_N` behind that if the recording has breaks."""
    top, captures = metadata["global"], metadata.get("captures") or []
    if not (form := re.fullmatch(r"([cr])([fiu])(8|16|32|64)(_le|_be)?", top["core:datatype"])):
        raise InputError(f"{path}: its core:datatype {top['core:datatype']!r} is none of SigMF's")
    word = np.dtype(f"{'>' if form[4] == '_be' else '<'}{form[2]}{int(form[3]) // 8}")
    channels = int(top.get("core:num_channels") or 1)
    sample_bytes = word.itemsize * channels * (2 if form[1] == "c" else 1)
    headers = [(int(each.get("core:sample_start", 0)), int(each.get("core:header_bytes", 0))) for each in captures]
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
        raw, parts, skipped = memoryview(read_data()), [], 0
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

    spans = list(itertools.pairwise([0, *(each for each in _breaks(captures) if each < count), count]))
    return {
        name + f"_capture_{number}" * (len(spans) > 1): partial(load, channel, *span)
        for number, span in enumerate(spans)
        for channel, name in enumerate(names)
    }


def dataset_of(path: Path) -> Path:
    """The file that holds the samples of the recording that `path` is a part of."""
    metadata = json.loads(read_text(path.with_suffix(".sigmf-meta"), _MOST_METADATA_BYTES))
    name = metadata["global"].get("core:dataset")
    return path.with_name(Path(name).name) if name else path.with_suffix(".sigmf-data")


def _archived(path: Path) -> dict[str, tuple[dict[str, Any], int, Callable[[], bytes]]]:
    def content(name: str) -> bytes:
        with tarfile.open(path, "r:") as archive:
            file = archive.extractfile(name)
            assert file is not None
            return file.read()

    with tarfile.open(path, "r:") as archive:
        sizes = {member.name: member.size for member in archive if member.isfile()}
    recordings: dict[str, tuple[dict[str, Any], int, Callable[[], bytes]]] = {}
    for name in (name for name in sizes if name.endswith(".sigmf-meta") and not Path(name).name.startswith(".")):
        data = name.removesuffix("meta") + "data"
        if sizes[name] > _MOST_METADATA_BYTES or sizes[data] > LIMIT_BYTES:
            raise InputError(f"{path}: {name} or its data is over the limit for this kind of file")
        recordings[Path(name).stem] = json.loads(content(name)), sizes[data], partial(content, data)
    return recordings


def read_sigmf(path: Path) -> StoredArrays:
    """Integers are scaled to +-1. In an archive of several recordings, each name begins with its recording's."""
    if path.suffix.lower() == ".sigmf":
        recordings = _archived(path)
    else:
        check_readable(data := dataset_of(path), LIMIT_BYTES)
        metadata = json.loads(read_text(path.with_suffix(".sigmf-meta"), _MOST_METADATA_BYTES))
        recordings = {"": (metadata, data.stat().st_size, data.read_bytes)}
    loaders: Loaders = {}
    rates = {}
    for stem, recording in recordings.items():
        own = _recording(path, *recording)
        for name, load in own.items():
            name = name if len(recordings) == 1 else stem if len(own) == 1 else f"{stem}.{name}"
            loaders[name], rates[name] = load, recording[0]["global"].get("core:sample_rate")
    broken = any("_capture_" in name for name in loaders)
    why = ", as its captures differ in core:frequency or have a gap in core:global_index" * broken
    return StoredArrays(loaders, why_several=why, own_rates_hz={name: rate for name, rate in rates.items() if rate})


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
