"""Static clutter: monostatic echoes from a node's surroundings, each with a direction and a delay."""

import math

import numpy as np

from linksim.channel.antennas import AntennaArray
from linksim.channel.links import CLUSTER_ELEVATION_RAD
from linksim.channel.paths import Channel
from linksim.channel.settings import SelfInterferenceSettings
from linksim.dsp.seeds import complex_normal
from linksim.dsp.units import from_db

ECHOES = 12
_TRUNCATION = 4.0
"""The exponential power delay profile (PDP) ends after this many time constants, 17 dB down."""
_MAX_DELAY_IN_SPREADS = _TRUNCATION / math.sqrt(1 - (_TRUNCATION / 2 / math.sinh(_TRUNCATION / 2)) ** 2)
"""4.8, from the variance of a truncated exponential distribution."""


def last_echo_s(settings: SelfInterferenceSettings) -> float:
    """The maximum excess delay of the clutter: 4.8 RMS delay spreads."""
    return _MAX_DELAY_IN_SPREADS * settings.clutter_delay_spread_ns * 1e-9


def draw_clutter(
    generator: np.random.Generator, settings: SelfInterferenceSettings, tx_array: AntennaArray, rx_array: AntennaArray
) -> Channel:
    """One draw of H(f) = sum_p g_p a_rx(u_p) a_tx(u_p)^T exp(-j 2 pi f tau_p), with Rayleigh gains g_p (our model).

    The delays are stratified over an exponential PDP, and the directions u_p are uniform, as the clustered model's are.
    E|H_ij|^2 is the clutter's gain, if the antennas are isotropic.
    """
    assert settings.clutter_loss_db is not None
    relative_delays = (np.arange(ECHOES) + generator.random(ECHOES)) / ECHOES
    powers = _TRUNCATION * np.exp(-_TRUNCATION * relative_delays) / -math.expm1(-_TRUNCATION) / ECHOES
    gains = np.sqrt(from_db(-settings.clutter_loss_db) * powers) * complex_normal(generator, (ECHOES,))
    # As in the clustered model, the signs only fix which echoes each seed stands for.
    azimuths_rad = -generator.uniform(-np.pi / 2, np.pi / 2, ECHOES)
    elevations_rad = np.zeros(ECHOES)
    if tx_array.rows > 1:
        elevations_rad = -generator.uniform(-CLUSTER_ELEVATION_RAD, CLUSTER_ELEVATION_RAD, ECHOES)
    tx_response = tx_array.near_response(azimuths_rad, elevations_rad)
    rx_response = rx_array.near_response(azimuths_rad, elevations_rad)
    matrices = gains[:, None, None] * rx_response[:, :, None] * tx_response[:, None, :]
    return Channel.static(matrices, relative_delays * last_echo_s(settings))
