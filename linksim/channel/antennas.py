"""Half-wavelength arrays and their DFT codebooks."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real


@dataclass(frozen=True)
class AntennaArray:
    """Sub-arrays side by side, one for each chain. Antennas are numbered by chain, then column, then row."""

    chains: int
    per_chain: int = 1
    rows: int = 1

    @property
    def antennas(self) -> int:
        return self.chains * self.per_chain

    @property
    def positions(self) -> Real:
        """Each antenna's place along the array and its height, in wavelengths, shaped (2, antennas)."""
        return np.array(np.divmod(np.arange(self.antennas), self.rows)) / 2

    def steering(self, azimuth_rad: Real, elevation_rad: Real | float = 0.0) -> Complex:
        """Phases of plane waves, shaped (directions, antennas), with angles measured from broadside."""
        along = np.sin(azimuth_rad) * np.cos(elevation_rad)
        upward = np.broadcast_to(np.sin(elevation_rad), along.shape)
        columns = np.exp(1j * np.pi * np.outer(along, np.arange(self.antennas // self.rows)))
        rows = np.exp(1j * np.pi * np.outer(upward, np.arange(self.rows)))
        return (columns[:, :, None] * rows[:, None, :]).reshape(len(along), -1)


@functools.lru_cache(maxsize=8)
def dft_codebook(per_chain: int, rows: int = 1, phase_bits: int | None = None) -> Complex:
    """One unit-norm beam in each row, with phases rounded to what the phase shifters can set."""
    columns = per_chain // rows
    column, row = np.divmod(np.arange(per_chain), rows)
    turns = np.outer(column, column) % columns / columns + np.outer(row, row) % rows / rows
    if phase_bits is not None:
        turns = np.floor(turns * 2**phase_bits + 0.5) / 2**phase_bits
    return np.exp(2j * np.pi * turns) / np.sqrt(per_chain)
