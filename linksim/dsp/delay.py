"""Fractional-delay FIR filters by the windowed-sinc method (Laakso et al., 1996)."""

import numpy as np
from scipy.special import i0

from linksim.arrays import Real

LATENCY_SAMPLES = 12
"""The bulk delay added to every path, which makes a fractional delay's precursor taps causal."""

_KAISER_BETA = 10.0  # error under -90 dB up to 0.36 of the sample rate


def is_whole(delays_samples: Real) -> Real:
    """Whether each delay is a whole number of samples, up to rounding."""
    return np.abs(delays_samples - np.rint(delays_samples)) < 1e-9


def delay_taps(delays_samples: Real) -> Real:
    """A row of Kaiser-windowed sinc(n - `LATENCY_SAMPLES` - d) for each delay d, or a unit impulse if d is whole."""
    delays = np.asarray(delays_samples, float)
    whole = is_whole(delays)
    delays = np.where(whole, np.rint(delays), delays)
    last = int(np.max(np.where(whole, delays, np.floor(delays) + LATENCY_SAMPLES))) + LATENCY_SAMPLES
    distance = np.arange(last + 1) - LATENCY_SAMPLES - delays[:, None]
    if whole.all():
        return (distance == 0).astype(float)
    inside = np.clip(1 - (distance / LATENCY_SAMPLES) ** 2, 0, None)
    windowed = np.sinc(distance) * i0(_KAISER_BETA * np.sqrt(inside)) / i0(_KAISER_BETA)
    windowed[inside == 0] = 0
    return np.where(whole[:, None], distance == 0, windowed)


def delay_error(delays_samples: Real, frequencies: Real, spectrum: Real) -> float:
    """The worst delay's NMSE, sum S(f) |H(f) - exp(-j 2 pi f d)|^2 / sum S(f), for f in cycles per sample."""
    fractions = np.unique(np.round(delays_samples % 1, 3))
    taps = delay_taps(fractions)
    responses = taps @ np.exp(-2j * np.pi * np.outer(np.arange(taps.shape[1]) - LATENCY_SAMPLES, frequencies))
    errors = np.abs(responses - np.exp(-2j * np.pi * np.outer(fractions, frequencies))) ** 2
    return float(np.max(errors @ spectrum) / spectrum.sum())
