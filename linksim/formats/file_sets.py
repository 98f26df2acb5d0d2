"""Atomic replacement of files that belong together, such as a SigMF recording's metadata and data."""

import contextlib
import glob
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path

from linksim.formats.files import write_bytes

_TEMPORARY = ".linksim-tmp-"
Paths = tuple[Path, ...]


def _write_manifest_last(paths: Paths, contents: Mapping[Path, bytes]) -> None:
    for path in reversed(paths):
        write_bytes(path, contents[path])


def write_file_set(paths: Paths, contents_for: Callable[[Paths], Mapping[Path, bytes]]) -> None:
    """Write a manifest, `paths[0]`, and the parts that it names. `contents_for` gives the set under any names.

    After a kill or a failure, the manifest names only old parts or only new ones. So a set that exists is first
    replaced by one whose parts have temporary names, which frees their usual names.
    """
    manifest, *parts = paths
    if manifest.exists():
        temporary = (manifest, *(part.with_stem(part.stem + _TEMPORARY + secrets.token_hex(4)) for part in parts))
        _write_manifest_last(temporary, contents_for(temporary))
    _write_manifest_last(paths, contents_for(paths))
    for part in parts:
        for unused in part.parent.glob(f"{glob.escape(part.stem)}{_TEMPORARY}*{part.suffix}"):
            with contextlib.suppress(OSError):
                unused.unlink()
