"""Received symbols against the sent ones."""

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.compiled import reduction

_LEAST_ERROR = 1e-30


@reduction
def _compare(received: Real, sent: Real, edges: Integers, figures: Real) -> None:
    for stream in range(len(sent)):
        for group in range(edges.size - 1):
            sent_energy = error_energy = along = across = 0.0
            for row in range(0, sent.shape[1], 2 * edges[-1]):
                own = sent[stream, row + 2 * edges[group] : row + 2 * edges[group + 1]]
                heard = received[stream, row + 2 * edges[group] : row + 2 * edges[group + 1]]
                for index in range(own.size // 2):
                    real, imaginary = own[2 * index], own[2 * index + 1]
                    real_error, imaginary_error = heard[2 * index] - real, heard[2 * index + 1] - imaginary
                    sent_energy += real * real + imaginary * imaginary
                    error_energy += real_error * real_error + imaginary_error * imaginary_error
                    along += real * real_error + imaginary * imaginary_error
                    across += real * imaginary_error - imaginary * real_error
            signal = ((sent_energy + along) ** 2 + across**2) / sent_energy
            noise = max(error_energy - (along**2 + across**2) / sent_energy, _LEAST_ERROR * sent_energy)
            figures[0, stream] += np.log2(1 + signal / noise) / (edges.size - 1)
            figures[2, stream] += error_energy
            figures[3, stream] += sent_energy
        figures[1, stream] = 10 * np.log10(max(2 ** figures[0, stream] - 1, _LEAST_ERROR))


def compare_symbols(received: Complex, sent: Complex, edges: Integers) -> Real:
    """Rows of each stream's mean log2(1 + SINR), the SINR in dB that gives it, its error energy and its sent energy.

    Symbols come in rows of `edges[-1]`, and the columns between two edges share one SINR. That SINR is taken behind
    the best fit of a gain, so a wrong gain alone costs no rate.
    """
    if received.shape != sent.shape or sent.shape[1] % edges[-1]:
        raise ValueError(f"symbols shaped {received.shape} and {sent.shape} do not make rows of {edges[-1]}")
    figures = np.zeros((4, len(sent)))
    _compare(
        np.ascontiguousarray(received).view(np.float64), np.ascontiguousarray(sent).view(np.float64), edges, figures
    )
    return figures
