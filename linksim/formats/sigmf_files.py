"""SigMF recordings."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from linksim.arrays import Samples
from linksim.errors import InputError
from linksim.formats.files import check_readable, check_writable, write_bytes

_CHANNEL_NAMES = "linksim:channel_names"


def read_sigmf(path: Path, limit_bytes: float) -> tuple[dict[str, np.ndarray], float | None]:
    """Each channel under its name (or its number from 0), with integers scaled to +-1, and the sample rate."""
    import sigmf

    is_archive = path.suffix.lower() == ".sigmf"
    if not is_archive:
        check_readable(path.with_suffix(".sigmf-meta"), 10e6)
        check_readable(path.with_suffix(".sigmf-data"), limit_bytes)
    with warnings.catch_warnings():
        # The library only warns of a data file that ends inside a sample.
        warnings.filterwarnings("error", message=".*integer number of samples.*")
        recording = sigmf.fromfile(str(path if is_archive else path.with_suffix(".sigmf-meta")))
    count = recording.get_global_field("core:num_channels") or 1
    is_double = "f64" in recording.get_global_field("core:datatype")
    # `read_samples` scales integers, but would round doubles to single precision.
    samples = np.array(recording[:] if is_double else recording.read_samples()).reshape(-1, count)
    names = recording.get_global_field(_CHANNEL_NAMES) or [str(channel) for channel in range(count)]
    if len(names) != count:
        raise InputError(f"{path} names {len(names)} channels and holds {count}")
    return dict(zip(names, samples.T)), recording.get_global_field("core:sample_rate")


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
    write_bytes(data_path, np.ascontiguousarray(samples.T, "<c16").tobytes())
    write_bytes(path, (json.dumps(metadata, indent=2) + "\n").encode())
