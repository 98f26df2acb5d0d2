"""The FFTs of OFDM symbols, between their used bins and a stream of samples with prefixes."""

from fractions import Fraction

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real, Samples
from linksim.compiled import kernel
from linksim.dsp.fft_filter import sum_cells
from linksim.dsp.lane_fft import CELL, bit_reversed, forward, from_cells, inverse, new_cells, to_cells, twiddles_for
from linksim.dsp.phasor import derotate, start_and_step, tone_parts
from linksim.dsp.vector_code import LANES


@kernel
def _synthesise(values: Complex, cells: Integers, gain: float, twiddles: Real, output: Complex) -> None:
    """`values` and `output` have a row for each symbol."""
    size, step = twiddles.size // 2, output.shape[1]
    work, samples = new_cells(size), output.reshape(-1)
    for next_row in range(0, len(values), LANES):
        first = min(next_row, max(len(values) - LANES, 0))
        rows = values[first : first + LANES]
        work[:] = 0
        for index in range(cells.size):
            for lane in range(len(rows)):
                place = np.uint64(cells[index] * CELL + lane)
                work[place] = gain * rows[lane, index].real
                work[place + np.uint64(LANES)] = gain * rows[lane, index].imag
        inverse(work, twiddles)
        from_cells(work, step, size, samples[(first + 1) * step - size :])
    for row in output:
        for index in range(step - size):
            row[index] = row[size + index]


@kernel
def _analyse(
    samples: Samples,
    start: int,
    step: int,
    cells: Integers,
    gains: Complex,
    twiddles: Real,
    turns: float,
    turn_step: float,
    grid: Complex,
) -> None:
    size, count = twiddles.size // 2, grid.shape[1]
    work, tone = new_cells(size), tone_parts(0.0, turn_step, size)
    by_row = tone_parts(turns, turn_step * step, count).view(np.complex128)
    for chain in range(len(samples)):
        for next_row in range(0, count, LANES):
            first = min(next_row, max(count - LANES, 0))
            to_cells(samples[chain, start + first * step :], step, size, work)
            for index in range(size if turn_step else 0):
                sum_cells(work, index * CELL, 0, tone, 2 * index, 1, index * CELL)
            forward(work, twiddles)
            rows = grid[chain, first : first + LANES]
            for index in range(cells.size):
                for lane in range(len(rows)):
                    place = np.uint64(cells[index] * CELL + lane)
                    value = complex(work[place], work[place + np.uint64(LANES)])
                    rows[lane, index] = gains[index] * by_row[np.uint64(first + lane)] * value


class SymbolTransforms:
    """For symbols of `size` samples behind a `prefix`, which use the numbered `bins`.

    Sizes that are a power of two go eight at a time through `lane_fft`, and others through SciPy.
    """

    def __init__(self, size: int, prefix: int, bins: Integers) -> None:
        self._size, self._step, self._bins = size, size + prefix, bins
        self._cells = bit_reversed(size)[bins] if size.bit_count() == 1 and size >= 4 else None

    def to_samples(self, grid: Complex, gain: float) -> Samples:
        """From values shaped (chains, symbols, bins), each of which makes a tone of `gain` times its amplitude."""
        if self._cells is None:
            spectrum = np.zeros((*grid.shape[:2], self._size), complex)
            spectrum[..., self._bins] = gain * grid
            symbols = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
            return np.concatenate([symbols[..., 2 * self._size - self._step :], symbols], axis=2).reshape(len(grid), -1)
        values = np.ascontiguousarray(grid, complex).reshape(-1, len(self._bins))
        output = np.empty((len(values), self._step), complex)
        _synthesise(values, self._cells, gain, twiddles_for(self._size), output)
        return output.reshape(len(grid), -1)

    def to_grid(
        self, samples: Samples, start: int, count: int, gains: Complex, offset: Fraction | float = 0.0, first: int = 0
    ) -> Complex:
        """Each bin's sum over each of `count` windows, of which the first begins at `start`, times its gain.

        A carrier `offset` in cycles per sample is taken out of the samples, which are numbered from `first`.
        """
        if start < 0 or start + (count - 1) * self._step + self._size > samples.shape[1]:
            raise ValueError(f"{count} symbols from sample {start} reach outside {samples.shape[1]} samples")
        if self._cells is None:
            samples = derotate(samples, offset, first)
            windows = np.lib.stride_tricks.sliding_window_view(samples[:, start:], self._size, axis=1)
            return scipy.fft.fft(windows[:, :: self._step][:, :count]).take(self._bins, axis=2) * gains
        grid = np.empty((len(samples), count, len(self._bins)), complex)
        _analyse(
            np.ascontiguousarray(samples),
            start,
            self._step,
            self._cells,
            gains,
            twiddles_for(self._size),
            *start_and_step(-offset, first + start),
            grid,
        )
        return grid
