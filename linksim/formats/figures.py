"""Figures in one style, sized for a printed page, and saved as PNG, SVG or PDF."""

import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.errors import InputError
from linksim.formats.files import check_writable, write_bytes

FORMATS = ("pdf", "svg", "png")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_SAVING: Any = {"pdf.fonttype": 42, "svg.hashsalt": "linksim", "axes.unicode_minus": True}
_UNDATED: dict[str, Any] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None, "Creator": None, "Type": None, "Format": None},
    "png": {},
}


def new_figure(
    rows: int, columns: int, *, width: float = 4.4, height: float = 3.4, **options: Any
) -> tuple[Figure, list[Axes]]:
    """`width` and `height` are each panel's, in inches."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(True, color="0.9", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def plain(text: str) -> str:
    """Keeps a user's words from being read as Matplotlib's mathematics."""
    return "".join(character for character in text if character.isprintable()).replace("\\", "/").replace("$", r"\$")


def render(figure: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    with matplotlib.rc_context(_SAVING), warnings.catch_warnings():
        # A glyph that the font lacks, or a label too long for its panel, spoils no number.
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(image, format=kind, dpi=150, metadata=_UNDATED[kind])
    return image.getvalue()


def check_figure_path(path: Path, *, overwrite: bool) -> None:
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"{path}: a figure's name ends in .png, .svg or .pdf")
    check_writable(path, overwrite=overwrite)


def save_figure(figure: Figure, path: Path) -> None:
    write_bytes(path, render(figure, path.suffix.lower()[1:]))
