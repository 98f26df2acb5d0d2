"""Directions as a radar sees them: the gain that each azimuth has at each RX chain and from each stream."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.channel.antennas import AntennaArray
from linksim.channel.targets import through_beams
from linksim.dsp.seeds import complex_normal

_AZIMUTHS_PER_ANTENNA = 8
_AZIMUTHS_AT_ONCE = 512
_LIKE_BEAMS = 0.95
"""Directions whose gains correlate as well as this need only one beam."""
_CLOSE_MATCH = 0.9
_MOST_LOBES = 16
_SLOPE_STEP_RAD = 1e-6
_DRAWS = 1000


def _unit_rows(vectors: Complex) -> Complex:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def _unlike(beams: Complex) -> list[Complex]:
    """The first beam, and each later one that differs enough from the last that was kept."""
    kept = [beams[0]]
    for beam in beams[1:]:
        if abs(np.vdot(kept[-1], beam)) ** 2 < _LIKE_BEAMS:
            kept.append(beam)
    return kept


class Sector(NamedTuple):
    """The azimuths from `low_rad` to `high_rad`."""

    low_rad: float
    high_rad: float

    def holds(self, azimuth_rad: float) -> bool:
        """Whether it holds this azimuth."""
        return self.low_rad <= azimuth_rad <= self.high_rad

    def spread(self, count: int) -> Real:
        """So many azimuths from edge to edge, even in their sines as an array's beams are. One lies in the middle."""
        low, high = map(math.sin, self)
        return np.arcsin(np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2]))

    @property
    def front_share(self) -> float:
        """Its share of the beams that an array has in front of it."""
        return (math.sin(self.high_rad) - math.sin(self.low_rad)) / 2


@dataclass(frozen=True, eq=False)
class ArrayManifold:
    """A node's arrays behind its beams, as the node takes them to be. `mixing` leads from the streams to the chains."""

    tx_array: AntennaArray
    rx_array: AntennaArray
    tx_beams: Complex
    rx_beams: Complex
    mixing: Complex
    sector: Sector

    def gains(self, azimuths_rad: Real) -> Complex:
        """The gains of an echo from each azimuth, shaped (azimuths, RX chains, streams)."""
        level = np.zeros(len(azimuths_rad))
        leaving = through_beams(self.tx_array.near_response(azimuths_rad, level), self.tx_beams) @ self.mixing
        arriving = through_beams(self.rx_array.near_response(azimuths_rad, level), self.rx_beams.conj())
        return arriving[:, :, None] * leaving[:, None, :]

    def beam_gain(self, azimuth_rad: float) -> float:
        """What the beams gain out and back, against one antenna that sends and one antenna at each RX chain."""
        azimuths_rad = np.array([azimuth_rad])
        elements = self.tx_array.element_gain(azimuths_rad) * self.rx_array.element_gain(azimuths_rad)
        unsteered = len(self.rx_beams) * np.sum(np.abs(self.mixing * elements) ** 2)
        return float(np.sum(np.abs(self.gains(azimuths_rad)) ** 2) / unsteered) if unsteered else 0.0

    @property
    def finds_angles(self) -> bool:
        """Whether it has two values to compare. One RX chain and one stream give only one."""
        return len(self.rx_beams) * self.mixing.shape[1] > 1

    @property
    def _scan_count(self) -> int:
        return _AZIMUTHS_PER_ANTENNA * (self.tx_array.antennas + self.rx_array.antennas) if self.finds_angles else 1

    def _many_gains(self, azimuths_rad: Real) -> Complex:
        parts = np.array_split(azimuths_rad, math.ceil(len(azimuths_rad) / _AZIMUTHS_AT_ONCE))
        return np.concatenate([self.gains(part) for part in parts])

    @functools.cached_property
    def scan(self) -> tuple[Real, Complex]:
        """Azimuths over all that lies in front, far closer than the arrays resolve, and their gains."""
        azimuths_rad = np.arcsin((2 * np.arange(self._scan_count) + 1) / self._scan_count - 1)
        return azimuths_rad, self._many_gains(azimuths_rad)

    @functools.cached_property
    def sector_gains(self) -> Complex:
        """The gains of an odd number of azimuths across the sector, which lie as closely."""
        each_side = math.ceil(self._scan_count * self.sector.front_share / 2)
        return self._many_gains(self.sector.spread(2 * each_side + 1))


class Steering:
    """The beams with which a radar looks, behind the matrix `white` that whitens its noise between the RX chains."""

    def __init__(self, manifold: ArrayManifold, white: Complex) -> None:
        self._manifold = manifold
        self._white = white

    def _whitened(self, gains: Complex) -> Complex:
        return (self._white @ gains).reshape(len(gains), -1)

    @functools.cached_property
    def _scan(self) -> Complex:
        return self._whitened(self._manifold.scan[1])

    def _vectors(self, *azimuths_rad: float) -> Complex:
        return self._whitened(self._manifold.gains(np.array(azimuths_rad)))

    def towards(self, azimuth_rad: float) -> Complex:
        """The beam for one azimuth, with a norm of 1."""
        return _unit_rows(self._vectors(azimuth_rad))[0]

    @functools.cached_property
    def beams(self) -> Complex:
        """The few beams that the detector tries across its sector, one to a row.

        Between two of them an echo loses under 0.1 dB. They are picked from the middle outwards, to favour no side.
        """
        if not self._manifold.finds_angles:
            return np.ones((1, 1), complex)
        every = _unit_rows(self._whitened(self._manifold.sector_gains))
        middle = len(every) // 2
        return np.array([*_unlike(every[middle::-1])[:0:-1], *_unlike(every[middle:])])

    def azimuth_rad(self, values: Complex) -> float:
        """The likeliest azimuth of an echo with these whitened `values`, whose noise is 1; or NaN if none can be told.

        Where several lobes match alike, it is the one in which the beams are strongest. It may lie outside the sector,
        since a strong echo from there passes the detector too.
        """
        if not self._manifold.finds_angles:
            return math.nan
        matches = np.abs(_unit_rows(self._scan).conj() @ values.reshape(-1)) ** 2
        padded = np.r_[0, matches, 0]
        is_lobe = (matches >= padded[:-2]) & (matches >= padded[2:]) & (matches >= _CLOSE_MATCH * matches.max())
        powers = np.linalg.norm(self._scan, axis=1) ** 2 + 1e-300
        lobes = sorted(np.flatnonzero(is_lobe), key=lambda place: (place != matches.argmax(), -powers[place]))
        edges_rad = np.r_[-np.pi / 2, self._manifold.scan[0], np.pi / 2]

        def mismatch(azimuth_rad: float) -> float:
            return -float(abs(np.vdot(self.towards(azimuth_rad), values)) ** 2)

        options = []
        for place in lobes[:_MOST_LOBES]:
            bounds = edges_rad[place], edges_rad[place + 2]
            best = scipy.optimize.minimize_scalar(mismatch, bounds=bounds, options={"xatol": 1e-8})
            options.append((best.fun - math.log(powers[place]), float(best.x)))
        return min(options)[1]

    def phase_slope_rad2(self, azimuth_rad: float) -> float:
        """The square of how fast the beam turns with the azimuth, apart from a common gain."""
        before, after = _unit_rows(self._vectors(azimuth_rad - _SLOPE_STEP_RAD, azimuth_rad + _SLOPE_STEP_RAD))
        across = after - before * np.vdot(before, after)
        return float(np.vdot(across, across).real) / (2 * _SLOPE_STEP_RAD) ** 2


def independent_beams(beams: Complex, false_alarm_ratio: float) -> float:
    """How many times as often noise passes a threshold in any of the `beams` as in one, at this ratio for any.

    Noise is drawn given that it passes in one beam, and each draw counts as 1 over the beams in which it then passes
    (Owen, Maximov and Chertkov, Electronic Journal of Statistics 13, 2019).
    """
    if len(beams) == 1:
        return 1.0
    generator = np.random.default_rng(0)
    chosen = beams[np.arange(_DRAWS) * len(beams) // _DRAWS]
    noise = complex_normal(generator, chosen.shape)
    across = (noise - chosen * np.vecdot(chosen, noise)[:, None]) @ beams.conj().T
    along = chosen @ beams.conj().T
    excess = generator.exponential(size=(_DRAWS, 1))
    count = 1.0
    for _ in range(2):
        threshold = math.log(count / false_alarm_ratio)
        passing = np.sum(np.abs(across + along * np.sqrt(threshold + excess)) ** 2 >= threshold, axis=1)
        count = len(beams) * float(np.mean(1 / np.maximum(passing, 1)))
    return count
