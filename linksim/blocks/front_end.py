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
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db
from linksim.rf import mixer, phase_noise
from linksim.rf.converters import Quantiser
from linksim.rf.settings import MixerSettings

_UNSEEDED_BLOCKS = itertools.count()


@dataclass
class _RandomStream:
    """Where a block's random values come from, and how many samples it has used."""

    seeds: Seeds
    used_samples: int = 0

    @classmethod
    def start(cls, seed: int | None) -> _RandomStream:
        """Blocks without a seed are numbered as they are made, so a script repeats itself."""
        check_number("seed", seed, 0, 2**53, whole=True, optional=True)
        if seed is not None:
            return cls(Seeds(int(seed)))
        # Worker processes would all count alike.
        scope = "" if multiprocessing.parent_process() is None else secrets.token_hex(8)
        return cls(Seeds(0, next(_UNSEEDED_BLOCKS), f"unseeded {scope}/"))

    def advance(self, count: int) -> int:
        """The number of the first of the next `count` samples."""
        first = self.used_samples
        self.used_samples += count
        return first


@dataclass(frozen=True)
class Converter(SampleBlock):
    """A DAC or an ADC: 2^bits levels on each of I and Q, with none at zero, which clip separately.

    The full scale is the power of the largest complex tone that does not clip.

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
    """An IQ mixer, which adds an image and leaks its carrier, and whose carrier may be off.

    y = (x + v conj(x) + leakage) exp(j 2 pi offset n), where v = (1 - g exp(j phi)) / (1 + g exp(j phi)) for the
    imbalances g and phi. The offset is in cycles per sample: hertz over the sample rate.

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
    """An oscillator's phase noise, which all chains share. Each call goes on where the last one ended.

    Blocks with one `seed` give the same phase, and blocks without any are independent.

    `spectrum` is "wiener", whose carrier has a full 3 dB width of `linewidth_hz`, or one of "tr38803", "tr38803-a" and
    "tr38803-b", which scale with `carrier_hz`.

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
    """White Gaussian noise of `power_dbm` in each sample, independent between chains and between calls.

    Blocks with one `seed` give the same noise, and blocks without any are independent.
    A floor after the matched filter is this power less the oversampling: 6 dB at 4 samples a symbol.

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
        add_noise(samples, from_db(self.power_dbm), self._stream.seeds.key("noise block"), first)
        return samples
