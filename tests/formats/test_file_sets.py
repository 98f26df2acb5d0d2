import os
from pathlib import Path

import pytest

from linksim import InputError
from linksim.formats.file_sets import write_together

PATHS = [Path("twin-pa.json"), Path("twin-si.npz"), Path("twin.toml")]


def contents():
    return {path.read_bytes() if path.exists() else None for path in PATHS}


def killed_at_rename(number):
    """Whether a process that writes the new files, and dies with no clean-up at that rename, got so far."""
    if not (child := os.fork()):
        renames = iter(range(number, -1, -1))
        replace = os.replace
        os.replace = lambda *names: replace(*names) if next(renames) else os._exit(1)
        write_together(dict.fromkeys(PATHS, b"new"))
        os._exit(0)
    return os.waitpid(child, 0)[1] != 0


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("old", [b"old", None])
def test_a_kill_at_any_rename_leaves_all_old_or_all_new(old):
    seen = []
    for number in range(20):
        write_together(dict.fromkeys(PATHS, old or b""))
        assert sorted(os.listdir()) == list(map(str, PATHS))
        assert not any(path.is_symlink() for path in PATHS)
        for path in PATHS * (old is None):
            path.unlink()
        if not killed_at_rename(number):
            break
        seen.append(contents())
    assert seen == [{old}] * 4 + [{b"new"}] * 3
    assert contents() == {b"new"}


@pytest.mark.filterwarnings("ignore:.*fork")
def test_without_links_the_scenario_is_never_beside_the_others_of_another_set(monkeypatch):
    def refuse(*_, **__):
        raise OSError("no links here")

    monkeypatch.setattr(os, "symlink", refuse)
    for number in range(5):
        write_together(dict.fromkeys(PATHS, b"old"))
        assert killed_at_rename(number) == (number < 4)
        assert len(contents()) == 1 or not PATHS[-1].exists()


def test_a_write_that_fails_leaves_the_old_files():
    write_together(dict.fromkeys(PATHS, b"old"))
    with pytest.raises(InputError, match="cannot write"):
        write_together({Path("x" * 300): b""} | dict.fromkeys(PATHS, b"new"))
    assert contents() == {b"old"}
    assert len(os.listdir()) == 3
