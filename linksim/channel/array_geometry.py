"""The geometry of node k's TX and RX arrays.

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


def antenna_positions(settings: ArraySettings) -> tuple[Real, Real]:
    """The TX and the RX antennas' positions, in wavelengths from TX antenna 0, each shaped (antennas, 3).

    In the paper's layout, the RX antenna at s along its array lies at x = d + s sin(omega), y = s cos(omega).
    """
    tx_xyz, rx_xyz = (np.pad(array.positions.T, ((0, 0), (1, 0))) for array in node_arrays(settings))
    if settings.rx_offset_wavelengths is not None:
        to_tx_centre = (tx_xyz[-1] - rx_xyz[-1]) / 2
        return tx_xyz, rx_xyz + to_tx_centre + settings.rx_offset_wavelengths
    _, along, height = rx_xyz.T
    angle_rad = np.radians(settings.angle_deg)
    x = settings.separation_wavelengths + along * np.sin(angle_rad)
    return tx_xyz, np.column_stack([x, along * np.cos(angle_rad), height])


def antenna_distances(settings: ArraySettings) -> Real:
    """The distance of each antenna pair in wavelengths, shaped (RX antennas, TX antennas)."""
    tx_xyz, rx_xyz = antenna_positions(settings)
    return np.sqrt(sum(np.subtract.outer(rx, tx) ** 2 for rx, tx in zip(rx_xyz.T, tx_xyz.T)))


def _arrival_angles_rad(settings: ArraySettings, offsets: Real) -> tuple[Real, Real]:
    azimuth_rad, elevation_rad = directions_rad(offsets)
    rx_broadside_rad = -np.radians(settings.angle_deg) if settings.rx_offset_wavelengths is None else 0.0
    return azimuth_rad - rx_broadside_rad, elevation_rad


def pair_element_gains(settings: ArraySettings) -> Real:
    """The product g_tx g_rx of each pair's element gains along its line of sight, shaped (RX, TX antennas)."""
    tx_array, rx_array = node_arrays(settings)
    tx_xyz, rx_xyz = antenna_positions(settings)
    tx_gains = tx_array.element_gain(*directions_rad(rx_xyz[:, None] - tx_xyz))
    rx_gains = rx_array.element_gain(*_arrival_angles_rad(settings, tx_xyz - rx_xyz[:, None]))
    return tx_gains * rx_gains


def directions_of_other_array_rad(settings: ArraySettings, side: str) -> tuple[Real, Real]:
    """The azimuths and elevations of the other array's antennas, from the centre of the array "tx" or "rx"."""
    tx_xyz, rx_xyz = antenna_positions(settings)
    if side == "tx":
        return directions_rad(rx_xyz - tx_xyz.mean(axis=0))
    return _arrival_angles_rad(settings, tx_xyz - rx_xyz.mean(axis=0))
