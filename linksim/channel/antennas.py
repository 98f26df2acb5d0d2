"""Half-wavelength arrays and their DFT codebooks.

Every direction is in one right-handed frame, that of TR 38.901, clause 7.1. An array's broadside is x, its antennas are
numbered along y, and z is up. Azimuths count from x towards y, and elevations from the horizon upwards.
"""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.phasor import phasors


def directions_rad(offsets: Real) -> tuple[Real, Real]:
    """Azimuth atan2(y, x) and elevation atan2(z, hypot(x, y)) of vectors with x, y and z on their last axis."""
    x, y, z = np.moveaxis(offsets, -1, 0)
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def _ula_steering(sines: Real, count: int) -> Complex:
    return phasors(np.outer(sines / 2, np.arange(count)).reshape(-1)).reshape(len(sines), count)


@dataclass(frozen=True)
class AntennaArray:
    """A uniform linear or planar array, made of one sub-array for each chain, side by side.

    Antennas are numbered by chain, then column, then row. Antenna 0 has the least y and the least z.
    """

    chains: int
    per_chain: int = 1
    rows: int = 1
    facing_deg: float | None = None
    """The boresight azimuth of its elements. None stands for isotropic elements."""

    def element_gain(self, azimuth_rad: Real, elevation_rad: Real | float = 0.0) -> Real:
        """The element pattern as an amplitude: 8 - min(12 (az^2 + el^2) / 65^2, 30) dBi (TR 38.901, table 7.3-1)."""
        if self.facing_deg is None:
            return np.ones(np.shape(azimuth_rad))
        off_boresight_deg = (np.degrees(azimuth_rad) - self.facing_deg + 180) % 360 - 180
        attenuation_db = np.minimum(12 * (off_boresight_deg**2 + np.degrees(elevation_rad) ** 2) / 65**2, 30)
        return 10 ** ((8 - attenuation_db) / 20)

    @property
    def scattered_gain(self) -> float:
        """The RMS element gain for diffuse scattering, uniform in azimuth within 90 degrees of broadside."""
        azimuths_rad = np.radians(np.arange(-89.5, 90))
        return float(np.sqrt(np.mean(self.element_gain(azimuths_rad) ** 2)))

    @property
    def broadside_gain(self) -> float:
        """The element gain at broadside, as an amplitude."""
        return float(self.element_gain(np.zeros(1))[0])

    @property
    def span_wavelengths(self) -> float:
        """The aperture: the distance from the first antenna to the last."""
        return float(np.hypot(*self.positions[:, -1]))

    def path_differences(self, azimuth_rad: Real, elevation_rad: Real) -> Real:
        """Each antenna's path difference u . (p - p_centre) in wavelengths, shaped (directions u, antennas p)."""
        directions = np.column_stack([np.sin(azimuth_rad) * np.cos(elevation_rad), np.sin(elevation_rad)])
        return directions @ (self.positions - self.positions[:, -1:] / 2)

    @property
    def antennas(self) -> int:
        """The number of antennas, over all chains."""
        return self.chains * self.per_chain

    @property
    def positions(self) -> Real:
        """Each antenna's y and z, in wavelengths, shaped (2, antennas)."""
        return np.array(np.divmod(np.arange(self.antennas), self.rows)) / 2

    def steering(self, azimuth_rad: Real, elevation_rad: Real | float = 0.0) -> Complex:
        """Steering vectors, shaped (directions, antennas), for departure or arrival.

        Column c and row r have a = exp(j pi (c sin(azimuth) cos(elevation) + r sin(elevation))). The sign is positive
        since the antenna with the shorter path leads (TR 38.901, equation 7.5-22).
        """
        sine_y = np.sin(azimuth_rad) * np.cos(elevation_rad)
        if self.rows == 1:
            return _ula_steering(sine_y, self.antennas)
        sine_z = np.broadcast_to(np.sin(elevation_rad), sine_y.shape)
        columns = _ula_steering(sine_y, self.antennas // self.rows)
        rows = _ula_steering(sine_z, self.rows)
        return (columns[:, :, None] * rows[:, None, :]).reshape(len(sine_y), self.antennas)

    def near_response(self, azimuth_rad: Real, elevation_rad: Real) -> Complex:
        """The far-field array response, element pattern times steering vector, shaped (directions, antennas)."""
        return self.element_gain(azimuth_rad, elevation_rad)[:, None] * self.steering(azimuth_rad, elevation_rad)


@functools.lru_cache(maxsize=8)
def dft_codebook(per_chain: int, rows: int = 1, phase_bits: int | None = None) -> Complex:
    """DFT beams w_k[n] = exp(j 2 pi k n / N) / sqrt(N) along each axis, one to a row, with quantised phases."""
    columns = per_chain // rows
    column, row = np.divmod(np.arange(per_chain), rows)
    turns = np.outer(column, column) % columns / columns + np.outer(row, row) % rows / rows
    if phase_bits is not None:
        turns = np.floor(turns * 2**phase_bits + 0.5) / 2**phase_bits
        # Quantisation would favour one side of broadside, so the other side's beams are mirror images.
        by_column = turns.reshape(columns, rows, columns, rows)
        mirrored = by_column[(columns - 1) // 2 : 0 : -1, :, ::-1]
        by_column[columns // 2 + 1 :] = (mirrored - mirrored[:, :, :1, :1]) % 1
    return np.exp(2j * np.pi * turns) / np.sqrt(per_chain)
