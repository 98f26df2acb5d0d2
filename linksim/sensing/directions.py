"""Direction of arrival (DoA): the virtual array's manifold, the detector's beams and the azimuth estimate."""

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

_AZIMUTHS_PER_ANTENNA = 8  # the oversampling of the scan grid
_CHUNK_AZIMUTHS = 512
_SAME_BEAM_CORRELATION = 0.95
"""Directions whose steering vectors have this squared correlation share one beam."""
_GRATING_LOBE_LEVEL = 0.9  # a lobe with this fraction of the highest peak may be the true one
_MAX_LOBES = 16
_SLOPE_STEP_RAD = 1e-6
_DRAWS = 1000


def _unit_rows(vectors: Complex) -> Complex:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def _decorrelated(beams: Complex) -> list[Complex]:
    """The first beam, and each later one that has decorrelated from the last one chosen."""
    chosen = [beams[0]]
    for beam in beams[1:]:
        if abs(np.vdot(chosen[-1], beam)) ** 2 < _SAME_BEAM_CORRELATION:
            chosen.append(beam)
    return chosen


class Sector(NamedTuple):
    """The azimuths from `low_rad` to `high_rad`."""

    low_rad: float
    high_rad: float

    def holds(self, azimuth_rad: float) -> bool:
        """Whether it contains this azimuth."""
        return self.low_rad <= azimuth_rad <= self.high_rad

    def spread(self, count: int) -> Real:
        """`count` azimuths from edge to edge, uniform in sin(azimuth) like DFT beams. A single one is centred."""
        low, high = map(math.sin, self)
        return np.arcsin(np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2]))

    @property
    def front_share(self) -> float:
        """Its fraction of the front half-space in sine space: (sin(high) - sin(low)) / 2."""
        return (math.sin(self.high_rad) - math.sin(self.low_rad)) / 2


@dataclass(frozen=True, eq=False)
class ArrayManifold:
    """The nominal response of the virtual array, RX chains x streams. `mixing` maps streams to TX chains."""

    tx_array: AntennaArray
    rx_array: AntennaArray
    tx_beams: Complex
    rx_beams: Complex
    mixing: Complex
    sector: Sector

    def gains(self, azimuths_rad: Real) -> Complex:
        """A(azimuth) = U^H a_rx a_tx^T V mixing, shaped (azimuths, RX chains, streams)."""
        elevations_rad = np.zeros(len(azimuths_rad))
        tx_gains = through_beams(self.tx_array.near_response(azimuths_rad, elevations_rad), self.tx_beams) @ self.mixing
        rx_gains = through_beams(self.rx_array.near_response(azimuths_rad, elevations_rad), self.rx_beams.conj())
        return rx_gains[:, :, None] * tx_gains[:, None, :]

    def beam_gain(self, azimuth_rad: float) -> float:
        """The two-way beamforming gain, against one antenna that sends and one antenna at each RX chain."""
        azimuths_rad = np.array([azimuth_rad])
        elements = self.tx_array.element_gain(azimuths_rad) * self.rx_array.element_gain(azimuths_rad)
        unsteered = len(self.rx_beams) * np.sum(np.abs(self.mixing * elements) ** 2)
        return float(np.sum(np.abs(self.gains(azimuths_rad)) ** 2) / unsteered) if unsteered else 0.0

    @property
    def finds_angles(self) -> bool:
        """Whether the virtual array has the two or more elements that a DoA estimate needs."""
        return len(self.rx_beams) * self.mixing.shape[1] > 1

    @property
    def _scan_count(self) -> int:
        return _AZIMUTHS_PER_ANTENNA * (self.tx_array.antennas + self.rx_array.antennas) if self.finds_angles else 1

    def _many_gains(self, azimuths_rad: Real) -> Complex:
        chunks = np.array_split(azimuths_rad, math.ceil(len(azimuths_rad) / _CHUNK_AZIMUTHS))
        return np.concatenate([self.gains(chunk) for chunk in chunks])

    @functools.cached_property
    def scan(self) -> tuple[Real, Complex]:
        """An oversampled grid of azimuths over the front half-space, and their gains."""
        azimuths_rad = np.arcsin((2 * np.arange(self._scan_count) + 1) / self._scan_count - 1)
        return azimuths_rad, self._many_gains(azimuths_rad)

    @functools.cached_property
    def sector_gains(self) -> Complex:
        """The gains of an odd number of azimuths across the sector, at the same spacing."""
        each_side = math.ceil(self._scan_count * self.sector.front_share / 2)
        return self._many_gains(self.sector.spread(2 * each_side + 1))


class Steering:
    """Whitened matched beams w = W a / |W a|, for the matrix W = `white` that whitens the RX chains' noise."""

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
        """The unit-norm beam for one azimuth."""
        return _unit_rows(self._vectors(azimuth_rad))[0]

    @functools.cached_property
    def beams(self) -> Complex:
        """The detector's beam bank across its sector, one beam to a row.

        The straddle loss between two beams is under 0.1 dB. They are picked from the middle outwards, for symmetry.
        """
        if not self._manifold.finds_angles:
            return np.ones((1, 1), complex)
        dense = _unit_rows(self._whitened(self._manifold.sector_gains))
        middle = len(dense) // 2
        return np.array([*_decorrelated(dense[middle::-1])[:0:-1], *_decorrelated(dense[middle:])])

    def azimuth_rad(self, values: Complex) -> float:
        """The maximum-likelihood DoA, argmax |w^H values|^2 in unit noise (Van Trees, 2002); or NaN with one channel.

        Grating lobes are resolved by a prior proportional to the beams' gain. The result may lie outside the sector,
        since a strong echo from there passes the detector too.
        """
        if not self._manifold.finds_angles:
            return math.nan
        spectrum = np.abs(_unit_rows(self._scan).conj() @ values.reshape(-1)) ** 2
        padded = np.r_[0, spectrum, 0]
        is_lobe = (
            (spectrum >= padded[:-2]) & (spectrum >= padded[2:]) & (spectrum >= _GRATING_LOBE_LEVEL * spectrum.max())
        )
        powers = np.linalg.norm(self._scan, axis=1) ** 2 + 1e-300
        lobes = sorted(np.flatnonzero(is_lobe), key=lambda index: (index != spectrum.argmax(), -powers[index]))
        edges_rad = np.r_[-np.pi / 2, self._manifold.scan[0], np.pi / 2]

        def mismatch(azimuth_rad: float) -> float:
            return -float(abs(np.vdot(self.towards(azimuth_rad), values)) ** 2)

        options = []
        for index in lobes[:_MAX_LOBES]:
            bounds = edges_rad[index], edges_rad[index + 2]
            best = scipy.optimize.minimize_scalar(mismatch, bounds=bounds, options={"xatol": 1e-8})
            options.append((best.fun - math.log(powers[index]), float(best.x)))
        return min(options)[1]

    def phase_slope_rad2(self, azimuth_rad: float) -> float:
        """|(I - w w^H) dw / d azimuth|^2: the azimuth's Fisher information is 2 SNR times this."""
        before, after = _unit_rows(self._vectors(azimuth_rad - _SLOPE_STEP_RAD, azimuth_rad + _SLOPE_STEP_RAD))
        orthogonal = after - before * np.vdot(before, after)
        return float(np.vdot(orthogonal, orthogonal).real) / (2 * _SLOPE_STEP_RAD) ** 2


def independent_beams(beams: Complex, false_alarm_ratio: float) -> float:
    """The effective number of independent `beams`: the Pfa of their maximum over that of one beam.

    It is importance sampling of a union of events. Noise is drawn given an alarm in one beam, and each draw has the
    weight 1 / (beams in alarm) (Owen, Maximov and Chertkov, Electronic Journal of Statistics 13, 2019).
    """
    if len(beams) == 1:
        return 1.0
    generator = np.random.default_rng(0)
    chosen = beams[np.arange(_DRAWS) * len(beams) // _DRAWS]
    noise = complex_normal(generator, chosen.shape)
    orthogonal = (noise - chosen * np.vecdot(chosen, noise)[:, None]) @ beams.conj().T
    along = chosen @ beams.conj().T
    excess = generator.exponential(size=(_DRAWS, 1))
    count = 1.0
    for _ in range(2):
        threshold = math.log(count / false_alarm_ratio)
        passing = np.sum(np.abs(orthogonal + along * np.sqrt(threshold + excess)) ** 2 >= threshold, axis=1)
        count = len(beams) * float(np.mean(1 / np.maximum(passing, 1)))
    return count
