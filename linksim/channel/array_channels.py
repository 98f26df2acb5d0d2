"""Channel impulse responses from array files: taps, or the paths of a ray tracer or a channel generator."""

import re
import warnings
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel import file_axes
from linksim.channel.file_axes import NATIVE, SIONNA, Convention, FilePaths
from linksim.channel.measured import Band, MeasuredChannel, mean_path_gain
from linksim.channel.pair_delays import interpolate_pair_delays
from linksim.channel.settings import ChannelFileSettings
from linksim.channel.tap_fit import MAX_TAPS
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.errors import InputError, LinksimWarning
from linksim.formats.array_files import ArrayFile, open_arrays
from linksim.formats.stored_arrays import check_size

MAX_PATHS = 4096
_MAX_DELAY_S = 0.01
_NO_PATH = -1  # Sionna's delay for a path that does not exist
_MAX_LISTED_VARIABLES = 12


def _warn(message: str) -> None:
    warnings.warn(message, LinksimWarning, stacklevel=3)


def _variable_names(source: ArrayFile, settings: ChannelFileSettings) -> tuple[str, str | None]:
    """The variables that hold the gains, and the delays if the file is to give them."""
    delays = file_axes.delay_names(source.names)
    known = file_axes.gain_names([*source.names, *source.paired_names])
    gains = settings.variable or (known[0] if known and delays else source.only_array(besides=delays))
    if settings.file_delays_ns or not delays:
        return gains, None
    group_prefix = re.sub(r"[^./]*$", "", source.find(gains) or gains)
    # Prefer the delays in the gains' struct or group, and then Sionna's name.
    return gains, min(delays, key=lambda name: (not name.startswith(group_prefix), name.lower() != "tau"))


def _read_gains(source: ArrayFile, name: str, delays: np.ndarray | None) -> np.ndarray:
    gains = source.read(name)
    if delays is None or np.iscomplexobj(gains) or gains.shape[:1] != (2,):
        return gains
    # Sionna RT's default output is a pair of real tensors, which NumPy stacks. A batch would show in the delays too.
    has_sionnas_delays = delays.ndim in (3, 5)
    if has_sionnas_delays and gains.ndim == 6 and len(delays) != 2:
        raise InputError(
            f"{source.path}: {name} is shaped like Sionna's paths.a, which lacks the carrier's phase; save what "
            "paths.cir(normalize_delays=False) returns"
        )
    return gains[0] + 1j * gains[1] if has_sionnas_delays and gains.ndim == 7 else gains


def _likely_conventions(
    gains: np.ndarray, gains_name: str, delays: np.ndarray | None, delays_name: str | None
) -> list[Convention]:
    is_one_pair = file_axes.is_vector(gains) and (delays is None or delays.size == gains.size)
    return [NATIVE] if is_one_pair else file_axes.conventions_for(gains_name, delays_name, gains.ndim)


def _describe_conventions(likely: list[Convention]) -> str:
    """Every program's axes, the likely ones first."""
    conventions = dict.fromkeys([*likely, NATIVE, SIONNA, file_axes.QUADRIGA, file_axes.MATLAB])
    return "; ".join(convention.describe() for convention in conventions)


def _rays(source: ArrayFile, gains_name: str, delays_name: str | None, shape: tuple[int, int]) -> FilePaths:
    delays = None if delays_name is None else source.read(delays_name)
    gains = _read_gains(source, gains_name, delays)
    conventions = _likely_conventions(gains, gains_name, delays, delays_name)
    for convention in conventions:
        if (rays := file_axes.parse_paths(gains, delays, shape, convention)) is not None:
            return rays
    if delays is not None and delays.size == 1 and np.prod(shape) < gains.size:
        # One number cannot be the delays of several paths.
        return _rays(source, gains_name, None, shape)
    contents = f"{gains_name} shaped {gains.shape}"
    if delays is not None:
        contents += f" and {delays_name} {delays.shape}"
    raise InputError(
        f"{source.path} holds {contents}. This channel needs {shape}, which is (RX antennas, TX antennas), from one "
        f"sender, and a delay for each path. {_describe_conventions(conventions)}"
    )


def _check_axes(path: Path, gains_name: str, rays: FilePaths, *, lacks_delays: bool) -> None:
    named = file_axes.conventions_for(gains_name, None, len(rays.axes))[0]
    if lacks_delays and named is not NATIVE:
        raise InputError(f"{path} has {named.program}'s gains and no delays; save them too, or give file_delays_ns")
    if rays.time_steps > 1:
        _warn(f"{path} has {rays.time_steps} time steps; only the first is used")
    if rays.convention is SIONNA and "s" not in rays.axes:
        _warn(
            f"{path}: {gains_name} has no time axis, like Sionna's paths.a, which lacks the carrier's phase. It is "
            "taken to include that phase, as paths.cir(normalize_delays=False) does"
        )
    if named is not rays.convention and np.prod(rays.gains.shape[2:]) > 1:
        _warn(f"{path}: {gains_name} is read with the axes {file_axes.describe_axes(rays.axes)}, as only those fit")


def _tap_delays_s(table: str, settings: ChannelFileSettings, taps: int, sample_rate_hz: float) -> Real:
    if taps > MAX_TAPS:
        raise InputError(f"{settings.file} has {taps} taps; the limit is {MAX_TAPS}")
    if not settings.file_delays_ns:
        return np.arange(taps) / sample_rate_hz
    if len(settings.file_delays_ns) != taps:
        count = len(settings.file_delays_ns)
        raise InputError(f"{table}.file_delays_ns has {count} delays, and {settings.file} has {taps} taps")
    return np.array(settings.file_delays_ns) * 1e-9


def _valid_paths(path: Path, rays: FilePaths, unit_s: float, sample_rate_hz: float) -> tuple[Complex, Real]:
    """Gains and delays in seconds. Where there is no path, the gain is 0 and the delay is the earliest."""
    assert rays.delays is not None
    present = rays.delays != _NO_PATH
    delays_s = rays.delays.real * unit_s
    if (
        np.iscomplexobj(rays.delays)
        or not present.any()
        or delays_s[present].min() * sample_rate_hz < -LATENCY_SAMPLES
        or delays_s.max() > _MAX_DELAY_S
    ):
        raise InputError(f"{path}: its delays must be in seconds, from 0 to {_MAX_DELAY_S:g}, with -1 for no path")
    return rays.gains * present, np.where(present, delays_s, delays_s[present].min())


def _check_paths(path: Path, paths: int, other_axes: tuple[int, ...]) -> None:
    if paths > MAX_PATHS:
        raise InputError(f"{path} needs {paths:,} paths; the limit is {MAX_PATHS:,}, so leave out the weakest")
    check_size(path, "the channel", (paths, *other_axes))


def _on_common_delays(path: Path, gains: Complex, delays_s: Real, sample_rate_hz: float) -> tuple[Complex, Real]:
    """The same channel with one delay for each path of a draw, common to all antenna pairs."""
    others = (len(gains), *gains.shape[2:])
    if not np.ptp(delays_s, axis=(2, 3)).any():
        _check_paths(path, gains.shape[1], others)
        return gains, delays_s[:, :, 0, 0]
    draws = [
        interpolate_pair_delays(*draw, sample_rate_hz, lambda paths: _check_paths(path, paths, others))
        for draw in zip(gains, np.broadcast_to(delays_s, gains.shape))
    ]
    paths = max(len(draw_delays_s) for _, draw_delays_s in draws)
    return (
        np.array([np.pad(draw_gains, ((0, paths - len(draw_gains)), (0, 0), (0, 0))) for draw_gains, _ in draws]),
        np.array([np.pad(draw_delays_s, (0, paths - len(draw_delays_s)), "edge") for _, draw_delays_s in draws]),
    )


def _report_unused(source: ArrayFile, used: list[str], *, was_chosen: bool) -> str:
    """A sentence on the unused variables. Warns unless the user chose the variable and none looks like delays."""
    parts = {part for name in used for part in (source.find(name) or name).split(",")}
    if not (unused := [name for name in source.names if name not in parts]):
        return ""
    listing = ", ".join(unused[:_MAX_LISTED_VARIABLES])
    if len(unused) > _MAX_LISTED_VARIABLES:
        listing += " and more"
    if not was_chosen or any(re.search("delay|tau|toa", name, re.I) for name in unused):
        _warn(f"{source.path}: the channel is made of {' and '.join(used)} alone; left unused: {listing}")
    return f" Left unused: {listing}."


def read_array_channel(
    table: str, settings: ChannelFileSettings, shape: tuple[int, int], band: Band
) -> MeasuredChannel:
    """Read the channel of the scenario's `table`, whose `shape` is (RX antennas, TX antennas)."""
    path = Path(str(settings.file))
    source = open_arrays(path)
    gains_name, delays_name = _variable_names(source, settings)
    rays = _rays(source, gains_name, delays_name, shape)
    draws, paths = rays.gains.shape[:2]
    if rays.delays is None or delays_name is None:
        used = [gains_name]
        gains = rays.gains
        delays_s = _tap_delays_s(table, settings, paths, band.sample_rate_hz)[None]
        shared = gains, delays_s
    else:
        used = [gains_name, delays_name]
        gains, delays_s = _valid_paths(path, rays, file_axes.delay_unit_s(delays_name), band.sample_rate_hz)
        shared = _on_common_delays(path, gains, delays_s, band.sample_rate_hz)
    _check_axes(path, gains_name, rays, lacks_delays=paths > 1 and len(used) == 1 and not settings.file_delays_ns)
    description = (
        f"{table} is {' with '.join(used)} of {path}, with {rays.convention.program}'s axes: {draws} x {paths} x "
        f"{shape[0]} x {shape[1]} {file_axes.describe_axes('dprt')}, from {delays_s.min() * 1e9:.4g} to "
        f"{delays_s.max() * 1e9:.4g} ns."
    )
    description += _report_unused(source, used, was_chosen=bool(settings.variable))
    return MeasuredChannel(*shared, mean_path_gain(gains), description)
