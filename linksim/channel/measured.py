"""Channels from users' files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.paths import Channel
from linksim.channel.settings import ChannelFileSettings
from linksim.dsp.units import from_db, to_db
from linksim.errors import InputError
from linksim.formats.array_files import open_arrays
from linksim.formats.touchstone import is_touchstone, read_touchstone

MOST_TAPS = 256
GOOD_FIT_DB = -70.0
_PRECURSOR_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class MeasuredChannel:
    """Taps shaped (draws, taps, receivers, senders). Drops use the draws in turn."""

    gains: Complex
    delays_s: Real
    fit_error_db: float | None = None

    def draw(self, drop: int, extra_delay_s: float) -> Channel:
        return Channel.static(self.gains[drop % len(self.gains)], self.delays_s + extra_delay_s)


@dataclass(frozen=True)
class Band:
    """Where a signal lies and how fast it is sampled."""

    carrier_hz: float
    occupied_hz: float
    sample_rate_hz: float


def read_channel(table: str, settings: ChannelFileSettings, shape: tuple[int, int], band: Band) -> MeasuredChannel:
    """The channel of the scenario's `table`, whose `shape` is (RX antennas, TX antennas)."""
    assert settings.file is not None
    path = Path(settings.file)
    if is_touchstone(path):
        frequencies_hz, parameters = read_touchstone(path)
        rows, columns = (
            _port_indices(f"{table}.{side}_ports", ports, antennas, path, parameters.shape[1])
            for side, ports, antennas in zip(("rx", "tx"), (settings.rx_ports, settings.tx_ports), shape)
        )
        _check_band(path, frequencies_hz, band)
        return _fit_taps(frequencies_hz - band.carrier_hz, parameters[:, rows][:, :, columns], band)
    gains = _as_draws(path, open_arrays(path).read(settings.variable), shape)
    taps, delays_ns = gains.shape[1], settings.file_delays_ns
    if taps > MOST_TAPS:
        raise InputError(f"{path} has {taps} taps; the limit is {MOST_TAPS}")
    if delays_ns and len(delays_ns) != taps:
        raise InputError(f"{table}.file_delays_ns has {len(delays_ns)} delays, and {path} has {taps} taps")
    return MeasuredChannel(gains, np.array(delays_ns) * 1e-9 if delays_ns else np.arange(taps) / band.sample_rate_hz)


def _port_indices(key: str, ports: tuple[int, ...], antennas: int, path: Path, available: int) -> list[int]:
    if ports and max(ports) > available:
        raise InputError(f"{key} = {list(ports)}: {path} has ports 1 to {available}")
    if len(ports) != antennas or len(set(ports)) != antennas:
        raise InputError(
            f"{key} = {list(ports)}: name one port of {path} for each of the {antennas} antennas, or change the "
            "chains and array.antennas_per_chain to match the ports"
        )
    return [port - 1 for port in ports]


def _check_band(path: Path, frequencies_hz: Real, band: Band) -> None:
    low, high = band.carrier_hz - band.occupied_hz / 2, band.carrier_hz + band.occupied_hz / 2
    if low < frequencies_hz[0] or high > frequencies_hz[-1]:
        raise InputError(
            f"carrier_hz = {band.carrier_hz:g}: the signal spans {low / 1e9:.6g} to {high / 1e9:.6g} GHz, outside the "
            f"{frequencies_hz[0] / 1e9:.6g} to {frequencies_hz[-1] / 1e9:.6g} GHz of {path}; move the carrier"
        )


def _as_draws(path: Path, values: np.ndarray, shape: tuple[int, int]) -> Complex:
    # A bare vector is the taps of a single antenna pair, or the one row or column of a flat channel.
    is_vector = values.ndim <= 2 and values.size == max(values.shape, default=1)
    if is_vector and 1 in shape and (shape == (1, 1) or values.size == max(shape)):
        return values.reshape(1, -1, *shape).astype(complex)
    if not 2 <= values.ndim <= 4 or values.shape[-2:] != shape:
        raise InputError(
            f"{path} holds an array shaped {values.shape}. This channel needs {shape}, which is (RX antennas, "
            "TX antennas), with optional axes for drops and then taps in front"
        )
    return values.reshape((1,) * (4 - values.ndim) + values.shape).astype(complex)


def _fit_taps(offsets_hz: Real, response: Complex, band: Band) -> MeasuredChannel:
    """The shortest run of sample-spaced taps that matches the measurement across the signal's band."""
    from scipy.interpolate import CubicSpline

    inside = np.linspace(-0.5, 0.5, 1025) * band.occupied_hz
    # Only distortion falls outside the signal's band, so the fit is loose there.
    outside = np.linspace(-0.5, 0.5, 513) * band.sample_rate_hz
    outside = outside[np.abs(outside) > 0.6 * band.occupied_hz]
    grid = np.concatenate([inside, outside])
    weights = np.concatenate([np.ones(len(inside)), np.full(len(outside), 1e-4)])[:, None]
    # Interpolation is accurate only once the steep phase slope of the mean delay is taken out.
    flat = response.reshape(len(response), -1)
    near = np.argsort(np.abs(offsets_hz[:-1] + offsets_hz[1:]))[:8]
    turn = np.angle(np.sum(flat[near + 1] * flat[near].conj(), axis=0))
    slope = turn / np.diff(offsets_hz)[near].mean()
    spline = CubicSpline(offsets_hz, flat * np.exp(-1j * np.outer(offsets_hz, slope)))
    target = spline(np.clip(grid, offsets_hz[0], offsets_hz[-1])) * np.exp(1j * np.outer(grid, slope))
    fits = []
    for last in (8, 16, 32, 64, 128, MOST_TAPS - _PRECURSOR_SAMPLES - 1):
        delays_s = np.arange(-_PRECURSOR_SAMPLES, last + 1) / band.sample_rate_hz
        basis = np.exp(-2j * np.pi * np.outer(grid, delays_s))
        taps = np.linalg.lstsq(weights * basis, weights * target, rcond=1e-7)[0]
        error = np.sum(np.abs(basis @ taps - target)[: len(inside)] ** 2) / max(
            np.sum(np.abs(target[: len(inside)]) ** 2), 1e-300
        )
        fits.append((error, MeasuredChannel(taps.reshape(1, -1, *response.shape[1:]), delays_s, float(to_db(error)))))
        if error < from_db(GOOD_FIT_DB):
            break
    # What longer filters gain by less than 3 dB is the measurement's own noise.
    best = min(error for error, _ in fits)
    return next(channel for error, channel in fits if error <= 2 * best)
