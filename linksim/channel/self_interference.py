"""The self-interference (SI) channel, from node k's TX antennas to its RX antennas."""

import functools

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.array_geometry import antenna_distances, pair_element_gains
from linksim.channel.measured import Band
from linksim.channel.pair_delays import MAX_SI_ERROR, chebyshev_delays_s, lagrange_weights
from linksim.channel.paths import Channel
from linksim.channel.scattering import rayleigh_taps
from linksim.channel.settings import ArraySettings, SelfInterferenceSettings
from linksim.dsp.seeds import complex_normal
from linksim.dsp.units import from_db


@functools.lru_cache(maxsize=4)
def direct_delays_s(settings: ArraySettings, true_delays: Band | None) -> Real:
    """The interpolation nodes for the direct path's true time delays."""
    if true_delays is None:
        return np.zeros(1)
    delays_s = antenna_distances(settings) / true_delays.carrier_hz
    return chebyshev_delays_s(delays_s.min(), delays_s.max(), true_delays.sample_rate_hz, MAX_SI_ERROR)


@functools.lru_cache(maxsize=4)
def _near_field(settings: ArraySettings) -> tuple[Complex, float]:
    """The spherical wave at unit mean power between isotropic antennas, and Friis' mean of 1 / (4 pi r)^2."""
    distances = antenna_distances(settings)
    wave = np.exp(-2j * np.pi * distances) / distances
    mean = float(np.mean(distances**-2.0))
    if settings.element != "isotropic":
        wave = wave * pair_element_gains(settings)
    return wave / np.sqrt(mean), mean / (4 * np.pi) ** 2


@functools.lru_cache(maxsize=2)
def _pair_weights(settings: ArraySettings, true_delays: Band) -> Real:
    delays_s = antenna_distances(settings) / true_delays.carrier_hz
    return lagrange_weights(direct_delays_s(settings, true_delays), delays_s)


def _with_pair_delays(channel: Channel, array: ArraySettings, true_delays: Band | None) -> Channel:
    if true_delays is None:
        return channel
    nodes_s = direct_delays_s(array, true_delays)
    gains = channel.gains[:, None] * _pair_weights(array, true_delays)
    delays_s = np.add.outer(channel.delays_s, nodes_s).reshape(-1)
    return Channel(gains.reshape(-1, *gains.shape[2:]), delays_s, np.repeat(channel.rates_per_s, len(nodes_s)))


@functools.lru_cache(maxsize=16)
def free_space_fails(settings: SelfInterferenceSettings, array: ArraySettings) -> bool:
    """Whether any pair lies in the reactive near field, r < wavelength / (2 pi), or Friis' formula gives a gain."""
    direct, free_space_gain = _near_field(array)
    reflected_gain = free_space_gain / from_db(settings.k_factor_db) * max(direct.shape)
    # The Frobenius norm bounds the gain of all beams, and spares large arrays the singular values.
    gain = free_space_gain * np.linalg.norm(direct) ** 2 + reflected_gain
    if gain > 1:
        gain = free_space_gain * np.linalg.norm(direct, 2) ** 2 + reflected_gain
    return bool(antenna_distances(array).min() < 1 / (2 * np.pi) or gain > 1)


def draw_self_interference(
    generator: np.random.Generator,
    settings: SelfInterferenceSettings,
    array: ArraySettings,
    true_delays: Band | None = None,
) -> Channel:
    """One draw of the Rician SI channel, H = sqrt(K / (K + 1)) H_direct + sqrt(1 / (K + 1)) H_diffuse.

    As in the paper, H_direct is the spherical wave exp(-j 2 pi r) / r at unit mean power, and H_diffuse is Gaussian.
    """
    direct, free_space_gain = _near_field(array)
    if settings.model == "none":
        return Channel.static(np.zeros((1, *direct.shape)))
    path_gain = from_db(-settings.path_loss_db - settings.isolation_db)
    k_factor = from_db(settings.k_factor_db)
    if settings.free_space:
        path_gain = free_space_gain * from_db(-settings.isolation_db) * (1 + 1 / k_factor)
    delays_ns = np.zeros(1)
    powers = np.ones(1)
    if settings.model == "delayed":
        delays_ns = np.array(settings.delays_ns)
        powers = from_db(np.array(settings.powers_db))
    powers *= path_gain / (k_factor + 1) / powers.sum()
    delays_s = (settings.delay_ns + delays_ns) * 1e-9
    diffuse = rayleigh_taps(generator, direct.shape, delays_s, powers, settings.doppler_hz)
    direct_gains = np.sqrt(path_gain * k_factor / (k_factor + 1)) * direct[None]
    if settings.model == "flat":
        if not settings.doppler_hz:
            diffuse.gains[:] += direct_gains
            return _with_pair_delays(diffuse, array, true_delays)
        diffuse = _with_pair_delays(diffuse, array, true_delays)
    both = _with_pair_delays(Channel.static(direct_gains, settings.delay_ns * 1e-9), array, true_delays).plus(diffuse)
    return both if settings.doppler_hz else both.at(0.0)


def draw_reflector(
    generator: np.random.Generator, array: ArraySettings, path_loss_db: float, delay_s: float
) -> Channel:
    """A reflector near both arrays, with i.i.d. Rayleigh gains, so all beams see about one loss (our model)."""
    gains = from_db(-path_loss_db / 2) * complex_normal(generator, (1, *_near_field(array)[0].shape))
    return Channel.static(gains, delay_s)
