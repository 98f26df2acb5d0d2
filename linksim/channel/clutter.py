"""Clutter: the echoes of a node's own signal from its surroundings, each with a direction and a delay."""

import math

import numpy as np

from linksim.channel.antennas import AntennaArray
from linksim.channel.links import CLUSTER_ELEVATION_RAD
from linksim.channel.paths import Channel
from linksim.channel.settings import SelfInterferenceSettings
from linksim.dsp.seeds import complex_normal
from linksim.dsp.units import from_db

ECHOES = 12
_DECAYS = 4.0
"""The exponential power delay profile ends after so many time constants, 17 dB down."""
_LAST_DELAY_IN_SPREADS = _DECAYS / math.sqrt(1 - (_DECAYS / 2 / math.sinh(_DECAYS / 2)) ** 2)
"""4.8, from the variance of a truncated exponential distribution."""


def last_echo_s(settings: SelfInterferenceSettings) -> float:
    """A bound on the delay of every echo."""
    return _LAST_DELAY_IN_SPREADS * settings.clutter_delay_spread_ns * 1e-9


def draw_clutter(
    generator: np.random.Generator, settings: SelfInterferenceSettings, tx_array: AntennaArray, rx_array: AntennaArray
) -> Channel:
    """One draw of the echoes. E|H_ij|^2 over all of them is the clutter's gain, if the antennas are isotropic.

    Each lies in its own equal part of the profile, fades as Rayleigh's, and returns from the direction in which it
    left. The directions are as those of the clustered model's clusters.
    """
    assert settings.clutter_loss_db is not None
    places = (np.arange(ECHOES) + generator.random(ECHOES)) / ECHOES
    shares = _DECAYS * np.exp(-_DECAYS * places) / -math.expm1(-_DECAYS) / ECHOES
    gains = np.sqrt(from_db(-settings.clutter_loss_db) * shares) * complex_normal(generator, (ECHOES,))
    # As in the clustered model, the signs only fix which echoes each seed stands for.
    azimuths_rad = -generator.uniform(-np.pi / 2, np.pi / 2, ECHOES)
    elevations_rad = np.zeros(ECHOES)
    if tx_array.rows > 1:
        elevations_rad = -generator.uniform(-CLUSTER_ELEVATION_RAD, CLUSTER_ELEVATION_RAD, ECHOES)
    leaving = tx_array.near_response(azimuths_rad, elevations_rad)
    arriving = rx_array.near_response(azimuths_rad, elevations_rad)
    matrices = gains[:, None, None] * arriving[:, :, None] * leaving[:, None, :]
    return Channel.static(matrices, places * last_echo_s(settings))
