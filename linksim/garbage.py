"""When Python looks for objects that only hold each other."""

import contextlib
import gc
from collections.abc import Iterator


def collect_seldom() -> None:
    """Imports make many objects that never die, and the usual passes over them slow a short run down.

    What a drop makes also stays young then, so that `collect_young` finds it.
    """
    gc.set_threshold(500_000)


@contextlib.contextmanager
def collecting_seldom() -> Iterator[None]:
    """The same for a while, in a process that may be the user's."""
    usual = gc.get_threshold()
    collect_seldom()
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def age_all() -> None:
    """Count all objects so far as old, without a pass over them. What the user has frozen stays so."""
    if not gc.get_freeze_count():
        gc.freeze()
        gc.unfreeze()


def collect_young() -> None:
    """A network's parts hold each other, and with them megabytes of samples that Python does not count."""
    gc.collect(1)
