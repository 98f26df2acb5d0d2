"""An advisory lock that keeps two runs from writing one archive."""

import contextlib
from pathlib import Path
from typing import Any

import filelock

from linksim.errors import InputError


def _acquire(path: Path) -> contextlib.AbstractContextManager[Any]:
    try:
        return filelock.FileLock(path, fallback_to_soft=False).acquire(timeout=0)
    except filelock.Timeout:
        raise
    except OSError:
        # filelock's own fallback knows only ENOSYS, and clusters' file systems also answer ENOLCK or ENOTSUPP.
        return filelock.SoftFileLock(path.with_suffix(".pid")).acquire(timeout=0)


def locked(archive: Path) -> contextlib.AbstractContextManager[Any]:
    """Lock `archive` for a `with` block. The lock ends with its process, so that a killed run can be resumed."""
    try:
        return _acquire(archive.with_name(f".{archive.name}.lock"))
    except filelock.Timeout as error:
        cure = f"; if it was killed, delete {error.lock_file}" if error.lock_file.endswith(".pid") else ""
        raise InputError(f"another run is writing {archive}; wait for it, or choose another --out{cure}") from None
    except OSError as error:
        raise InputError(f"cannot write beside {archive}: {error.strerror}") from error
