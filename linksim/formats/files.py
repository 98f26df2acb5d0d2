"""Opening and creating users' files, with errors that name the cause."""

import contextlib
import itertools
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from linksim.errors import InputError

PathName = str | os.PathLike[str]
_UNICODE = ("utf-32", "utf-16", "utf-16-le", "utf-16-be", "utf-8-sig", "utf-8")
_PADDING = "\x1a\0"
"""What DOS and some instruments put behind the text."""


def check_readable(path: Path, limit_bytes: float = float("inf")) -> None:
    """Refuse a file that is missing, cannot be read or is too large."""
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file")
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device, not a file")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror})") from error
    if size == 0:
        raise InputError(f"{path} is empty")
    if size > limit_bytes:
        raise InputError(
            f"{path} is {size / 1e6:,.1f} MB; the limit for this kind of file is {limit_bytes / 1e6:,g} MB"
        )


def read_text(path: Path, limit_bytes: float, *, numbers_only: bool = False) -> str:
    """The file's text with plain newlines, from UTF-8, UTF-16 or UTF-32.

    With `numbers_only` a legacy code page is accepted too: they all agree on digits, so nothing can be misread.
    """
    import chardet

    check_readable(path, limit_bytes)
    raw = path.read_bytes()
    candidates = (*_UNICODE, "cp1252") if numbers_only else _UNICODE
    text_bytes = max(len(raw.rstrip(_PADDING.encode())), 1)
    detected = chardet.detect(raw, max_bytes=text_bytes, include_encodings=candidates, no_match_encoding=candidates[-1])
    # chardet names no encoding for text with control characters, or for UTF-16 of under six characters.
    encoding = detected["encoding"] or json.detect_encoding(raw)
    try:
        text = raw.decode(encoding, "replace" if numbers_only else "strict")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not valid {encoding}. The file is cut short, "
            "is not text, or uses a legacy code page; save it as UTF-8"
        ) from error
    text = text.lstrip("\ufeff").rstrip(_PADDING)
    if "\0" in text:
        raise InputError(f"{path} is a binary file, not text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Make the folder and prove that a file can be made in it."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already; choose another name, or pass --overwrite to replace it")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file; name another")
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error


def numbered_names(path: Path, is_taken: Callable[[Path], bool] = os.path.lexists) -> Iterator[Path]:
    """The names `path`, NAME-2, NAME-3 and so on, for as long as they are taken."""
    names = itertools.chain([path], (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2)))
    return itertools.takewhile(is_taken, names)


def free_name(path: Path, is_taken: Callable[[Path], bool] = os.path.lexists) -> Path:
    """The first of `path`, NAME-2, NAME-3 and so on that is free."""
    taken = sum(1 for _ in numbered_names(path, is_taken))
    return path.with_stem(f"{path.stem}-{taken + 1}") if taken else path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is whole and on the disk."""
    scratch = path.with_name(f".{path.name}.tmp")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file whole, or leave the old one as it was."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)
