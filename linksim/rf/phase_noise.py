"""Phase noise of any PSD, as a pure function of the sample number (our multirate synthesis).

A PSD spans too many decades for one filter. It is split into bands a factor of 8 apart; each is filtered white noise
at its own sample rate, interpolated into the band above. This gives the random access that a shared oscillator, idle
time and block-size independence all need.
"""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Real
from linksim.compiled import kernel
from linksim.dsp.noise import real_noise
from linksim.dsp.real_filter import CHUNK_SAMPLES, MEMORY_SAMPLES, RealFilter
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import from_db
from linksim.rf.settings import MixerSettings

MIN_OFFSET_HZ = 10.0
"""The PSD is flat below this offset, where phase noise acts only as a small CFO."""

_RATIO = 8
_CACHED_CHUNKS = 256  # 8 MB
_HALF_LENGTH = MEMORY_SAMPLES // 2
_CROSSOVER = (0.012, 0.042)  # cycles per sample of the upper band
_INTERPOLATOR_HALF = 8
_times = np.arange(-_INTERPOLATOR_HALF * _RATIO, _INTERPOLATOR_HALF * _RATIO + 1) / _RATIO
_INTERPOLATOR_TAPS = np.sinc(_times) * np.kaiser(len(_times), 8.0)
# Each phase passes a constant exactly, or the large slow bands would leave tones in the fast ones.
_phases = np.arange(len(_times)) % _RATIO
_INTERPOLATOR_TAPS /= np.bincount(_phases, _INTERPOLATOR_TAPS)[_phases]
_POLYPHASE = np.ascontiguousarray(np.pad(_INTERPOLATOR_TAPS, (0, _RATIO - 1)).reshape(-1, _RATIO)[::-1])

# Carrier, level in dBc/Hz, poles and zeros, as MathWorks' examples give them. The first is from 3GPP TR 38.803, and the
# other two from 3GPP's R1-163984.
STANDARD_SPECTRA = {
    "tr38803": (29.55e9, 32.0, ((1.0, 3.3), (1.6e6, 3.3), (30e6, 1.0)), ((3e3, 2.37), (550e3, 2.7), (280e6, 2.53))),
    "tr38803-a": (30e9, -79.4, ((0.1e6, 2.0), (0.2e6, 2.0), (8e6, 2.0)), ((1.8e6, 2.0), (2.2e6, 2.0), (40e6, 2.0))),
    "tr38803-b": (60e9, -70.0, ((5e3, 2.0), (0.4e6, 2.0), (0.6e6, 2.0)), ((20e3, 2.0), (6e6, 2.0), (10e6, 2.0))),
}


@dataclass(frozen=True)
class PhaseSpectrum:
    """A pole-zero spectrum of phase noise, two-sided and in rad^2/Hz.

    L(f) = level prod(1 + (f / zero)^a) / prod(1 + (f / pole)^b), as in 3GPP TR 38.803. Corners are (Hz, exponent).
    """

    level: float
    poles: tuple[tuple[float, float], ...]
    zeros: tuple[tuple[float, float], ...] = ()

    def __call__(self, frequency_hz: Real) -> Real:
        """The PSD L(f) at these offsets from the carrier."""
        frequency = np.maximum(np.abs(frequency_hz), MIN_OFFSET_HZ)
        density = np.full(frequency.shape, self.level)
        for corners, sign in ((self.zeros, 1), (self.poles, -1)):
            for corner_hz, exponent in corners:
                density *= (1 + (frequency / corner_hz) ** exponent) ** sign
        return density

    def change_variance(self, lags_s: Real, highest_hz: float) -> Real:
        """The structure function Var[phi(t + lag) - phi(t)] = 8 int L(f) sin^2(pi f lag) df, up to `highest_hz`."""
        return _change_variance(self, np.asarray(lags_s, float).tobytes(), highest_hz).reshape(np.shape(lags_s)).copy()


@functools.lru_cache(maxsize=64)
def _change_variance(spectrum: PhaseSpectrum, lags_s: bytes, highest_hz: float) -> Real:
    """Cached, since a design asks for the same lags thousands of times."""
    frequencies, masses = phase_masses(spectrum, highest_hz)
    return 4 * np.sin(np.pi * np.multiply.outer(np.frombuffer(lags_s), frequencies)) ** 2 @ masses


@functools.lru_cache(maxsize=8)
def phase_masses(spectrum: PhaseSpectrum, highest_hz: float) -> tuple[Real, Real]:
    """A quadrature of the PSD up to `highest_hz`: log-spaced frequencies f, and the variances 2 L(f) df."""
    edges = np.geomspace(1.0, highest_hz, 400)
    centres = np.sqrt(edges[1:] * edges[:-1])
    return centres, 2 * spectrum(centres) * np.diff(edges)


def _corners(frequencies_hz: tuple[float, ...], exponents: tuple[float, ...]) -> tuple[tuple[float, float], ...]:
    return tuple(zip(frequencies_hz, exponents or (2.0,) * len(frequencies_hz)))


def phase_spectrum(settings: MixerSettings, carrier_hz: float) -> PhaseSpectrum | None:
    """The PSD that a mixer's settings describe, or None. TR 38.803's are scaled by the carrier ratio squared.

    Wiener phase noise has L(f) = linewidth / (2 pi f^2), a Lorentzian carrier (Demir, Mehrotra and Roychowdhury, 2000).
    """
    if settings.phase_noise == "none":
        return None
    if settings.phase_noise == "wiener":
        # One pole far below the lowest offset gives 1 / f^2.
        pole_hz = MIN_OFFSET_HZ * 1e-4
        return PhaseSpectrum(settings.linewidth_hz / (2 * np.pi * pole_hz**2), ((pole_hz, 2.0),))
    if settings.phase_noise == "pole-zero":
        poles = _corners(settings.poles_hz, settings.pole_exponents)
        zeros = _corners(settings.zeros_hz, settings.zero_exponents)
        return PhaseSpectrum(from_db(settings.plateau_dbc_hz), poles, zeros)
    reference_hz, level_db, poles, zeros = STANDARD_SPECTRA[settings.phase_noise]
    return PhaseSpectrum(from_db(level_db) * (carrier_hz / reference_hz) ** 2, poles, zeros)


def _crossover_angle(cycles_per_sample: Real) -> Real:
    position = np.clip((cycles_per_sample - _CROSSOVER[0]) / (_CROSSOVER[1] - _CROSSOVER[0]), 0, 1)
    return np.pi / 2 * np.sin(np.pi / 2 * position) ** 2


@functools.lru_cache(maxsize=8)
def _band_filters(spectrum: PhaseSpectrum, sample_rate_hz: float) -> list[RealFilter]:
    """The filter that shapes each band's white noise."""
    bands = max(1, int(np.ceil(np.log(sample_rate_hz * _CROSSOVER[1] / MIN_OFFSET_HZ) / np.log(_RATIO))) + 1)
    grid = np.fft.rfftfreq(16 * _HALF_LENGTH)
    filters = []
    for band in range(bands):
        rate_hz = sample_rate_hz / _RATIO**band
        gain = np.sqrt(spectrum(grid * rate_hz) * rate_hz)
        if band < bands - 1:
            gain *= np.sin(_crossover_angle(grid))
        if band > 0:
            gain *= np.cos(_crossover_angle(grid / _RATIO))
        taps = np.roll(np.fft.irfft(gain), _HALF_LENGTH)[: 2 * _HALF_LENGTH + 1]
        filters.append(RealFilter(taps))
    return filters


@kernel
def _add_interpolated(slow: Real, polyphase: Real, chunks: Real) -> None:
    sums = np.empty((_RATIO, CHUNK_SAMPLES // _RATIO))
    for first in range(0, chunks.size, CHUNK_SAMPLES):
        source = slow[first // _RATIO :]
        chunk = chunks[first:]
        for phase in range(_RATIO):
            weights = polyphase[:, phase]
            branch = sums[phase]
            for index in range(branch.size):
                total = 0.0
                for lag in range(2 * _INTERPOLATOR_HALF + 1):
                    total += weights[lag] * source[np.uint64(index + lag)]
                branch[index] = total
        for index in range(CHUNK_SAMPLES // _RATIO):
            for phase in range(_RATIO):
                chunk[np.uint64(index * _RATIO + phase)] += sums[phase, np.uint64(index)]


class PhaseNoise:
    """One realisation of an oscillator's phase noise.

    Requests overlap, so the latest chunks are cached. So are the earliest, for the next run of a drop.
    """

    def __init__(self, spectrum: PhaseSpectrum, sample_rate_hz: float, seeds: Seeds) -> None:
        self._filters = _band_filters(spectrum, sample_rate_hz)
        self._keys = [seeds.key(Draw.PHASE_NOISE_BAND.format(band)) for band in range(len(self._filters))]
        self._early: dict[tuple[int, int], Real] = {}
        self._latest: list[dict[int, Real]] = [{} for _ in self._filters]

    def radians(self, first: int, count: int, band: int = 0) -> Real:
        """The phase at `count` samples from number `first` on, from `band` and all slower bands."""
        numbers = range(first // CHUNK_SAMPLES, (first + count - 1) // CHUNK_SAMPLES + 1)
        latest = self._latest[band]
        chunks = {}
        for number in numbers:
            cached = latest.get(number, self._early.get((band, number)))
            if cached is not None:
                chunks[number] = cached
        if missing := [number for number in numbers if number not in chunks]:
            new = self._new_chunks(band, missing[0] * CHUNK_SAMPLES, (missing[-1] + 1 - missing[0]) * CHUNK_SAMPLES)
            for number, chunk in enumerate(new.reshape(-1, CHUNK_SAMPLES), missing[0]):
                chunks[number] = chunk
                if missing[-1] * _RATIO**band < _CACHED_CHUNKS:
                    self._early[band, number] = chunk
        self._latest[band] = chunks
        joined = np.concatenate([chunks[number] for number in numbers] or [np.zeros(0)])
        start = first % CHUNK_SAMPLES
        return joined[start : start + count]

    def _new_chunks(self, band: int, first: int, count: int) -> Real:
        white = real_noise(count + 2 * _HALF_LENGTH, self._keys[band], first)
        chunks = self._filters[band](white)
        if band + 1 < len(self._filters):
            slow = self.radians(
                first // _RATIO - _INTERPOLATOR_HALF, count // _RATIO + 2 * _INTERPOLATOR_HALF, band + 1
            )
            _add_interpolated(slow, _POLYPHASE, chunks)
        return chunks
