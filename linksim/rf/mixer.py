"""Oscillators and IQ mixers, in complex baseband."""

import functools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.phasor import phasors, tone_turns
from linksim.dsp.units import from_db
from linksim.rf.phase_noise import PhaseNoise


@dataclass(frozen=True)
class Oscillator:
    """A carrier's offset, in cycles per sample, and its phase noise."""

    offset: Fraction = Fraction(0)
    phase_noise: PhaseNoise | None = None

    def carrier(self, first: int, count: int) -> Complex | None:
        """exp(j phase) at samples `first` onwards, or None for an ideal oscillator."""
        if not self.offset and self.phase_noise is None:
            return None
        turns = tone_turns(self.offset, first, count)
        if self.phase_noise is not None:
            turns += self.phase_noise.radians(first, count) / (2 * np.pi)
        return phasors(turns)


@dataclass(frozen=True)
class Mixer:
    """Adds an image, x + v conj(x), with v = (1 - g exp(j phi)) / (1 + g exp(j phi)) for imbalances g and phi."""

    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0

    @property
    def image_gain(self) -> complex:
        imbalance = from_db(self.iq_gain_db / 2) * np.exp(1j * np.radians(self.iq_phase_deg))
        return complex((1 - imbalance) / (1 + imbalance))

    @functools.cached_property
    def image_ratio(self) -> float:
        """The mean-power model: the image's power against the signal's."""
        return abs(self.image_gain) ** 2

    def _with_image(self, samples: Samples) -> Samples:
        if not (self.iq_gain_db or self.iq_phase_deg):
            return samples
        output = samples.conj()
        output *= self.image_gain
        output += samples
        return output

    def up(self, samples: Samples, carrier: Complex | None, leakage: Complex | None = None) -> Samples:
        """`leakage` is the amplitude of the carrier that each chain lets through."""
        samples = self._with_image(samples)
        if leakage is not None:
            samples = samples + leakage[:, None]
        return samples if carrier is None else samples * carrier

    def down(self, samples: Samples, carrier: Complex | None) -> Samples:
        return self._with_image(samples if carrier is None else samples * carrier.conj())
