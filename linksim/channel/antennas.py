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
    """The azimuths and the elevations of offsets that have x, y and z along their last axis."""
    x, y, z = np.moveaxis(offsets, -1, 0)
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def _phase_steps(sines: Real, count: int) -> Complex:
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
    """The azimuth in which its antennas point. None stands for isotropic antennas."""

    def element_gain(self, azimuth_rad: Real, elevation_rad: Real | float = 0.0) -> Real:
        """One antenna's gain in amplitude: 8 dBi, 65 degrees wide and at most 30 dB down (TR 38.901, table 7.3-1)."""
        if self.facing_deg is None:
            return np.ones(np.shape(azimuth_rad))
        aside_deg = (np.degrees(azimuth_rad) - self.facing_deg + 180) % 360 - 180
        attenuation_db = np.minimum(12 * (aside_deg**2 + np.degrees(elevation_rad) ** 2) / 65**2, 30)
        return 10 ** ((8 - attenuation_db) / 20)

    @property
    def scattered_gain(self) -> float:
        """One antenna's RMS gain for waves from all azimuths within 90 degrees of broadside."""
        azimuths_rad = np.radians(np.arange(-89.5, 90))
        return float(np.sqrt(np.mean(self.element_gain(azimuths_rad) ** 2)))

    @property
    def broadside_gain(self) -> float:
        """One antenna's gain in amplitude for a wave from broadside."""
        return float(self.element_gain(np.zeros(1))[0])

    @property
    def span_wavelengths(self) -> float:
        """The distance from the first antenna to the last."""
        return float(np.hypot(*self.positions[:, -1]))

    def path_differences(self, azimuth_rad: Real, elevation_rad: Real) -> Real:
        """How much nearer than the array's middle each antenna is, in wavelengths, shaped (directions, antennas)."""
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
        """Steering vectors, shaped (directions, antennas), for waves that leave or arrive.

        Column c and row r have the phase pi (c sin(azimuth) cos(elevation) + r sin(elevation)), since an antenna that
        is nearer to the wave's other end leads (TR 38.901, equation 7.5-22).
        """
        along = np.sin(azimuth_rad) * np.cos(elevation_rad)
        if self.rows == 1:
            return _phase_steps(along, self.antennas)
        upward = np.broadcast_to(np.sin(elevation_rad), along.shape)
        columns = _phase_steps(along, self.antennas // self.rows)
        rows = _phase_steps(upward, self.rows)
        return (columns[:, :, None] * rows[:, None, :]).reshape(len(along), -1)

    def near_response(self, azimuth_rad: Real, elevation_rad: Real) -> Complex:
        """Each antenna's gain, with its pattern, for waves that leave or arrive, shaped (directions, antennas)."""
        return self.element_gain(azimuth_rad, elevation_rad)[:, None] * self.steering(azimuth_rad, elevation_rad)


@functools.lru_cache(maxsize=8)
def dft_codebook(per_chain: int, rows: int = 1, phase_bits: int | None = None) -> Complex:
    """One unit-norm beam in each row, with phases rounded to what the phase shifters can set."""
    columns = per_chain // rows
    column, row = np.divmod(np.arange(per_chain), rows)
    turns = np.outer(column, column) % columns / columns + np.outer(row, row) % rows / rows
    if phase_bits is not None:
        turns = np.floor(turns * 2**phase_bits + 0.5) / 2**phase_bits
        # Rounding would favour one side, so the beams to the other are these with their columns in reverse.
        by_column = turns.reshape(columns, rows, columns, rows)
        mirrored = by_column[(columns - 1) // 2 : 0 : -1, :, ::-1]
        by_column[columns // 2 + 1 :] = (mirrored - mirrored[:, :, :1, :1]) % 1
    return np.exp(2j * np.pi * turns) / np.sqrt(per_chain)
