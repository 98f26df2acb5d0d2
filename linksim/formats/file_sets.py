"""Replacing files that belong together, so that a kill leaves all of the old ones or all of the new.

A file system renames only one name at a time. So each name is briefly a symbolic link through one link to a
folder, and renaming that link changes them all.
"""

import contextlib
import glob
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from linksim.errors import InputError
from linksim.formats.files import flush_to_disk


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
