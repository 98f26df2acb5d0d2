"""Oscillators and IQ mixers, in complex baseband."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.compiled import kernel
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.phasor import tone
from linksim.dsp.units import from_db
from linksim.rf.phase_noise import PhaseNoise


@kernel
def _up(samples: Complex, image_gain: complex, leakage: complex, carrier: Complex, output: Complex) -> None:
    for index in range(samples.size):
        output[index] = (samples[index] + image_gain * samples[index].conjugate() + leakage) * carrier[index]


@kernel
def _down(samples: Complex, image_gain: complex, _leakage: complex, carrier: Complex, output: Complex) -> None:
    for index in range(samples.size):
        turned = samples[index] * carrier[index].conjugate()
        output[index] = turned + image_gain * turned.conjugate()


@dataclass
class Oscillator:
    """A carrier's offset, in cycles per sample, and its phase noise."""

    offset: Fraction = Fraction(0)
    phase_noise: PhaseNoise | None = None
    _latest: tuple[int, Complex] = field(default=(0, np.zeros(0, complex)), init=False, repr=False)

    def carrier(self, first: int, count: int) -> Complex | None:
        """exp(j phase) at samples `first` onwards, or None for an ideal oscillator."""
        if not self.offset and self.phase_noise is None:
            return None
        start, kept = self._latest
        if not start <= first <= start + len(kept) - count:
            # A node's receiver and its meters ask for nearly what its transmitter has just had.
            start, longer = first - LATENCY_SAMPLES, count + LATENCY_SAMPLES
            radians = np.zeros(longer) if self.phase_noise is None else self.phase_noise.radians(start, longer)
            self._latest = start, kept = start, tone(self.offset, start, radians)
        return kept[first - start : first - start + count]


@dataclass(frozen=True)
class Mixer:
    """Adds an image, x + v conj(x), with v = (1 - g exp(j phi)) / (1 + g exp(j phi)) for imbalances g and phi."""

    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0

    @functools.cached_property
    def image_gain(self) -> complex:
        imbalance = from_db(self.iq_gain_db / 2) * np.exp(1j * np.radians(self.iq_phase_deg))
        return complex((1 - imbalance) / (1 + imbalance))

    @functools.cached_property
    def image_ratio(self) -> float:
        """The mean-power model: the image's power against the signal's."""
        return abs(self.image_gain) ** 2

    def _mixed(self, samples: Samples, carrier: Complex | None, leakage: Complex | None, loop: Callable) -> Samples:
        if carrier is None and leakage is None and not self.image_ratio:
            return samples
        samples = np.ascontiguousarray(samples, np.complex128)
        output, turns = np.empty_like(samples), np.ones(samples.shape[1], complex) if carrier is None else carrier
        for chain, (row, result) in enumerate(zip(samples, output)):
            loop(row, self.image_gain, 0j if leakage is None else complex(leakage[chain]), turns, result)
        return output

    def up(self, samples: Samples, carrier: Complex | None, leakage: Complex | None = None) -> Samples:
        """`leakage` is the amplitude of the carrier that each chain lets through."""
        return self._mixed(samples, carrier, leakage, _up)

    def down(self, samples: Samples, carrier: Complex | None) -> Samples:
        return self._mixed(samples, carrier, None, _down)
