"""A long FIR filter for real signals, whose rounding does not depend on the block size."""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.dsp._simd.fft_filter import FftFilter

MEMORY_SAMPLES = 256
CHUNK_SAMPLES = 4096
_HALF = CHUNK_SAMPLES // 2
_RECORD = MEMORY_SAMPLES + _HALF
"""Half of a chunk, with its history in front."""


@kernel
def _halves_as_i_and_q(values: Real, records: Complex) -> None:
    for chunk in range(values.size // CHUNK_SAMPLES):
        record = records[chunk * _RECORD :]
        first_half = values[chunk * CHUNK_SAMPLES :]
        second_half = first_half[_HALF:]
        for index in range(_RECORD):
            record[index] = complex(first_half[index], second_half[index])


@kernel
def _i_and_q_as_halves(records: Complex, values: Real) -> None:
    for chunk in range(values.size // CHUNK_SAMPLES):
        record = records[chunk * _RECORD :]
        first_half = values[chunk * CHUNK_SAMPLES :]
        second_half = first_half[_HALF:]
        for index in range(_HALF):
            first_half[index] = record[index].real
            second_half[index] = record[index].imag


class RealFilter:
    """An overlap-save FIR filter with `MEMORY_SAMPLES` + 1 real taps, for whole chunks of a real signal.

    Real taps filter I and Q independently, so a chunk's two halves are packed into one complex signal. No FFT whose
    output is used spans two chunks, so a chunk is bit-identical in any request.
    """

    def __init__(self, taps: Real) -> None:
        if len(taps) != MEMORY_SAMPLES + 1:
            raise ValueError(f"{len(taps)} taps for a memory of {MEMORY_SAMPLES} samples")
        self._filter = FftFilter(taps[None, None].astype(complex), 2 * MEMORY_SAMPLES)

    def __call__(self, values: Real) -> Real:
        """The filtered chunks, from `values` that have `MEMORY_SAMPLES` of history in front of them."""
        chunks, remainder = divmod(len(values) - MEMORY_SAMPLES, CHUNK_SAMPLES)
        if chunks < 1 or remainder:
            raise ValueError(f"{len(values)} values are not a history and whole chunks")
        count = chunks * _RECORD
        records = np.empty((1, count), complex)
        _halves_as_i_and_q(values, records[0])
        filtered = self._filter(records, MEMORY_SAMPLES, count - MEMORY_SAMPLES)
        output = np.empty(chunks * CHUNK_SAMPLES)
        _i_and_q_as_halves(filtered[0], output)
        return output
