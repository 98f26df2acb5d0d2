"""What the command does to its own process so that it starts and ends sooner. The Python API does none of it."""

import atexit
import contextlib
import os
import sys
from collections.abc import Iterator

from linksim.garbage import collect_seldom


@contextlib.contextmanager
def own_process() -> Iterator[None]:
    """To be entered before NumPy and pydantic load."""
    collect_seldom()
    # Small matrices run fastest on one BLAS thread.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Looking for plugins reads every installed package's metadata.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    succeeded = False

    @atexit.register
    def end_at_once() -> None:
        """It runs after the libraries' own clean-up, and spares Python taking all modules apart."""
        with contextlib.suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
            sys.stderr.flush()
            if succeeded:
                os._exit(0)

    try:
        yield
    except SystemExit as end:
        succeeded = not end.code
        raise


def load_matplotlib_briskly() -> None:
    """It spends a third of its import on tables for its docstrings, which a command never shows."""
    from matplotlib.artist import ArtistInspector

    ArtistInspector.pprint_setters = lambda *_, **__: []  # type: ignore[method-assign, assignment]
