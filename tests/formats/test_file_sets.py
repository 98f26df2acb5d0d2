import errno
import os
from pathlib import Path

import numpy as np
import pytest

from linksim import InputError
from linksim.formats.array_files import open_arrays
from linksim.formats.sigmf_files import write_sigmf

META = Path("a.sigmf-meta")
NAMES = ["a.sigmf-data", "a.sigmf-meta"]
OLD = 1.0
NEW = 2.0
VALUE_AFTER_RENAMES = [(0, OLD), (1, OLD), (2, NEW), (3, NEW)]


def write(value):
    """Both files hold the value: one as its samples, and the other as their rate."""
    write_sigmf(META, np.full((1, 4), value + 0j), ["x"], value, 1e9, "", overwrite=True)


def stored_value():
    file = open_arrays(META)
    assert list(file.read("x")) == [file.sample_rate_hz("x")] * 4
    return file.sample_rate_hz("x")


def failing_at_rename(number, fail):
    renames = iter(range(number, -1, -1))
    replace = os.replace
    return lambda *names: replace(*names) if next(renames) else fail()


def kill_at_rename(number):
    if not (child := os.fork()):
        try:
            os.replace = failing_at_rename(number, lambda: os._exit(0))
            write(NEW)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def write_as_links():
    """What a kill could leave in release 0.3.0: each name a symbolic link into a hidden folder."""
    stage = Path(".a.sigmf-meta.abcdefgh.set")
    write(OLD)
    (stage / "old").mkdir(parents=True)
    (stage / "current").symlink_to("old")
    for name in NAMES:
        Path(name).rename(stage / "old" / name)
        Path(name).symlink_to(stage / "current" / name)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("write_old", [lambda: write(OLD), write_as_links])
@pytest.mark.parametrize(("number", "value"), VALUE_AFTER_RENAMES)
def test_a_kill_at_any_rename_leaves_all_old_or_all_new(write_old, number, value):
    write_old()
    kill_at_rename(number)
    assert stored_value() == value
    kill_at_rename(1)
    assert stored_value() == value
    write(3.0)
    assert stored_value() == 3.0
    assert sorted(name for name in os.listdir() if name[0] != ".") == NAMES
    assert "core:dataset" not in META.read_text()


def test_a_users_file_of_a_like_name_stays():
    users_file = Path("a.tmp-20240101.sigmf-data")
    users_file.write_text("mine")
    write(OLD)
    write(NEW)
    assert users_file.read_text() == "mine"


@pytest.mark.parametrize(("number", "value"), VALUE_AFTER_RENAMES)
def test_a_full_disk_leaves_all_old_or_all_new(monkeypatch, number, value):
    def fail():
        raise OSError(errno.ENOSPC, "No space left on device")

    write(OLD)
    monkeypatch.setattr(os, "replace", failing_at_rename(number, fail))
    with pytest.raises(InputError, match=r"cannot write.*No space"):
        write(NEW)
    assert stored_value() == value
