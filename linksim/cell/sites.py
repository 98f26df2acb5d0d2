"""The base stations: where they stand on the hexagonal grid, and the gain of each sector's antenna."""

import itertools
import math

import numpy as np
import scipy.special

from linksim.arrays import Real
from linksim.channel.antennas import AntennaArray, directions_rad
from linksim.dsp.units import to_db
from linksim.scenario.cells import cell_sizes, station_position_m
from linksim.scenario.model import Scenario


def hexagonal_grid(sites: int) -> Real:
    """The positions of the sites nearest to the origin, in site distances, shaped (sites, 2). One lies along x."""
    steps = itertools.product(range(-2, 3), repeat=2)
    places = [across + slanted * complex(0.5, math.sqrt(3) / 2) for across, slanted in steps]
    nearest = np.array(sorted(places, key=lambda place: round(abs(place), 6))[:sites])
    return np.column_stack([nearest.real, nearest.imag])


def column_gain(elements: int, tilt_rad: float, elevation_rad: Real) -> Real:
    """A half-wavelength ULA's gain sin^2(N x / 2) / (N sin^2(x / 2)), with x = pi (sin(elevation) + sin(tilt))."""
    phase_steps = np.pi * (np.sin(elevation_rad) + math.sin(tilt_rad))
    return elements * scipy.special.diric(phase_steps, elements) ** 2


class Sites:
    """A scenario's sites with their sectors. Node k is the first sector of the first site, and faces along x.

    A sector's antenna is one column of TR 38.901's elements, with a downtilt. That is the antenna of 3GPP's
    large-scale calibration (clause 7.8.1), and of cell selection. The beamforming gain comes on top of it.
    """

    def __init__(self, scenario: Scenario) -> None:
        cell = scenario.cell
        array = scenario.array
        offsets_m = cell_sizes(scenario).site_distance_m * hexagonal_grid(cell.sites)
        self.positions_m = np.pad(offsets_m, ((0, 0), (0, 1))) + station_position_m(scenario)
        self.bearings_rad = 2 * np.pi * np.arange(cell.sectors) / cell.sectors
        has_sectors = cell.sectors > 1
        self._array_has_pattern = array.element != "isotropic"
        self._array_has_rows = array.rows > 1
        facing_deg = array.tx_facing_deg if self._array_has_pattern else 0.0
        self._element = AntennaArray(1, facing_deg=facing_deg if has_sectors or self._array_has_pattern else None)
        self._column_elements = (array.rows if self._array_has_rows else cell.column_elements) if has_sectors else 1
        self._tilt_rad = math.radians(cell.tilt_deg)

    @property
    def cells(self) -> int:
        """The number of sectors over all sites."""
        return len(self.positions_m) * len(self.bearings_rad)

    def _element_gain_db(self, azimuth_rad: Real, elevation_rad: Real) -> Real:
        return to_db(self._element.element_gain(azimuth_rad, elevation_rad) ** 2)

    def _column_gain_db(self, elevation_rad: Real) -> Real:
        return to_db(column_gain(self._column_elements, self._tilt_rad, elevation_rad))

    def gains_db(self, positions_m: Real) -> Real:
        """Each sector's antenna gain towards these positions, shaped (positions, sites, sectors)."""
        azimuth_rad, elevation_rad = directions_rad(positions_m[:, None, None] - self.positions_m[:, None])
        element_db = self._element_gain_db(azimuth_rad - self.bearings_rad, elevation_rad)
        return element_db + self._column_gain_db(elevation_rad)

    def own_antenna_gains_db(self, positions_m: Real) -> Real:
        """The gain of one antenna of node k's array. In a planar array it is one element, and otherwise a column."""
        azimuth_rad, elevation_rad = directions_rad(positions_m - self.positions_m[0])
        column_db = 0.0 if self._array_has_rows else self._column_gain_db(elevation_rad)
        return self._element_gain_db(azimuth_rad, elevation_rad) + column_db

    def gains_beyond_array_db(self, positions_m: Real) -> Real:
        """The part of that which node k's channels lack, since the table `array` does not describe it."""
        in_channels_db: Real | float = 0.0
        if self._array_has_pattern:
            in_channels_db = self._element_gain_db(*directions_rad(positions_m - self.positions_m[0]))
        return self.own_antenna_gains_db(positions_m) - in_channels_db
