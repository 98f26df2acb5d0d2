"""The public converters, mixer and sources of noise."""

from __future__ import annotations

import itertools
import multiprocessing
import secrets
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from linksim.arrays import Samples
from linksim.blocks.checking import DECIBELS, SampleBlock, check_choice, check_number
from linksim.dsp.noise import add_noise
from linksim.dsp.phasor import phasors
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import from_db
from linksim.rf import mixer, phase_noise
from linksim.rf.converters import Quantiser
from linksim.rf.settings import MixerSettings

_UNSEEDED_BLOCKS = itertools.count()


@dataclass
class _RandomStream:
    """A block's seeds, and its position in the random stream."""

    seeds: Seeds
    used_samples: int = 0

    @classmethod
    def start(cls, seed: int | None) -> _RandomStream:
        """Unseeded blocks are numbered in order of creation, so that a script is reproducible."""
        check_number("seed", seed, 0, 2**53, whole=True, optional=True)
        if seed is not None:
            return cls(Seeds(int(seed)))
        # Worker processes would all count alike.
        scope = "" if multiprocessing.parent_process() is None else secrets.token_hex(8)
        return cls(Seeds(0, next(_UNSEEDED_BLOCKS)).within(Draw.UNSEEDED_BLOCK.format(scope)))

    def advance(self, count: int) -> int:
        """Consume `count` samples, and return the index of the first."""
        first = self.used_samples
        self.used_samples += count
        return first


@dataclass(frozen=True)
class Converter(SampleBlock):
    """A DAC or an ADC: a uniform mid-rise quantiser with 2^bits levels on each of I and Q, which clip separately.

    y = D (floor(x / D) + 1/2), limited to +-(A - D / 2), with the step D = 2 A / 2^bits (Bennett, 1948). The full scale
    A^2 is the power of the largest complex tone that does not clip.

    >>> Converter(bits=2, full_scale_dbm=0)([0.1 - 0.6j, 7 + 0.1j])
    array([0.25-0.75j, 0.75+0.25j])
    """

    bits: int
    full_scale_dbm: float

    def __post_init__(self) -> None:
        check_number("bits", self.bits, 1, 24, whole=True)
        check_number("full_scale_dbm", self.full_scale_dbm, *DECIBELS)

    def _apply(self, samples: Samples) -> Samples:
        return Quantiser(int(self.bits))(samples, from_db(self.full_scale_dbm)).samples


@dataclass(frozen=True)
class Mixer(SampleBlock):
    """An IQ mixer with IQ imbalance, local oscillator (LO) leakage and a carrier frequency offset.

    y = (x + v conj(x) + leakage) exp(j 2 pi offset n), where v = (1 - g exp(j phi)) / (1 + g exp(j phi)) for the
    amplitude ratio g and the phase error phi (Valkama, Renfors and Koivunen, IEEE Trans. Signal Process., 2001).
    The offset is in cycles per sample: hertz over the sample rate.

    >>> tone = np.exp(2j * np.pi * np.arange(8) / 8)
    >>> lines = abs(np.fft.fft(Mixer(iq_gain_db=1, iq_phase_deg=5)(tone)))
    >>> print(f"{20 * np.log10(lines[-1] / lines[1]):.2f} dB")
    -22.83 dB
    """

    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    lo_leakage_dbm: float | None = None
    offset_cycles_per_sample: float = 0.0

    def __post_init__(self) -> None:
        check_number("iq_gain_db", self.iq_gain_db, -6, 6)
        check_number("iq_phase_deg", self.iq_phase_deg, -45, 45)
        check_number("lo_leakage_dbm", self.lo_leakage_dbm, *DECIBELS, optional=True)
        check_number("offset_cycles_per_sample", self.offset_cycles_per_sample, -0.5, 0.5)

    def _apply(self, samples: Samples) -> Samples:
        offset = self.offset_cycles_per_sample
        leakage_dbm = self.lo_leakage_dbm
        return mixer.Mixer(self.iq_gain_db, self.iq_phase_deg).up(
            samples,
            phasors(offset * np.arange(samples.shape[1])) if offset else None,
            None if leakage_dbm is None else np.full(len(samples), from_db(leakage_dbm / 2)),
        )


@dataclass(frozen=True)
class PhaseNoise(SampleBlock):
    """An oscillator's phase noise, y = x exp(j phi(t)), common to all chains and continuous from call to call.

    `spectrum` is "wiener", with Var[phi(t + T) - phi(t)] = 2 pi `linewidth_hz` T for a carrier of that full 3 dB width
    (Demir, Mehrotra and Roychowdhury, IEEE Trans. Circuits Syst. I 47(5), 2000), or one of the pole-zero PSDs
    "tr38803", "tr38803-a" and "tr38803-b" (3GPP TR 38.803 and R1-163984), which scale with the square of `carrier_hz`.
    Blocks with one `seed` give the same phase, and blocks without any are independent.

    >>> turned = PhaseNoise(sample_rate_hz=1e6, linewidth_hz=100, seed=0)(np.ones(400_000))
    >>> print(f"{np.var(np.angle(turned[100:] / turned[:-100])):.2f} rad^2 in 100 us")  # 2 pi linewidth time
    0.06 rad^2 in 100 us
    """

    sample_rate_hz: float
    spectrum: str = "wiener"
    linewidth_hz: float = 100.0
    carrier_hz: float = 28e9
    seed: int | None = None
    _stream: _RandomStream = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_number("sample_rate_hz", self.sample_rate_hz, 1, 1e13)
        check_choice("spectrum", self.spectrum, ("wiener", *phase_noise.STANDARD_SPECTRA))
        check_number("linewidth_hz", self.linewidth_hz, 1e-9, 1e7)
        check_number("carrier_hz", self.carrier_hz, 1, 1e13)
        object.__setattr__(self, "_stream", _RandomStream.start(self.seed))

    def _apply(self, samples: Samples) -> Samples:
        settings: dict[str, Any] = {"phase_noise": self.spectrum, "linewidth_hz": self.linewidth_hz}
        spectrum = phase_noise.phase_spectrum(MixerSettings(**settings), self.carrier_hz)
        assert spectrum is not None
        noise = phase_noise.PhaseNoise(spectrum, float(self.sample_rate_hz), self._stream.seeds)
        radians = noise.radians(self._stream.advance(samples.shape[1]), samples.shape[1])
        return samples * phasors(radians / (2 * np.pi))


@dataclass(frozen=True)
class Noise(SampleBlock):
    """Additive white Gaussian noise (AWGN): y = x + n, with n ~ CN(0, P) per sample (Proakis and Salehi, 2008).

    P is `power_dbm`. The floor after a matched filter is lower by the oversampling: 6 dB at 4 samples a symbol. Chains
    and calls are independent. Blocks with one `seed` give the same noise, and blocks without any are independent.

    >>> print(f"{np.mean(abs(Noise(power_dbm=-20)(np.zeros(100_000))) ** 2):.3f} mW")
    0.010 mW
    """

    power_dbm: float
    seed: int | None = None
    _stream: _RandomStream = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_number("power_dbm", self.power_dbm, *DECIBELS)
        object.__setattr__(self, "_stream", _RandomStream.start(self.seed))

    def _apply(self, samples: Samples) -> Samples:
        first = self._stream.advance(samples.shape[1])
        add_noise(samples, from_db(self.power_dbm), self._stream.seeds.key(Draw.NOISE_BLOCK), first)
        return samples
