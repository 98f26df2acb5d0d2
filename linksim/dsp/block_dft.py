"""DFTs of the blocks in each row of a matrix, which is how a DFT codebook sees each sub-array."""

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.compiled import kernel
from linksim.dsp.lane_fft import CELL, bit_reversed, forward, new_cells, to_cells, twiddles_for
from linksim.dsp.vector_code import LANES


@kernel
def _transform(matrix: Complex, cells: Integers, twiddles: Real, output: Real) -> None:
    (rows, columns), size = matrix.shape, cells.size
    work, flat, gain = new_cells(size), matrix.reshape(-1), 1 / np.sqrt(size)
    for block in range(0, columns, size):
        for row in range(0, rows, LANES):
            to_cells(flat[row * columns + block :], columns, size, work)
            forward(work, twiddles)
            for index in range(size):
                cell, result = work[cells[index] * CELL :], output[block + index, 2 * row :]
                for lane in range(LANES):
                    result[2 * lane], result[2 * lane + 1] = gain * cell[lane], gain * cell[LANES + lane]


def transposed_block_dft(matrix: Complex, size: int, *, inverse: bool) -> Complex:
    """The unitary DFT of each `size` columns, transposed. `size` is a power of two, and the rows come in eights."""
    if size < 4 or size.bit_count() != 1 or matrix.shape[1] % size or len(matrix) % LANES:
        raise ValueError(f"a matrix shaped {matrix.shape} has no blocks of {size} for the FFT")
    cells, output = bit_reversed(size)[np.arange(size) * (-1) ** inverse], np.empty(matrix.shape[::-1], complex)
    _transform(np.ascontiguousarray(matrix, complex), cells, twiddles_for(size), output.view(float))
    return output
