"""Python's garbage collector, in processes that are linksim's own."""

import atexit
import gc


def collect_seldom() -> None:
    """Imports make half a million objects that never die, and passes over them cost a fifth of a short run."""
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)
