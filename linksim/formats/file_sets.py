"""Replacing files that belong together, so that a kill leaves all of the old ones or all of the new.

A file system renames only one name at a time. So each name is briefly a symbolic link through one link to a
folder, and renaming that link changes them all.
"""

import contextlib
import glob
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from linksim.errors import InputError
from linksim.formats.files import flush_to_disk, write_bytes

Paths = tuple[Path, ...]


def _duplicate(source: Path, target: Path) -> None:
    try:
        os.link(source.resolve(), target)
    except OSError:
        shutil.copyfile(source, target)
        flush_to_disk(target)


def _link(name: Path, target: Path, stage: Path, *, to_folder: bool = False) -> None:
    (stage / "next").symlink_to(target, target_is_directory=to_folder)
    (stage / "next").replace(name)


def _has_links(stage: Path) -> bool:
    try:
        (stage / "current").symlink_to("old", target_is_directory=True)
    except OSError:
        return False
    return True


def _switch(paths: Iterable[Path], stage: Path) -> None:
    (stage / "old").mkdir()
    for path in paths:
        if path.exists():
            _duplicate(path, stage / "old" / path.name)
        _link(path, Path(stage.name, "current", path.name), stage)
    _link(stage / "current", Path("new"), stage, to_folder=True)


def _settle(paths: Iterable[Path], stage: Path) -> None:
    """Make ordinary files again of the links that lead through `stage`, and remove it."""
    for path in paths:
        if not (os.path.islink(path) and path.readlink().parts[0] == stage.name):
            continue
        if path.exists():
            (stage / "next").unlink(missing_ok=True)
            _duplicate(path, stage / "next")
            (stage / "next").replace(path)
        else:
            path.unlink()
    shutil.rmtree(stage)


def _replace(contents: Mapping[Path, bytes], stage: Path) -> None:
    (stage / "new").mkdir()
    for path, content in contents.items():
        (stage / "new" / path.name).write_bytes(content)
        flush_to_disk(stage / "new" / path.name)
    if _has_links(stage):
        _switch(contents, stage)
        return
    # Without links, the file that names the others is missing until they are all new.
    if (leader := list(contents)[-1]).exists():
        leader.replace(stage / leader.name)
    for path in contents:
        (stage / "new" / path.name).replace(path)


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write files of one folder. The last of them is the one that users open, and that names the others."""
    leader = list(contents)[-1]
    prefix = f".{leader.name}."
    suffix = ".set"
    try:
        for left_by_a_kill in leader.parent.glob(f"{glob.escape(prefix)}????????{suffix}"):
            _settle(leader.parent.iterdir(), left_by_a_kill)
        stage = Path(tempfile.mkdtemp(suffix, prefix, leader.parent))
        try:
            _replace(contents, stage)
        finally:
            with contextlib.suppress(OSError):
                _settle(contents, stage)
    except OSError as error:
        raise InputError(f"cannot write {leader}: {error.strerror or error}") from error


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
        temporary = (manifest, *(part.with_stem(f"{part.stem}.tmp-{secrets.token_hex(4)}") for part in parts))
        _write_manifest_last(temporary, contents_for(temporary))
    _write_manifest_last(paths, contents_for(paths))
    for part in parts:
        for unused in part.parent.glob(f"{glob.escape(part.stem)}.tmp-{'[0-9a-f]' * 8}{part.suffix}"):
            with contextlib.suppress(OSError):
                unused.unlink()
