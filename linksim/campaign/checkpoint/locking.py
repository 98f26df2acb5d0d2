"""Keeping two runs from writing one archive, also on file systems that have no locks."""

import contextlib
import errno
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

import filelock

from linksim.errors import InputError


def _has_locks(path: Path) -> bool:
    """Many clusters' file systems answer every request for a lock with an error."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in (errno.EAGAIN, errno.EACCES)
    return True


def _is_held(path: Path) -> bool:
    """Whether the process that signed the file is alive. One on another machine is taken to be gone."""
    host, _, process = path.read_text(errors="replace").partition(" ")
    if host != socket.gethostname() or not process.isdigit() or int(process) == os.getpid():
        return False
    try:
        os.kill(int(process), 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True


@contextlib.contextmanager
def locked(archive: Path) -> Iterator[None]:
    """The system drops the lock of a process that dies, so a killed run never blocks its own resumption."""
    path = archive.with_name(f".{archive.name}.lock")
    lock = filelock.FileLock(path, timeout=0)
    try:
        if _has_locks(path):
            lock.acquire()
        elif _is_held(path):
            raise filelock.Timeout(str(path))
        else:
            path.write_text(f"{socket.gethostname()} {os.getpid()}")
    except filelock.Timeout:
        raise InputError(f"another run is writing {archive}; wait for it, or choose another --out") from None
    except OSError as error:
        raise InputError(f"cannot write beside {archive}: {error.strerror}") from error
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
