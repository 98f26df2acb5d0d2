"""Draws of the channel from node k's TX antennas to its own RX antennas."""

import functools

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.antennas import AntennaArray
from linksim.channel.paths import Channel
from linksim.channel.scattering import rayleigh_taps
from linksim.channel.settings import ArraySettings, SelfInterferenceSettings
from linksim.dsp.seeds import complex_normal
from linksim.dsp.units import from_db


def node_arrays(settings: ArraySettings) -> tuple[AntennaArray, AntennaArray]:
    """Node k's TX array and RX array."""
    return (
        AntennaArray(settings.tx_chains, settings.antennas_per_chain, settings.rows),
        AntennaArray(settings.rx_chains, settings.rx_per_chain, settings.rows),
    )


def antenna_distances(settings: ArraySettings) -> Real:
    """Distances in wavelengths, shaped (RX antennas, TX antennas).

    The TX array runs along x from the origin. The RX array starts at (0, d) and runs at the angle omega to x.
    """
    (tx_along, tx_height), (rx_along, rx_height) = (array.positions for array in node_arrays(settings))
    angle = np.radians(settings.angle_deg)
    rx_x, rx_y = rx_along * np.cos(angle), settings.separation_wavelengths + rx_along * np.sin(angle)
    return np.sqrt((rx_x[:, None] - tx_along) ** 2 + rx_y[:, None] ** 2 + (rx_height[:, None] - tx_height) ** 2)


@functools.lru_cache(maxsize=4)
def _near_field(settings: ArraySettings) -> Complex:
    distances = antenna_distances(settings)
    return np.exp(-2j * np.pi * distances) / distances / np.sqrt(np.mean(distances**-2.0))


def draw_self_interference(
    generator: np.random.Generator, settings: SelfInterferenceSettings, array: ArraySettings
) -> Channel:
    """sqrt(K / (K + 1)) of the spherical direct wave, and sqrt(1 / (K + 1)) of Gaussian reflections."""
    direct = _near_field(array)
    if settings.model == "none":
        return Channel.static(np.zeros((1, *direct.shape)))
    path_gain, k_factor = from_db(-settings.path_loss_db), from_db(settings.k_factor_db)
    delays_ns, powers = np.zeros(1), np.ones(1)
    if settings.model == "delayed":
        delays_ns, powers = np.array(settings.delays_ns), from_db(np.array(settings.powers_db))
    powers *= path_gain / (k_factor + 1) / powers.sum()
    diffuse = rayleigh_taps(
        generator, direct.shape, (settings.delay_ns + delays_ns) * 1e-9, powers, settings.doppler_hz
    )
    direct_path = Channel.static(
        np.sqrt(path_gain * k_factor / (k_factor + 1)) * direct[None], settings.delay_ns * 1e-9
    )
    return direct_path.plus(diffuse) if settings.doppler_hz else direct_path.plus(diffuse).at(0.0)


def draw_reflector(
    generator: np.random.Generator, array: ArraySettings, path_loss_db: float, delay_s: float
) -> Channel:
    """An object close to both arrays. Its gains are independent, so any beams see about the same loss."""
    gains = from_db(-path_loss_db / 2) * complex_normal(generator, (1, *_near_field(array).shape))
    return Channel.static(gains, delay_s)
