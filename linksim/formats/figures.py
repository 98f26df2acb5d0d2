"""Figures in one style, sized for a printed page, and saved as PNG, SVG or PDF."""

import functools
import importlib
import io
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from linksim.errors import InputError, LinksimWarning
from linksim.formats.files import check_writable, write_bytes

FORMATS = ("pdf", "svg", "png")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
# Hinting takes time, and does little for letters at a PNG's resolution.
_SAVING: Any = {"pdf.fonttype": 42, "svg.hashsalt": "linksim", "axes.unicode_minus": True, "text.hinting": "no_hinting"}
_MIN_MAP_SPAN_DB = 20.0
"""So that a map of noise alone looks empty."""
_UNDATED: dict[str, Any] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None, "Creator": None, "Type": None, "Format": None},
}


def new_figure(
    rows: int,
    columns: int,
    *,
    width: float = 4.4,
    height: float = 3.4,
    font_points: float = 10,
    through_pyplot: bool = False,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure in the project's style, and its axes.

    `width` and `height` are each panel's, in inches. A notebook shows only what is made `through_pyplot`.
    """
    make: Any = importlib.import_module("matplotlib.pyplot").figure if through_pyplot else Figure
    figure = make(figsize=(width * columns, height * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(True, color="0.9", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(which="both", labelsize=font_points)
        for text in (axes.xaxis.label, axes.yaxis.label, axes.xaxis.offsetText, axes.yaxis.offsetText):
            text.set_fontsize(font_points)
    return figure, panels


def legend_above(axes: Axes, *, columns: int = 3, title: str = "") -> None:
    """Put the legend above the panel, where it covers no data, in as many of `columns` as fit."""
    handles, names = axes.get_legend_handles_labels()
    points = float(axes.xaxis.label.get_fontsize()) * 0.88
    figure: Any = axes.get_figure()
    spec = axes.get_subplotspec()
    inches = figure.get_figwidth() / (spec.get_gridspec().ncols if spec else 1) - 0.75
    room = int(inches * 72 / (0.52 * points))
    names = ["\n".join(textwrap.wrap(name, room - 6)[:3]) for name in names]
    if names or title:
        count = max(1, min(columns, room // (7 + max(map(len, names), default=0))))
        heading = "\n".join(map(plain, textwrap.wrap(title, room)[:4]))
        axes.legend(
            handles,
            names,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=count,
            title=heading,
            alignment="left",
            fontsize=points,
            title_fontsize=points,
            frameon=False,
            columnspacing=1.2,
            borderpad=0,
        )


@functools.cache
def _glyphs() -> set[int]:
    return set(font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap())


def plain(text: str) -> str:
    """A user's words as text that Matplotlib does not read as mathematics.

    What the font lacks is named in a warning, and left out.
    """
    text = "".join(character for character in text if character.isprintable())
    lacking = "" if text.isascii() else "".join(dict.fromkeys(sign for sign in text if ord(sign) not in _glyphs()))
    if lacking:
        message = f"the figures' font lacks {lacking[:20]!r}, shown as ?; Matplotlib's font.family can name another"
        warnings.warn(message, LinksimWarning, stacklevel=2)
        text = text.translate(dict.fromkeys(map(ord, lacking), "?"))
    # A legend leaves out a label that begins with an underscore.
    text = " " * text.startswith("_") + text
    return text.replace("\\", "/").replace("$", r"\$")


def _write_png(figure: Figure, image: io.BytesIO, dots_per_inch: int) -> None:
    """`savefig` would draw it twice, once for the layout, and pack an alpha channel that says nothing."""
    screen_dpi = figure.dpi
    canvas = figure.canvas
    figure.set_dpi(dots_per_inch)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    figure.set_canvas(canvas)
    figure.set_dpi(screen_dpi)
    Image.frombytes("RGB", size, pixels, "raw", "RGBX").save(image, "png", dpi=(dots_per_inch,) * 2, compress_level=1)


def render(figure: Figure, kind: str, dots_per_inch: int = 150) -> bytes:
    """The bytes of a figure's file, whose `kind` is one of `FORMATS`."""
    image = io.BytesIO()
    with matplotlib.rc_context(_SAVING), warnings.catch_warnings():
        # A label that is too long for its panel spoils no number.
        warnings.simplefilter("ignore", UserWarning)
        if kind == "png":
            _write_png(figure, image, dots_per_inch)
        else:
            figure.savefig(image, format=kind, dpi=dots_per_inch, metadata=_UNDATED[kind])
    return image.getvalue()


def check_figure_path(path: Path, *, overwrite: bool) -> None:
    """Refuse a figure's name that has no known suffix or cannot be written."""
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"{path}: a figure's name ends in .png, .svg or .pdf")
    check_writable(path, overwrite=overwrite)


def save_figure(figure: Figure, path: Path, dots_per_inch: int = 150) -> None:
    """Write a figure in the format that its suffix names."""
    write_bytes(path, render(figure, path.suffix.lower()[1:], dots_per_inch))


def draw_range_doppler(axes: Axes, ranges: np.ndarray, speeds: np.ndarray, map_db: np.ndarray) -> None:
    """Draw a radar's map, whose rows are the `speeds`, in dB over its noise."""
    highest_db = max(float(np.max(map_db)), _MIN_MAP_SPAN_DB)
    image = axes.pcolormesh(ranges, speeds, map_db, vmin=0, vmax=highest_db, cmap="viridis", rasterized=True)
    figure: Any = axes.get_figure()
    figure.colorbar(image, ax=axes, label="Over the noise (dB)", pad=0.02)
    axes.grid(False)
