"""Oscillators and IQ mixers, in complex baseband."""

import functools
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.compiled import kernel
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.phasor import tone
from linksim.dsp.units import from_db
from linksim.rf.phase_noise import PhaseNoise

_BATCH = 1024  # carrier samples, which stay in the cache from one chain to the next


@kernel
def _up(samples: Samples, image_gain: complex, leakage: Complex, carrier: Complex, output: Samples) -> None:
    for start in range(0, carrier.size, _BATCH):
        phasors = carrier[start : start + _BATCH]
        for chain in range(len(samples)):
            batch = samples[chain, start:]
            result = output[chain, start:]
            leaked = leakage[chain]
            for index in range(phasors.size):
                result[index] = (batch[index] + image_gain * batch[index].conjugate() + leaked) * phasors[index]


@kernel
def _down(samples: Samples, image_gain: complex, carrier: Complex, output: Samples) -> None:
    for start in range(0, carrier.size, _BATCH):
        phasors = carrier[start : start + _BATCH]
        for chain in range(len(samples)):
            batch = samples[chain, start:]
            result = output[chain, start:]
            for index in range(phasors.size):
                mixed = batch[index] * phasors[index].conjugate()
                result[index] = mixed + image_gain * mixed.conjugate()


def _carrier_or_ones(carrier: Complex | None, samples: Samples) -> Complex:
    return np.ones(samples.shape[1], complex) if carrier is None else carrier


@dataclass
class Oscillator:
    """A local oscillator (LO), with its carrier frequency offset (CFO) in cycles per sample and its phase noise."""

    normalised_cfo: Fraction = Fraction(0)
    phase_noise: PhaseNoise | None = None
    _cache: tuple[int, Complex] = field(default=(0, np.zeros(0, complex)), init=False, repr=False)

    def carrier(self, first: int, count: int) -> Complex | None:
        """exp(j (2 pi cfo n + phase_noise[n])) for `count` samples from n = `first`, or None if it is ideal."""
        if not self.normalised_cfo and self.phase_noise is None:
            return None
        start, cached = self._cache
        if not start <= first <= start + len(cached) - count:
            # A node's receiver and its meters ask for nearly what its transmitter has just had.
            start = first - LATENCY_SAMPLES
            longer = count + LATENCY_SAMPLES
            radians = np.zeros(longer) if self.phase_noise is None else self.phase_noise.radians(start, longer)
            cached = tone(self.normalised_cfo, start, radians)
            self._cache = start, cached
        return cached[first - start : first - start + count]


@dataclass(frozen=True)
class Mixer:
    """An IQ mixer with frequency-flat imbalance: x + v conj(x) (Valkama, Renfors and Koivunen, 2001).

    v = (1 - g exp(j phi)) / (1 + g exp(j phi)), for the amplitude ratio g and the phase error phi.
    """

    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0

    @functools.cached_property
    def image_gain(self) -> complex:
        """The image's complex gain v."""
        imbalance = from_db(self.iq_gain_db / 2) * np.exp(1j * np.radians(self.iq_phase_deg))
        return complex((1 - imbalance) / (1 + imbalance))

    @functools.cached_property
    def image_ratio(self) -> float:
        """|v|^2, the inverse of the image rejection ratio (IRR)."""
        return abs(self.image_gain) ** 2

    def up(self, samples: Samples, carrier: Complex | None, leakage: Complex | None = None) -> Samples:
        """Up-conversion: (x + v conj(x) + leakage) carrier, with each chain's LO `leakage` as an amplitude."""
        if carrier is None and leakage is None and not self.image_ratio:
            return samples
        leaked = np.zeros(len(samples), complex) if leakage is None else np.asarray(leakage, complex)
        output = np.empty(samples.shape, complex)
        _up(np.ascontiguousarray(samples, complex), self.image_gain, leaked, _carrier_or_ones(carrier, samples), output)
        return output

    def down(self, samples: Samples, carrier: Complex | None) -> Samples:
        """Down-conversion: z + v conj(z), with z = x conj(carrier)."""
        if carrier is None and not self.image_ratio:
            return samples
        output = np.empty(samples.shape, complex)
        _down(np.ascontiguousarray(samples, complex), self.image_gain, _carrier_or_ones(carrier, samples), output)
        return output
