"""Radar targets: echoes of a node's own signal, each with a direction, a delay and a Doppler shift."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.channel.antennas import AntennaArray
from linksim.channel.path_loss import SPEED_OF_LIGHT_M_S
from linksim.channel.paths import Channel
from linksim.channel.settings import Fluctuation, TargetSettings
from linksim.dsp.fir import DelayLine, FractionalDelay
from linksim.dsp.phasor import rotated
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import from_db

SWERLING_SHAPES = {"swerling-1": 1, "swerling-3": 2}
"""The shape m of a fluctuating RCS, which is Gamma(m, mean / m) (Swerling, IRE Trans. IT 6, 1960)."""


class Target(NamedTuple):
    """A monostatic point target. `gain` is its echo's mean power gain between isotropic antennas."""

    delay_s: float
    doppler_hz: float
    azimuth_rad: float
    gain: float
    fluctuation: Fluctuation

    @classmethod
    def of(cls, settings: TargetSettings, carrier_hz: float) -> "Target":
        """The radar equation: gain = lambda^2 RCS / ((4 pi)^3 R^4), delay = 2 R / c, Doppler shift = 2 v / lambda."""
        wavelength_m = SPEED_OF_LIGHT_M_S / carrier_hz
        return cls(
            2 * settings.range_m / SPEED_OF_LIGHT_M_S,
            2 * settings.speed_m_s / wavelength_m,
            math.radians(settings.azimuth_deg),
            wavelength_m**2 * from_db(settings.rcs_dbsm) / ((4 * math.pi) ** 3 * settings.range_m**4),
            settings.fluctuation,
        )


@dataclass(frozen=True, eq=False)
class TargetEchoes:
    """One draw of the targets' echoes, between antennas or between RF chains.

    An echo's gain matrix is the outer product of its rows in `arriving` and `leaving`.
    """

    targets: tuple[Target, ...]
    rcs_ratios: Real
    """Each target's radar cross-section (RCS) in this draw, over its mean."""
    leaving: Complex
    arriving: Complex

    def scaled(self, tx_gains: Complex | float, rx_gains: Complex | float) -> "TargetEchoes":
        """The same echoes with a gain for each TX antenna and for each RX antenna."""
        return replace(self, leaving=self.leaving * tx_gains, arriving=self.arriving * rx_gains)

    def behind(self, rx_beams: Complex, tx_beams: Complex) -> "TargetEchoes":
        """The effective echoes U^H H V between the RF chains, for beams shaped (chains, antennas per chain)."""
        leaving = through_beams(self.leaving, tx_beams)
        return replace(self, leaving=leaving, arriving=through_beams(self.arriving, rx_beams.conj()))

    @property
    def channel(self) -> Channel:
        """The echoes as the paths of a channel."""
        delays_s = np.array([target.delay_s for target in self.targets])
        dopplers_hz = np.array([target.doppler_hz for target in self.targets])
        return Channel(self.arriving[:, :, None] * self.leaving[:, None, :], delays_s, 2j * np.pi * dopplers_hz)


def through_beams(by_antenna: Complex, weights: Complex) -> Complex:
    """Analog beamforming: sum_a w[c, a] g[d, c, a], for gains shaped (directions, antennas) and chains c."""
    return np.einsum("dca,ca->dc", by_antenna.reshape(len(by_antenna), *weights.shape), weights)


def draw_echoes(
    seeds: Seeds, targets: tuple[Target, ...], tx_array: AntennaArray, rx_array: AntennaArray
) -> TargetEchoes:
    """One drop's echoes. Each has a uniform phase, a Swerling RCS, and equal angles of departure and arrival."""
    rcs_ratios = np.ones(len(targets))
    amplitudes = np.zeros(len(targets), complex)
    for number, target in enumerate(targets):
        generator = seeds.generator(Draw.TARGET.format(number))
        phasor = np.exp(2j * np.pi * generator.random())
        if (shape := SWERLING_SHAPES.get(target.fluctuation)) is not None:
            rcs_ratios[number] = generator.gamma(shape, 1 / shape)
        amplitudes[number] = phasor * math.sqrt(target.gain * rcs_ratios[number])
    azimuths_rad = np.array([target.azimuth_rad for target in targets])
    elevations_rad = np.zeros(len(targets))
    arriving = amplitudes[:, None] * rx_array.near_response(azimuths_rad, elevations_rad)
    return TargetEchoes(targets, rcs_ratios, tx_array.near_response(azimuths_rad, elevations_rad), arriving)


class EchoPaths:
    """y[n] = sum_t a_t exp(j 2 pi f_t n) b_t^T x[n - delay_t], with the latency of every channel.

    Each echo has rank one, so this costs far less than a filter whose taps all vary with time.
    """

    def __init__(self, echoes: TargetEchoes, sample_rate_hz: float) -> None:
        self._echoes = echoes
        delays = [target.delay_s * sample_rate_hz for target in echoes.targets]
        self._delays = [FractionalDelay(delay) for delay in delays]
        self._lines = [DelayLine(1, delay.memory) for delay in self._delays]
        self._dopplers = [target.doppler_hz / sample_rate_hz for target in echoes.targets]

    def skip(self, count: int) -> None:
        """Advance the delay lines by `count` samples of silence."""
        for line in self._lines:
            line.extend(np.zeros((1, min(count, line.memory)), complex))

    def __call__(self, samples: Samples, first: int) -> Samples:
        """The echoes of a block whose first sample has the number `first`."""
        rows = []
        for mix, delay, line, doppler in zip(self._echoes.leaving @ samples, self._delays, self._lines, self._dopplers):
            delayed = delay(line.extend(mix[None]), line.memory, len(mix))
            rows.append(rotated(delayed, doppler, first)[0])
        return self._echoes.arriving.T @ np.array(rows)
