"""Where node k's two arrays stand against each other.

The frame is that of `antennas.py`: x is the TX array's broadside, its antennas run along y, and z is up.
"""

import numpy as np

from linksim.arrays import Real
from linksim.channel.antennas import AntennaArray, directions_rad
from linksim.channel.settings import ArraySettings


def node_arrays(settings: ArraySettings) -> tuple[AntennaArray, AntennaArray]:
    """Node k's TX array and RX array."""
    is_isotropic = settings.element == "isotropic"
    tx_deg = None if is_isotropic else settings.tx_facing_deg
    rx_deg = None if is_isotropic else settings.rx_facing_deg
    return (
        AntennaArray(settings.tx_chains, settings.antennas_per_chain, settings.rows, tx_deg),
        AntennaArray(settings.rx_chains, settings.rx_per_chain, settings.rows, rx_deg),
    )


def _rx_broadside_rad(settings: ArraySettings) -> float:
    """The azimuth of the RX array's broadside."""
    return -np.radians(settings.angle_deg) if settings.rx_offset_wavelengths is None else 0.0


def antenna_positions(settings: ArraySettings) -> tuple[Real, Real]:
    """The TX antennas' places and the RX antennas', in wavelengths from TX antenna 0, each shaped (antennas, 3).

    In the paper's layout the RX array starts at x = d, and leans away from y towards x by the angle omega.
    """
    tx_places, rx_places = (np.pad(array.positions.T, ((0, 0), (1, 0))) for array in node_arrays(settings))
    if settings.rx_offset_wavelengths is not None:
        to_tx_centre = (tx_places[-1] - rx_places[-1]) / 2
        return tx_places, rx_places + to_tx_centre + settings.rx_offset_wavelengths
    _, along, height = rx_places.T
    angle_rad = np.radians(settings.angle_deg)
    ahead = settings.separation_wavelengths + along * np.sin(angle_rad)
    return tx_places, np.column_stack([ahead, along * np.cos(angle_rad), height])


def antenna_distances(settings: ArraySettings) -> Real:
    """The distance of each antenna pair in wavelengths, shaped (RX antennas, TX antennas)."""
    tx_places, rx_places = antenna_positions(settings)
    return np.sqrt(sum(np.subtract.outer(rx, tx) ** 2 for rx, tx in zip(rx_places.T, tx_places.T)))


def _seen_from_rx_rad(settings: ArraySettings, offsets: Real) -> tuple[Real, Real]:
    azimuth_rad, elevation_rad = directions_rad(offsets)
    return azimuth_rad - _rx_broadside_rad(settings), elevation_rad


def pair_element_gains(settings: ArraySettings) -> Real:
    """The product of both antennas' gains in amplitude towards each other, shaped (RX antennas, TX antennas)."""
    tx_array, rx_array = node_arrays(settings)
    tx_places, rx_places = antenna_positions(settings)
    tx_gains = tx_array.element_gain(*directions_rad(rx_places[:, None] - tx_places))
    rx_gains = rx_array.element_gain(*_seen_from_rx_rad(settings, tx_places - rx_places[:, None]))
    return tx_gains * rx_gains


def directions_of_other_array_rad(settings: ArraySettings, side: str) -> tuple[Real, Real]:
    """The azimuths and elevations of the other array's antennas, from the centre of the array "tx" or "rx"."""
    tx_places, rx_places = antenna_positions(settings)
    if side == "tx":
        return directions_rad(rx_places - tx_places.mean(axis=0))
    return _seen_from_rx_rad(settings, tx_places - rx_places.mean(axis=0))
