"""One NR LDPC code block (TS 38.212, 5.3.2): lifting, encoding and layered sum-product decoding.

The CSV files beside this one hold the numbers of tables 5.3.2-2 and 5.3.2-3.
"""

import functools
from dataclasses import dataclass
from importlib import resources

import numpy as np

from linksim.arrays import Bits, Integers, Real
from linksim.coding.min_sum import decode_min_sum
from linksim.compiled import inlined, kernel
from linksim.dsp._simd.sum_product_checks import update_checks
from linksim.dsp._simd.vector_builder import LANES

_LIFTING_SETS = {
    base << doubling: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doubling in range(8)
    if base << doubling <= 384
}
_CORE_ROWS = 4
_PUNCTURED_COLUMNS = 2
_RV_START_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
_MAX_CHECK_DEGREE = 19
_FILLER_LLR = 40.0  # filler bits are known zeros
_MAX_INPUT_LLR = 18.0
"""With the check nodes' cap, this keeps each likelihood ratio within a double's range."""


@inlined
def _add_shifted(totals: Bits, total_row: int, blocks: Bits, block_row: int, shift: int) -> None:
    """Add a cyclically shifted block over GF(2). It avoids slices, whose reference counts cost more than the sums."""
    split = np.uint64(totals.shape[1] - shift)
    for index in range(split):
        totals[total_row, index] ^= blocks[block_row, index + np.uint64(shift)]
    for index in range(np.uint64(shift)):
        totals[total_row, index + split] ^= blocks[block_row, index]


@kernel
def _encode(word: Bits, row_starts: Integers, columns: Integers, shifts: Integers, first_parity: int, net: int) -> None:
    size = word.shape[1]
    # In the sum of the core rows, every parity column but the first cancels.
    for edge in range(row_starts[_CORE_ROWS]):
        if columns[edge] < first_parity:
            _add_shifted(word, first_parity, word, columns[edge], (shifts[edge] - net) % size)
    # Each other row ends in one new parity column, unshifted. The last core row adds nothing new.
    for row in range(len(word) - first_parity):
        if row != _CORE_ROWS - 1:
            last = row_starts[row + 1] - 1
            for edge in range(row_starts[row], last):
                _add_shifted(word, columns[last], word, columns[edge], shifts[edge])


@inlined
def _copy_shifted(target: Real, target_row: int, source: Real, source_row: int, size: int, shift: int) -> None:
    split = np.uint64(size - shift)
    for index in range(split):
        target[target_row, index] = source[source_row, index + np.uint64(shift)]
    for index in range(np.uint64(shift)):
        target[target_row, index + split] = source[source_row, index]


@kernel
def _syndrome_is_zero(ratios: Real, rows: Integers, row_starts: Integers, columns: Integers, shifts: Integers) -> bool:
    hard = (ratios < 1).view(np.uint8)
    parity = np.zeros((1, ratios.shape[1]), np.uint8)
    for row in rows:
        for edge in range(row_starts[row], row_starts[row + 1]):
            _add_shifted(parity, 0, hard, columns[edge], shifts[edge])
        if parity.any():
            return False
    return True


@kernel
def _aligned_ones(count: int) -> Real:
    """Ones aligned to a cache line, since vectors that straddle two cost double."""
    buffer = np.ones(count + LANES)
    return buffer[(-(buffer.ctypes.data // 8)) % LANES :][:count]


@kernel
def _decode(
    ratios: Real,
    rows: Integers,
    row_starts: Integers,
    columns: Integers,
    shifts: Integers,
    max_iterations: int,
    stop: bool,
) -> int:
    """Layered sum-product decoding (Hocevar, 2004) on likelihood ratios P0 / P1. Returns the number of iterations."""
    size = ratios.shape[1]
    width = -(-size // LANES) * LANES
    messages = _aligned_ones(row_starts[rows[-1] + 1] * width)
    # One vector of padding avoids cache-set conflicts between edges.
    bits = _aligned_ones(_MAX_CHECK_DEGREE * (width + LANES)).reshape(_MAX_CHECK_DEGREE, -1)
    work = _aligned_ones(2 * _MAX_CHECK_DEGREE * LANES)
    for iteration in range(max_iterations):
        for row in rows:
            first = row_starts[row]
            degree = row_starts[row + 1] - first
            for edge in range(degree):
                _copy_shifted(bits, edge, ratios, columns[first + edge], size, shifts[first + edge])
            for lane in range(0, width, LANES):
                update_checks(bits, lane, degree, messages, first * width + lane * degree, work)
            for edge in range(degree):
                _copy_shifted(ratios, columns[first + edge], bits, edge, size, size - shifts[first + edge])
        if stop and _syndrome_is_zero(ratios, rows, row_starts, columns, shifts):
            return iteration + 1
    return max_iterations


def choose_base_graph(information_bits: int, rate: float) -> int:
    """The base graph, 1 or 2, that TS 38.212, 7.2.2 gives a transport block.

    Its bits are counted without their CRC, and `rate` is the target rate of its MCS, not the one that results.
    """
    return 2 if information_bits <= 292 or (information_bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def _information_columns(base_graph: int, transport_bits: int) -> int:
    """K_b of TS 38.212, 5.2.2."""
    if base_graph == 1:
        return 22
    for threshold_bits, columns in ((640, 10), (560, 9), (192, 8)):
        if transport_bits > threshold_bits:
            return columns
    return 6


def choose_lifting_size(base_graph: int, transport_bits: int, block_bits: int) -> int:
    """The lifting size Z_c of TS 38.212, 5.2.2, where `transport_bits` is B and `block_bits` is K'."""
    columns = _information_columns(base_graph, transport_bits)
    return min(size for size in _LIFTING_SETS if columns * size >= block_bits)


@functools.cache
def _lifted_graph(base_graph: int, lifting_size: int) -> tuple[Integers, Integers, Integers]:
    """The base graph as compressed sparse rows: each row's first edge, and each edge's column and cyclic shift."""
    with (resources.files(__package__) / f"nr_ldpc_base_graph_{base_graph}.csv").open() as file:
        table = np.loadtxt(file, np.int64, delimiter=",", skiprows=1)
    row_starts = np.searchsorted(table[:, 0], np.arange(table[-1, 0] + 2))
    return row_starts, table[:, 1].copy(), table[:, 2 + _LIFTING_SETS[lifting_size]] % lifting_size


@dataclass(frozen=True)
class LdpcCode:
    """A quasi-cyclic LDPC code, H c = 0 (TS 38.212, 5.3.2), for K' = `message_bits` followed by filler bits."""

    base_graph: int
    lifting_size: int
    message_bits: int

    @property
    def _first_parity(self) -> int:
        return 22 if self.base_graph == 1 else 10

    @property
    def length(self) -> int:
        """Bits in a whole codeword, punctured and filler bits included."""
        return (68 if self.base_graph == 1 else 52) * self.lifting_size

    @functools.cached_property
    def _net_shift(self) -> int:
        """The first parity column's net shift. Two of its three core shifts are equal, so XOR leaves the third."""
        row_starts, columns, shifts = _lifted_graph(self.base_graph, self.lifting_size)
        core = slice(row_starts[_CORE_ROWS])
        return int(np.bitwise_xor.reduce(shifts[core][columns[core] == self._first_parity]))

    def length_with(self, position: int) -> int:
        """The shortest codeword prefix that includes the bit at `position` and can be encoded and decoded alone."""
        return max(position // self.lifting_size + 1, self._first_parity + _CORE_ROWS) * self.lifting_size

    def encode(self, message: Bits, length: int | None = None) -> Bits:
        """The systematic codeword, or its prefix of a `length` from `length_with`."""
        row_starts, columns, shifts = _lifted_graph(self.base_graph, self.lifting_size)
        word = np.zeros(length or self.length, np.uint8)
        word[: self.message_bits] = message
        _encode(word.reshape(-1, self.lifting_size), row_starts, columns, shifts, self._first_parity, self._net_shift)
        return word

    def sent_positions(self, count: int, redundancy_version: int) -> Integers:
        """Rate matching: the positions of `count` bits read from the circular buffer (TS 38.212, 5.4.2.1)."""
        size = self.lifting_size
        buffer = np.arange(_PUNCTURED_COLUMNS * size, self.length)
        buffer = np.roll(buffer, -_RV_START_COLUMNS[self.base_graph][redundancy_version] * size)
        return np.resize(buffer[(buffer < self.message_bits) | (buffer >= self._first_parity * size)], count)

    def decode(self, llrs: Real, iterations: int, *, stop_early: bool = True, decoder: str = "exact") -> Bits:
        """The message, from the LLRs ln(P0 / P1) of a codeword or its prefix. Punctured bits have an LLR of 0."""
        graph = _lifted_graph(self.base_graph, self.lifting_size)
        if decoder == "min-sum":
            message = np.empty(self.message_bits, np.uint8)
            decode_min_sum(llrs, *graph, self.lifting_size, self._first_parity, iterations, stop_early, message)
            return message
        ratios = np.exp(np.clip(llrs, -_MAX_INPUT_LLR, _MAX_INPUT_LLR))
        ratios[self.message_bits : self._first_parity * self.lifting_size] = np.exp(_FILLER_LLR)
        # A check whose degree-1 parity bit is punctured passes no information.
        was_received = np.asarray(llrs.reshape(-1, self.lifting_size)[self._first_parity :].any(axis=1))
        was_received[:_CORE_ROWS] = True
        rows = np.flatnonzero(was_received)
        _decode(ratios.reshape(-1, self.lifting_size), rows, *graph, iterations, stop_early)
        return (ratios[: self.message_bits] < 1).view(np.uint8)
