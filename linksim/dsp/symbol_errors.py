"""Data-aided SINR and rate estimates from the error vectors, corrected for the bias of short frames."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from linksim.arrays import Complex, Integers, Real
from linksim.compiled import reduction

MIN_SINR_SYMBOLS = 6
"""Fewer symbols cannot separate gain from noise, and give no SINR."""
_MIN_ERROR = 1e-30


class SymbolComparison(NamedTuple):
    """Per-stream estimates. Rates are log2(1 + SINR), in bit/s/Hz."""

    rate: Real
    """After the least-squares gain, so that a gain error costs nothing. It is unbiased, so it may be negative."""
    unit_gain_rate: Real
    """Assuming a gain of 1, which resolves far weaker signals."""
    error_energy: Real
    sent_energy: Real


@reduction
def _compare(received: Real, sent: Real, edges: Integers, log_biases: Real, estimates: Real) -> None:
    rates = estimates[0]
    unit_gain_rates = estimates[1]
    error_energies = estimates[2]
    sent_energies = estimates[3]
    groups = edges.size - 1
    rows = sent.shape[1] // (2 * edges[-1])
    for stream in range(len(sent)):
        for group in range(groups):
            sent_energy = 0.0
            error_energy = 0.0
            in_phase = 0.0
            quadrature = 0.0
            for row in range(0, sent.shape[1], 2 * edges[-1]):
                reference = sent[stream, row + 2 * edges[group] : row + 2 * edges[group + 1]]
                observed = received[stream, row + 2 * edges[group] : row + 2 * edges[group + 1]]
                for index in range(reference.size // 2):
                    real = reference[2 * index]
                    imaginary = reference[2 * index + 1]
                    real_error = observed[2 * index] - real
                    imaginary_error = observed[2 * index + 1] - imaginary
                    sent_energy += real * real + imaginary * imaginary
                    error_energy += real_error * real_error + imaginary_error * imaginary_error
                    in_phase += real * real_error + imaginary * imaginary_error
                    quadrature += real * imaginary_error - imaginary * real_error
            dof = max(rows * (edges[group + 1] - edges[group]) - 1, 1)
            noise = max(error_energy - (in_phase**2 + quadrature**2) / sent_energy, _MIN_ERROR * sent_energy) / dof
            # The fitted gain has the variance noise / sent_energy, which would bias its square.
            sinr = max(((sent_energy + in_phase) ** 2 + quadrature**2) / sent_energy**2 / noise - 1 / sent_energy, -0.9)
            noise_bias = log_biases[0, group]
            total_bias = log_biases[1, group] * (1 - (max(sinr, 0.0) / (1 + sinr)) ** 2)
            rates[stream] += (np.log1p(sinr) + noise_bias - total_bias) / np.log(2) / groups
            unit_gain_rates[stream] += np.log2(1 + dof / max(error_energy, _MIN_ERROR)) / groups
            error_energies[stream] += error_energy
            sent_energies[stream] += sent_energy


@functools.lru_cache(maxsize=32)
def _log_biases(counts: tuple[int, ...]) -> Real:
    """E[ln(mean of n unit exponentials)] = digamma(n) - ln n, for the noise's n - 1 terms and the total's n."""
    terms = np.maximum(np.array(counts) - np.array([[1], [0]]), 1)
    return digamma(terms) - np.log(terms)


def group_sizes(symbols: int, edges: Integers) -> Integers:
    """The number of symbols that share each SINR."""
    return (edges[1:] - edges[:-1]) * (symbols // edges[-1])


def rate_resolution(symbols: int, edges: Integers) -> float:
    """The standard deviation of one frame's `SymbolComparison.rate` when only noise is received."""
    sizes = group_sizes(symbols, edges)
    return float(np.sqrt(np.sum(1.0 / sizes**2)) / len(sizes) / np.log(2))


def compare_symbols(received: Complex, sent: Complex, edges: Integers) -> SymbolComparison:
    """Each stream's rate and error energy. With g = s^H y / |s|^2, SINR = |g|^2 (n - 1) / |y - g s|^2 - 1 / |s|^2.

    Symbols s of unit mean power come in rows of `edges[-1]`, and the n in the columns between two edges share one SINR.
    """
    if received.shape != sent.shape or sent.shape[1] % edges[-1]:
        raise ValueError(f"symbols shaped {received.shape} and {sent.shape} do not make rows of {edges[-1]}")
    estimates = np.zeros((4, len(sent)))
    sizes = tuple(group_sizes(sent.shape[1], edges).tolist())
    doubles = (np.ascontiguousarray(symbols).view(np.float64) for symbols in (received, sent))
    _compare(*doubles, edges, _log_biases(sizes), estimates)  # type: ignore[call-arg]
    if min(sizes) < MIN_SINR_SYMBOLS:
        estimates[:2] = np.nan
    return SymbolComparison(*estimates)
