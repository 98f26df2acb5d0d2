"""Power, correlation and spectra of blocks of samples."""

import functools

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import reduction
from linksim.dsp.matrices import hermitian

_KAISER_BETA = 14.0  # sidelobes under -100 dB, since SI stands that far above the noise
_kaiser = functools.lru_cache(maxsize=8)(np.kaiser)


@reduction
def _fill_energies(doubles: Real, energies: Real) -> None:
    for row in range(energies.size):
        total = 0.0
        for index in range(doubles.shape[1]):
            total += doubles[row, index] * doubles[row, index]
        energies[row] = total


def mean_power(samples: Samples) -> Real:
    """Mean |x|^2 of each chain."""
    energies = np.empty(len(samples))
    _fill_energies(np.ascontiguousarray(samples, np.complex128).view(np.float64), energies)
    return energies / samples.shape[1]


def covariance(samples: Samples) -> Complex:
    """The sample covariance X X^H / N, over the N samples on the last axis."""
    return samples @ hermitian(samples) / samples.shape[-1]


def power_spectrum(samples: Samples, bins: int) -> tuple[Real, Real]:
    """Welch's (1967) periodogram: rising frequencies in cycles per sample, and powers shaped (chains, bins)."""
    bins = min(bins, samples.shape[1])
    window = _kaiser(bins, _KAISER_BETA)
    segments = np.lib.stride_tricks.sliding_window_view(samples, bins, axis=1)[:, :: max(1, bins // 3)]
    spectra = np.fft.fft(segments * window)
    power = np.mean(spectra.real**2 + spectra.imag**2, axis=1) / (bins * window @ window)
    return np.fft.fftshift(np.fft.fftfreq(bins)), np.fft.fftshift(power, axes=-1)


class RunningMean:
    """A cumulative arithmetic mean."""

    def __init__(self) -> None:
        self._total = 0.0
        self._count = 0

    def add(self, value: float) -> None:
        """Add one value."""
        self._total += value
        self._count += 1

    @property
    def value(self) -> float | None:
        """The mean, or None without any value."""
        return self._total / self._count if self._count else None
