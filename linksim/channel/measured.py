"""Channels from users' files."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.paths import Channel
from linksim.channel.settings import ChannelFileSettings
from linksim.channel.tap_fit import MOST_TAPS, fit_taps
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.errors import InputError, LinksimWarning

MOST_PATHS = 4096
REFERENCE_OHMS = 50.0
_GAIN_NAMES, _DELAY_NAMES = ("a", "gains", "path_gains"), ("tau", "delays_s", "delays", "path_delays")
_LONGEST_DELAY_S = 0.01


@dataclass(frozen=True, eq=False)
class MeasuredChannel:
    """Paths shaped (draws, paths, receivers, senders), with delays shaped (draws or 1, paths). Drops take turns."""

    gains: Complex
    path_delays_s: Real

    @property
    def delays_s(self) -> Real:
        return np.unique(self.path_delays_s)

    @property
    def mean_gain(self) -> float:
        return float(np.mean(np.sum(np.abs(self.gains) ** 2, axis=1)))

    def draw(self, drop: int, extra_delay_s: float) -> Channel:
        delays_s = self.path_delays_s[drop % len(self.path_delays_s)]
        return Channel.static(self.gains[drop % len(self.gains)], delays_s + extra_delay_s)


@dataclass(frozen=True)
class Band:
    """Where a signal lies and how fast it is sampled."""

    carrier_hz: float
    occupied_hz: float
    sample_rate_hz: float


def read_channel(table: str, settings: ChannelFileSettings, shape: tuple[int, int], band: Band) -> MeasuredChannel:
    """The channel of the scenario's `table`, whose `shape` is (RX antennas, TX antennas)."""
    from linksim.formats.array_files import open_arrays
    from linksim.formats.touchstone import is_touchstone, read_touchstone

    assert settings.file is not None
    path = Path(settings.file)
    if is_touchstone(path):
        frequencies_hz, parameters = read_touchstone(path, REFERENCE_OHMS)
        rows, columns = (
            _port_indices(f"{table}.{side}_ports", ports, antennas, path, parameters.shape[1])
            for side, ports, antennas in zip(("rx", "tx"), (settings.rx_ports, settings.tx_ports), shape)
        )
        _check_band(path, frequencies_hz, band)
        if not (response := parameters[:, rows][:, :, columns]).any():
            forward, backward = f"S{rows[0] + 1}{columns[0] + 1}", f"S{columns[0] + 1}{rows[0] + 1}"
            other = f", and {backward} is not; swap tx_ports and rx_ports" * bool(
                parameters[:, columns[0], rows[0]].any()
            )
            raise InputError(f"{table}.file: in {path}, {forward} is all zero, as if it was never measured{other}")
        taps, delays_s = fit_taps(
            path, frequencies_hz - band.carrier_hz, response, band.occupied_hz, band.sample_rate_hz
        )
        return MeasuredChannel(taps[None], delays_s[None])
    source = open_arrays(path)
    gains_name, delays_name = (
        next(filter(None, map(source.find, names)), None) for names in (_GAIN_NAMES, _DELAY_NAMES)
    )
    values = source.read(settings.variable or (gains_name if delays_name else None))
    if delays_name and not settings.file_delays_ns:
        return _traced_paths(path, values, source.read(delays_name), shape, band.sample_rate_hz)
    gains = _as_draws(path, values, shape)
    taps, delays_ns = gains.shape[1], settings.file_delays_ns
    if taps > MOST_TAPS:
        raise InputError(f"{path} has {taps} taps; the limit is {MOST_TAPS}")
    if delays_ns and len(delays_ns) != taps:
        raise InputError(f"{table}.file_delays_ns has {len(delays_ns)} delays, and {path} has {taps} taps")
    return MeasuredChannel(
        gains, (np.array(delays_ns) * 1e-9 if delays_ns else np.arange(taps) / band.sample_rate_hz)[None]
    )


def _traced_paths(
    path: Path, gains: Complex, delays_s: Real, shape: tuple[int, int], rate_hz: float
) -> MeasuredChannel:
    """Gains at the carrier with their delays in seconds, where -1 marks no path.

    A ray tracer's gains have the axes (batch, receiver, its antennas, sender, its antennas, paths, time), of which the
    first may be missing. Batches and receivers become draws.
    """
    if gains.ndim in (6, 7):
        if gains.shape[-3:-5:-1] != (shape[1], 1) or gains.shape[-5] != shape[0]:
            raise InputError(
                f"{path} has the axes (receiver, its antennas, sender, its antennas, paths, time) = "
                f"{gains.shape[-6:]}. This channel needs one sender with {shape[1]} antennas, and receivers "
                f"with {shape[0]}"
            )
        if gains.shape[-1] > 1:
            warnings.warn(f"{path} has {gains.shape[-1]} time steps; only the first is used", LinksimWarning, 2)
        gains = np.moveaxis(gains[..., 0].reshape(-1, *shape, gains.shape[-2]), -1, 1).astype(complex)
    else:
        gains = _as_draws(path, gains, shape)
    draws, paths = gains.shape[:2]
    if np.iscomplexobj(delays_s) or delays_s.size not in (paths, draws * paths, gains.size) or paths > MOST_PATHS:
        raise InputError(
            f"{path} has {paths} paths and delays shaped {delays_s.shape}; give one for each of up to {MOST_PATHS}"
        )
    # Where each antenna pair has its own delay, its phase is in its gain already, and one delay serves them all.
    delays_s = delays_s.reshape(1 if delays_s.size == paths else draws, -1, paths).max(axis=1)
    present = delays_s != -1
    if not present.any() or delays_s[present].min() * rate_hz < -LATENCY_SAMPLES or delays_s.max() > _LONGEST_DELAY_S:
        raise InputError(f"{path}: its delays must be in seconds, from 0 to {_LONGEST_DELAY_S:g}, with -1 for no path")
    return MeasuredChannel(gains * present[..., None, None], np.where(present, delays_s, delays_s[present].min()))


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
