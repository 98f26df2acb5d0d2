"""Root-raised-cosine (RRC) pulses (Proakis and Salehi, Digital Communications, 2008, chapter 9)."""

import functools

import numpy as np

from linksim.arrays import Real
from linksim.dsp.units import to_db

ISI_TARGET_DB = -70.0
AUTOMATIC_SPANS = (16, 24, 32, 48, 64, 96, 128)


def root_raised_cosine_at(time_symbols: Real, roll_off: float) -> Real:
    """p(t) = (sin(pi (1 - b) t) + 4 b t cos(pi (1 + b) t)) / (pi t (1 - (4 b t)^2)), for the roll-off b."""
    # As the inverse transform of the spectrum's flat part and its two cosine edges, it has no singular points.
    time = np.asarray(time_symbols, float)
    edges = sum(np.sinc(roll_off * time + sign / 4) * np.cos(np.pi * (time + sign / 4)) for sign in (1, -1))
    return (1 - roll_off) * np.sinc((1 - roll_off) * time) + roll_off * edges


def root_raised_cosine(roll_off: float, span_symbols: int, samples_per_symbol: int) -> Real:
    """A root-raised-cosine pulse, as span x samples_per_symbol + 1 symmetric taps of unit energy."""
    length = span_symbols * samples_per_symbol
    taps = root_raised_cosine_at((np.arange(length + 1) - length / 2) / samples_per_symbol, roll_off)
    return taps / np.linalg.norm(taps)


def raised_cosine_spectrum(frequency: Real, roll_off: float) -> Real:
    """Power spectrum of the shaped signal, 1 at its centre; `frequency` is in symbol rates.

    It is flat up to (1 - roll_off) / 2, and falls along half a cosine to zero at (1 + roll_off) / 2.
    """
    position = (np.abs(frequency) - 0.5) / max(roll_off, 1e-12)
    return 0.5 - 0.5 * np.sin(np.pi * np.clip(position, -0.5, 0.5))


def raised_cosine_at(time_symbols: Real, roll_off: float) -> Real:
    """Autocorrelation of the shaped signal, 1 at zero lag.

    With the roll-off b it is sinc(t) cos(pi b t) / (1 - (2 b t)^2), here in a form with no singular points.
    """
    scaled = roll_off * np.asarray(time_symbols)
    return np.sinc(time_symbols) * np.pi / 4 * (np.sinc(scaled + 0.5) + np.sinc(scaled - 0.5))


def _symbol_spaced_correlation(taps: Real, samples_per_symbol: int) -> Real:
    return np.correlate(taps, taps, "full")[len(taps) - 1 :: samples_per_symbol]


def intersymbol_interference_db(taps: Real, samples_per_symbol: int) -> float:
    """The ISI after a matched filter, sum_(k != 0) r[k]^2 / r[0]^2, for the symbol-spaced autocorrelation r."""
    correlation = _symbol_spaced_correlation(taps, samples_per_symbol)
    return float(to_db(2 * np.sum(correlation[1:] ** 2) / correlation[0] ** 2))


def _nearest_root_nyquist(taps: Real, samples_per_symbol: int) -> Real:
    """Minimum-norm Levenberg-Marquardt steps on the taps, until their ISI meets the target."""
    shifts = np.arange(samples_per_symbol, len(taps), samples_per_symbol)[:, None]
    centre = np.arange(len(taps)) + len(taps)
    for _ in range(200):
        if intersymbol_interference_db(taps, samples_per_symbol) <= ISI_TARGET_DB:
            break
        error = _symbol_spaced_correlation(taps, samples_per_symbol)[1:]
        padded = np.pad(taps, len(taps))
        jacobian = padded[centre + shifts] + padded[centre - shifts]
        damping = 0.1 * np.linalg.norm(error) * np.eye(len(error))
        taps = taps - jacobian.T @ np.linalg.solve(jacobian @ jacobian.T + damping, error)
        taps /= np.linalg.norm(taps)
    return taps


@functools.lru_cache(maxsize=32)
def shaping_pulse(roll_off: float, span_symbols: int | None, samples_per_symbol: int) -> Real:
    """A link's RRC taps. One sample per symbol means no shaping.

    The default span is the shortest that meets `ISI_TARGET_DB`. Near zero roll-off none does, since the tails decay as
    1/t, and the longest is then optimised until it does.
    """
    if samples_per_symbol == 1:
        return np.ones(1)
    if span_symbols is not None:
        return root_raised_cosine(roll_off, span_symbols, samples_per_symbol)
    for span in AUTOMATIC_SPANS:
        taps = root_raised_cosine(roll_off, span, samples_per_symbol)
        if intersymbol_interference_db(taps, samples_per_symbol) <= ISI_TARGET_DB:
            return taps
    return _nearest_root_nyquist(taps, samples_per_symbol)
