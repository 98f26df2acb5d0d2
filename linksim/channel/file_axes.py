"""The variable names and axis orders under which programs save a channel's paths, and their detection.

Each axis is a letter: d draws, n receivers, x senders, r and t their RX and TX antennas, p paths, and s time steps.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real

_AXIS_NAMES = {
    "d": "draws",
    "n": "receivers",
    "x": "senders",
    "r": "RX antennas",
    "t": "TX antennas",
    "p": "paths",
    "s": "time",
}
_CANONICAL_AXES = "dnxsprt"
_DELAY_NAME = re.compile(r"(?:path_?)?(?:taus?|delays?)(?:_?(?P<unit>s|ns|us))?")
_SECONDS_PER_UNIT = {"s": 1.0, "us": 1e-6, "ns": 1e-9}


class Convention(NamedTuple):
    """The axes under which one program saves paths.

    Axes of length 1 may be missing from the delays, and from the end of the gains.
    """

    program: str
    gain_axes: tuple[str, ...]
    delay_axes: tuple[str, ...]

    def describe(self) -> str:
        """The gains' axes, for a message."""
        return f"{self.program} has the axes {describe_axes(self.gain_axes[0])}"


NATIVE = Convention("linksim", ("dprt",), ("p", "dp", "prt", "dprt"))
# As `Paths.cir` returns them. Sionna before 1.0, and its other channel models, put a batch in front.
SIONNA = Convention("Sionna", ("nrxtps", "dnrxtps"), ("p", "dnxp", "dnrxtp"))
QUADRIGA = Convention("QuaDRiGa", ("rtps", "ps"), ("p", "ps", "rtps"))
MATLAB = Convention("MATLAB", ("sptr",), ("p",))
_BY_GAIN_NAME = {"a": NATIVE, "gains": NATIVE, "path_gains": NATIVE, "coeff": QUADRIGA, "pathgains": MATLAB}


class FilePaths(NamedTuple):
    """Paths at a file's first time step."""

    gains: Complex
    """Shaped (draws, paths, RX antennas, TX antennas)."""
    delays: Real | None
    """In the file's unit, with the axes of the gains. Those along which it does not vary have length 1."""
    convention: Convention
    axes: str
    """The axes of the gains as stored."""
    time_steps: int


def describe_axes(axes: str) -> str:
    """The names of `axes`, for a message."""
    return f"({', '.join(_AXIS_NAMES[axis] for axis in axes)})"


def _base_name(variable: str) -> str:
    return re.split(r"[./]", variable)[-1].lower()


def gain_names(variables: list[str]) -> list[str]:
    """The variables that are named like path gains, in order of preference."""
    return [variable for name in _BY_GAIN_NAME for variable in variables if _base_name(variable) == name]


def delay_names(variables: list[str]) -> list[str]:
    """The variables that are named like path delays."""
    return [variable for variable in variables if _DELAY_NAME.fullmatch(_base_name(variable))]


def delay_unit_s(variable: str) -> float:
    """The unit that a delay variable's name gives, or else one second."""
    match = _DELAY_NAME.fullmatch(_base_name(variable))
    return _SECONDS_PER_UNIT[(match and match["unit"]) or "s"]


def conventions_for(gains_name: str, delays_name: str | None, dimensions: int) -> list[Convention]:
    """The conventions that the variables' names suggest, the likeliest first."""
    if dimensions > 4:
        return [SIONNA]
    if (named := _BY_GAIN_NAME.get(_base_name(gains_name))) is not None:
        return [NATIVE] if named is NATIVE else [named, NATIVE]
    return {"pathdelays": [MATLAB, NATIVE], "delay": [NATIVE, QUADRIGA]}.get(_base_name(delays_name or ""), [NATIVE])


def _to_canonical_axes(values: np.ndarray, axes: str, lengths: dict[str, int]) -> np.ndarray:
    """Transposed to (draws, paths, RX antennas, TX antennas), with receivers as further draws."""
    values = values.reshape([lengths[axis] for axis in axes])
    values = values.transpose([axes.index(axis) for axis in _CANONICAL_AXES if axis in axes])
    values = values.reshape([lengths[axis] if axis in axes else 1 for axis in _CANONICAL_AXES])[:, :, 0, 0]
    return values.reshape(-1, *values.shape[2:])


def _squeezed(lengths: Iterator[int] | tuple[int, ...]) -> list[int]:
    return [length for length in lengths if length > 1]


def is_vector(gains: np.ndarray) -> bool:
    """Whether an array is 1-D. A row or a column counts too, since MATLAB has no other vector."""
    return gains.ndim <= 2 and gains.size == max(gains.shape, default=1)


def _native_shape(gains: np.ndarray, shape: tuple[int, int]) -> tuple[int, ...]:
    """Missing leading axes have length 1. A vector is one pair's paths, or the antennas of a flat channel."""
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
    sizes = _native_shape(gains, shape) if convention is NATIVE else gains.shape + (1,) * (len(axes) - gains.ndim)
    if len(sizes) != len(axes) or math.prod(sizes) != gains.size:
        return None
    lengths = dict.fromkeys(_CANONICAL_AXES, 1) | dict(zip(axes, sizes))
    return lengths if (lengths["r"], lengths["t"]) == shape and lengths["x"] == 1 else None


def _ordered_delays(delays: np.ndarray, lengths: dict[str, int], convention: Convention) -> np.ndarray | None:
    """The delays on the first of the convention's axes that they fit, or None if they fit none."""
    for axes in convention.delay_axes:
        if _squeezed(delays.shape) == _squeezed(lengths[axis] for axis in axes):
            return _to_canonical_axes(delays, axes, lengths)
    return None


def parse_paths(
    gains: np.ndarray, delays: np.ndarray | None, shape: tuple[int, int], convention: Convention
) -> FilePaths | None:
    """The paths under this `convention`, or None if the arrays do not fit `shape`: (RX antennas, TX antennas)."""
    choices = _sionna_axes(gains, delays) if convention is SIONNA else convention.gain_axes
    for axes in choices:
        lengths = _axis_lengths(gains, axes, shape, convention)
        if lengths is None:
            continue
        ordered_delays = None if delays is None else _ordered_delays(delays, lengths, convention)
        if delays is not None and ordered_delays is None:
            continue
        ordered_gains = _to_canonical_axes(gains, axes, lengths).astype(complex)
        stored_axes = axes[-gains.ndim :] if convention is NATIVE else axes[: gains.ndim]
        return FilePaths(ordered_gains, ordered_delays, convention, stored_axes, lengths["s"])
    return None
