"""What the command does to its own process, and could not do to a user's, so that it starts sooner."""

import os
import sys
import warnings
from importlib import util

from linksim.garbage import collect_seldom
from linksim.native import ONE_BLAS_THREAD, keep_heap


def prepare_process() -> None:
    """To be called before NumPy and pydantic load."""
    collect_seldom()
    for name, value in ONE_BLAS_THREAD.items():
        os.environ.setdefault(name, value)
    # Looking for plugins reads every installed package's metadata.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")


def prepare_for_study(*, draws: bool) -> None:
    """Spares the process what it would load and never use. If a library changes, its step does nothing."""
    keep_heap()
    import numpy as np

    # SciPy takes every attribute of NumPy, which loads these unless they wait for their first use.
    for name in ("f2py", "testing"):
        if f"numpy.{name}" not in sys.modules and (spec := util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(np)[name] = util.module_from_spec(spec)
            spec.loader.exec_module(vars(np)[name])
    if draws:
        _lighten_matplotlib()


def _lighten_matplotlib() -> None:
    from matplotlib import artist

    # Matplotlib spends almost half of its import on docstrings, which a command never shows.
    setattr(artist.ArtistInspector, "pprint_setters", lambda *_, **__: [])  # noqa: B010
    setattr(artist.Artist, "_update_set_signature_and_docstring", lambda: None)  # noqa: B010
    # It does without its 3D axes if they cannot be imported, and says so.
    sys.modules.setdefault("mpl_toolkits.mplot3d", None)  # type: ignore[arg-type]
    warnings.filterwarnings("ignore", "Unable to import Axes3D")
