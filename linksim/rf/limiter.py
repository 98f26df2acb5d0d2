"""Envelope limiting, for crest factor reduction (CFR) and for a saturated receiver."""

import functools

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.units import from_db, to_db

_DRIVES_DB = np.arange(-80.0, 60.0, 0.25)
_AMPLITUDES = np.arange(0.001, 6.0, 0.002)
"""A quadrature grid for a Rayleigh envelope, relative to its RMS value."""


def _gain(drive: Real, smoothness: float | None) -> Real:
    """The amplitude gain at a power of `drive` times the limit."""
    if smoothness is None:
        return 1 / np.sqrt(np.maximum(drive, 1))
    return (1 + drive**smoothness) ** (-0.5 / smoothness)


def limit_envelope(samples: Samples, limit_mw: Real | float, smoothness: float | None = None) -> Samples:
    """Rapp's (1991) limiter, y = x / (1 + (|x|^2 / limit)^p)^(1 / 2p), or hard clipping without a `smoothness` p."""
    return samples * _gain(np.minimum((samples.real**2 + samples.imag**2) / limit_mw, 1e14), smoothness)


@functools.lru_cache(maxsize=16)
def _bussgang_table_db(smoothness: float | None) -> tuple[Real, Real]:
    powers = _AMPLITUDES**2
    weights = powers * _AMPLITUDES * np.exp(-powers)
    weights /= weights.sum()
    gains = _gain(np.outer(from_db(_DRIVES_DB), powers), smoothness)
    mean_gains = gains @ weights
    distortions = (gains - mean_gains[:, None]) ** 2 @ weights
    return to_db(mean_gains**2), to_db(distortions + 1e-30)


def gaussian_limiting(drive: Real, smoothness: float | None = None) -> tuple[Real, Real]:
    """Bussgang's (1952) power gain a^2 and distortion E[(g - a)^2 r^2] / E[r^2], with a = E[g r^2] / E[r^2].

    g(r) is the limiter's gain at the Rayleigh envelope r, and `drive` is the mean power over the limit.
    """
    drive_db = to_db(np.maximum(drive, 1e-30))
    gains_db, distortions_db = _bussgang_table_db(smoothness)
    gain = from_db(np.interp(drive_db, _DRIVES_DB, gains_db))
    distortion = from_db(np.interp(drive_db, _DRIVES_DB, distortions_db))
    return gain, distortion
