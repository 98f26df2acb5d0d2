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
    """The axes under which one program saves paths.

    Axes of length 1 may be missing from the delays, and from the end of the gains.
    """

    maker: str
    gain_axes: tuple[str, ...]
    delay_axes: tuple[str, ...]

    def in_words(self) -> str:
        """The gains' axes, for a message."""
        return f"{self.maker} has the axes {axes_in_words(self.gain_axes[0])}"


OWN = Convention("linksim", ("dprt",), ("p", "dp", "prt", "dprt"))
# As `Paths.cir` returns them. Sionna before 1.0, and its other channel models, put a batch in front.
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
    """The names of `axes`, for a message."""
    return f"({', '.join(_AXIS_WORDS[axis] for axis in axes)})"


def _own_name(variable: str) -> str:
    """Without the struct or the group that holds it."""
    return re.split(r"[./]", variable)[-1].lower()


def gain_names(variables: list[str]) -> list[str]:
    """The variables that are named like path gains, in order of preference."""
    return [variable for name in _BY_GAIN_NAME for variable in variables if _own_name(variable) == name]


def delay_names(variables: list[str]) -> list[str]:
    """The variables that are named like path delays."""
    return [variable for variable in variables if _DELAY_NAME.fullmatch(_own_name(variable))]


def delay_unit_s(variable: str) -> float:
    """The unit that a delay variable's name gives, or else one second."""
    match = _DELAY_NAME.fullmatch(_own_name(variable))
    return _SECONDS[(match and match["unit"]) or "s"]


def conventions_for(gains_name: str, delays_name: str | None, dimensions: int) -> list[Convention]:
    """The conventions that the variables' names suggest, the likeliest first."""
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
        if shape == (1, 1):
            return (1, gains.size, 1, 1)
        return (1, 1, *shape) if gains.size == max(shape) else ()
    return (1,) * (4 - gains.ndim) + gains.shape


def _sionna_axes(gains: np.ndarray, delays: np.ndarray | None) -> tuple[str, ...]:
    """A batch shows in the number of axes. Without delays, the array is rather taps or a frequency response."""
    if delays is None:
        return ()
    has_batch = gains.ndim == 7 or (gains.ndim == 6 and delays.ndim in (4, 6))
    return SIONNA.gain_axes[::-1] if has_batch else SIONNA.gain_axes[:1]


def _axis_lengths(
    gains: np.ndarray, axes: str, shape: tuple[int, int], convention: Convention
) -> dict[str, int] | None:
    """Each axis's length if the `gains` have these `axes`; or None if they would then not fit the antennas."""
    sizes = _own_shape(gains, shape) if convention is OWN else gains.shape + (1,) * (len(axes) - gains.ndim)
    if len(sizes) != len(axes) or math.prod(sizes) != gains.size:
        return None
    lengths = dict.fromkeys(_ORDER, 1) | dict(zip(axes, sizes))
    return lengths if (lengths["r"], lengths["t"]) == shape and lengths["x"] == 1 else None


def _ordered_delays(delays: np.ndarray, lengths: dict[str, int], convention: Convention) -> np.ndarray | None:
    """The delays on the first of the convention's axes that they fit, or None if they fit none."""
    for axes in convention.delay_axes:
        if _squeezed(delays.shape) == _squeezed(lengths[axis] for axis in axes):
            return _in_order(delays, axes, lengths)
    return None


def fitted_rays(
    gains: np.ndarray, delays: np.ndarray | None, shape: tuple[int, int], convention: Convention
) -> FileRays | None:
    """The arrays as that program means them, if they fit a channel of `shape`: (RX antennas, TX antennas)."""
    choices = _sionna_axes(gains, delays) if convention is SIONNA else convention.gain_axes
    for axes in choices:
        lengths = _axis_lengths(gains, axes, shape, convention)
        if lengths is None:
            continue
        ordered_delays = None if delays is None else _ordered_delays(delays, lengths, convention)
        if delays is not None and ordered_delays is None:
            continue
        ordered_gains = _in_order(gains, axes, lengths).astype(complex)
        stored_axes = axes[-gains.ndim :] if convention is OWN else axes[: gains.ndim]
        return FileRays(ordered_gains, ordered_delays, convention, stored_axes, lengths["s"])
    return None
