import errno
import fcntl
import os
from pathlib import Path

import pytest

from linksim import InputError
from linksim.campaign.checkpoint.locking import locked

ARCHIVE = Path("a.h5")


@pytest.fixture(autouse=True, params=[None, errno.ENOLCK, errno.ENOSYS, 524])
def file_system(request, monkeypatch):
    """One with locks, and those that answer each request for a lock with this error."""

    def refuse(*_):
        raise OSError(request.param, "no locks here")

    if request.param:
        monkeypatch.setattr(fcntl, "flock", refuse)


def assert_can_be_locked_once():
    with locked(ARCHIVE), pytest.raises(InputError, match=r"another run is writing a\.h5"):
        locked(ARCHIVE)


def test_a_second_run_is_refused_until_the_first_ends():
    assert_can_be_locked_once()
    assert_can_be_locked_once()
    assert os.listdir() == [".a.h5.lock"]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_killed_run_blocks_nothing():
    if not (child := os.fork()):
        try:
            with locked(ARCHIVE):
                os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    assert_can_be_locked_once()
