"""The names and axes under which programs save a channel's paths, and which of them a file's arrays fit.

Each axis is a letter: d draws, n receivers, x senders, r and t their RX and TX antennas, p paths, and s time steps.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real

_AXIS_WORDS = {
    "d": "draws",
    "n": "receivers",
    "x": "senders",
    "r": "RX antennas",
    "t": "TX antennas",
    "p": "paths",
    "s": "time",
}
_ORDER = "dnxsprt"
_DELAY_NAME = re.compile(r"(?:path_?)?(?:taus?|delays?)(?:_?(?P<unit>s|ns|us))?")
_SECONDS = {"s": 1.0, "us": 1e-6, "ns": 1e-9}


class Convention(NamedTuple):
    """One program's way. Axes of length 1 may be missing from the delays, and from the end of the gains."""

    maker: str
    gain_axes: tuple[str, ...]
    delay_axes: tuple[str, ...]

    def in_words(self) -> str:
        return f"{self.maker} has the axes {axes_in_words(self.gain_axes[0])}"


OWN = Convention("linksim", ("dprt",), ("p", "dp", "prt", "dprt"))
# As `ChainPaths.cir` returns them. Sionna before 1.0, and its other channel models, put a batch in front.
SIONNA = Convention("Sionna", ("nrxtps", "dnrxtps"), ("p", "dnxp", "dnrxtp"))
QUADRIGA = Convention("QuaDRiGa", ("rtps", "ps"), ("p", "ps", "rtps"))
MATLAB = Convention("MATLAB", ("sptr",), ("p",))
_BY_GAIN_NAME = {"a": OWN, "gains": OWN, "path_gains": OWN, "coeff": QUADRIGA, "pathgains": MATLAB}


class FileRays(NamedTuple):
    """Paths at a file's first time step."""

    gains: Complex
    """Shaped (draws, paths, RX antennas, TX antennas)."""
    delays: Real | None
    """In the file's unit, with the axes of the gains. Those along which it does not vary have length 1."""
    convention: Convention
    axes: str
    """Those that the file's gains have."""
    time_steps: int


def axes_in_words(axes: str) -> str:
    return f"({', '.join(_AXIS_WORDS[axis] for axis in axes)})"


def _own_name(variable: str) -> str:
    """Without the struct or the group that holds it."""
    return re.split(r"[./]", variable)[-1].lower()


def gain_names(variables: list[str]) -> list[str]:
    return [each for name in _BY_GAIN_NAME for each in variables if _own_name(each) == name]


def delay_names(variables: list[str]) -> list[str]:
    return [each for each in variables if _DELAY_NAME.fullmatch(_own_name(each))]


def delay_unit_s(variable: str) -> float:
    match = _DELAY_NAME.fullmatch(_own_name(variable))
    return _SECONDS[(match and match["unit"]) or "s"]


def conventions_for(gains_name: str, delays_name: str | None, dimensions: int) -> list[Convention]:
    """Those that the names suggest, the likeliest first."""
    if dimensions > 4:
        return [SIONNA]
    if (named := _BY_GAIN_NAME.get(_own_name(gains_name))) is not None:
        return [OWN] if named is OWN else [named, OWN]
    return {"pathdelays": [MATLAB, OWN], "delay": [OWN, QUADRIGA]}.get(_own_name(delays_name or ""), [OWN])


def _in_order(values: np.ndarray, axes: str, lengths: dict[str, int]) -> np.ndarray:
    """Shaped (draws, paths, RX antennas, TX antennas), with receivers as further draws."""
    values = values.reshape([lengths[axis] for axis in axes])
    values = values.transpose([axes.index(axis) for axis in _ORDER if axis in axes])
    values = values.reshape([lengths[axis] if axis in axes else 1 for axis in _ORDER])[:, :, 0, 0]
    return values.reshape(-1, *values.shape[2:])


def _squeezed(lengths: Iterator[int] | tuple[int, ...]) -> list[int]:
    return [length for length in lengths if length > 1]


def is_vector(gains: np.ndarray) -> bool:
    """A row or a column counts too, since MATLAB has no other vector."""
    return gains.ndim <= 2 and gains.size == max(gains.shape, default=1)


def _own_shape(gains: np.ndarray, shape: tuple[int, int]) -> tuple[int, ...]:
    """Our own axes are left out from the front. A vector is one pair's paths, or the antennas of a flat channel."""
    if is_vector(gains) and 1 in shape and shape != gains.shape:
        return (1, gains.size, 1, 1) if shape == (1, 1) else (1, 1, *shape) if gains.size == max(shape) else ()
    return (1,) * (4 - gains.ndim) + gains.shape


def _sionna_axes(gains: np.ndarray, delays: np.ndarray | None) -> tuple[str, ...]:
    """A batch shows in the number of axes. Without delays, the array is rather taps or a frequency response."""
    if delays is None:
        return ()
    has_batch = gains.ndim == 7 or (gains.ndim == 6 and delays.ndim in (4, 6))
    return SIONNA.gain_axes[::-1] if has_batch else SIONNA.gain_axes[:1]


def fitted_rays(
    gains: np.ndarray, delays: np.ndarray | None, shape: tuple[int, int], convention: Convention
) -> FileRays | None:
    """The arrays as that program means them, if they fit a channel of `shape`: (RX antennas, TX antennas)."""
    for axes in _sionna_axes(gains, delays) if convention is SIONNA else convention.gain_axes:
        sizes = _own_shape(gains, shape) if convention is OWN else gains.shape + (1,) * (len(axes) - gains.ndim)
        lengths = dict.fromkeys(_ORDER, 1) | dict(zip(axes, sizes))
        if len(sizes) != len(axes) or math.prod(sizes) != gains.size or (lengths["r"], lengths["t"]) != shape:
            continue
        fitting = [
            each
            for each in convention.delay_axes
            if delays is not None and _squeezed(delays.shape) == _squeezed(lengths[axis] for axis in each)
        ]
        if lengths["x"] == 1 and (fitting or delays is None):
            return FileRays(
                _in_order(gains, axes, lengths).astype(complex),
                None if delays is None else _in_order(delays, fitting[0], lengths),
                convention,
                axes[-gains.ndim :] if convention is OWN else axes[: gains.ndim],
                lengths["s"],
            )
    return None
