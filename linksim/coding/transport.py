"""A transport block as TS 38.212 codes it: CRC, segmentation, LDPC, rate matching and the bit interleaver."""

import functools
from collections.abc import Callable

import numpy as np

from linksim.arrays import Bits, Integers, Real
from linksim.coding.crc import CRC16, CRC24A, CRC24B
from linksim.coding.ldpc import LdpcCode, choose_base_graph, choose_lifting_size
from linksim.coding.target_rate import implied_target_rate
from linksim.compiled import kernel

REDUNDANCY_ORDER = (0, 2, 3, 1)
"""Redundancy version of the first transmission and of each repeat."""

_SURELY_DECODABLE = 0.85
_DENSE_BITS_PER_SYMBOL = 6
_MIN_SUM_SCALE = 1.2
"""Dense constellations give many small soft bits, whose products min-sum underrates. This scale makes up for that."""


@kernel
def _picked(bits: Bits, positions: Integers) -> Bits:
    picked = np.empty(positions.size, np.uint8)
    for index in range(positions.size):
        picked[index] = bits[positions[index]]
    return picked


@kernel
def _gathered(log_ratios: Real, positions: Integers, length: int) -> Real:
    totals = np.zeros(length)
    for index in range(positions.size):
        totals[positions[index]] += log_ratios[index]
    return totals


class TransportCode:
    """The code of a transport block, which carries `information_bits` in `symbols` symbols of `bits_per_symbol`.

    The standard's block sizes divide evenly among their code blocks. Other sizes are padded with zeros here.
    The `target_rate` chooses the base graph. Without one, it is that which NR means by these sizes.
    """

    def __init__(
        self, information_bits: int, symbols: int, bits_per_symbol: int, target_rate: float | None = None
    ) -> None:
        self.information_bits = information_bits
        self._symbols = symbols
        self._bits_per_symbol = bits_per_symbol
        self._crc = CRC24A if information_bits > 3824 else CRC16
        self._checked_bits = information_bits + self._crc.length
        target_rate = target_rate or implied_target_rate(information_bits, symbols * bits_per_symbol, bits_per_symbol)
        base_graph = choose_base_graph(information_bits, target_rate)
        largest = 8448 if base_graph == 1 else 3840
        self.code_blocks = 1 if self._checked_bits <= largest else -(-self._checked_bits // (largest - CRC24B.length))
        self._segment_bits = -(-self._checked_bits // self.code_blocks)
        message_bits = self._segment_bits + (CRC24B.length if self.code_blocks > 1 else 0)
        lifting_size = choose_lifting_size(base_graph, self._checked_bits, message_bits)
        self.ldpc = LdpcCode(base_graph, lifting_size, message_bits)
        self._positions: dict[tuple[int, bool], tuple[Integers, int]] = {}

    @property
    def _symbol_counts(self) -> list[int]:
        """Of each code block."""
        return [(self._symbols + block) // self.code_blocks for block in range(self.code_blocks)]

    @functools.cached_property
    def symbol_places(self) -> Integers | None:
        """Where each symbol is sent, so that the code blocks take turns. The standard leaves this to the mapping.

        One after another, each would meet only a part of a wide carrier, and the one in a fade would lose them all.
        A lone code block keeps its order, and has None.
        """
        if self.code_blocks == 1:
            return None
        turns = np.concatenate([np.arange(count) for count in self._symbol_counts])
        return np.argsort(np.argsort(turns, kind="stable"))

    def _sent_positions(self, redundancy_version: int, *, whole: bool) -> tuple[Integers, int]:
        """For each sent bit, its place in the code blocks' codewords laid end to end; and the length of those.

        Unless they are to be `whole`, the codewords end soon after the last bit that is sent.
        """
        if (key := (redundancy_version, whole)) not in self._positions:
            parts = [
                self.ldpc.sent_positions(count * self._bits_per_symbol, redundancy_version)
                for count in self._symbol_counts
            ]
            length = self.ldpc.length if whole else self.ldpc.length_with(int(parts[-1].max()))
            parts = [block * length + part.reshape(self._bits_per_symbol, -1).T for block, part in enumerate(parts)]
            self._positions[key] = np.concatenate(parts, axis=None).astype(np.uint32), length
        return self._positions[key]

    def encode(self, bits: Bits, redundancy_version: int = 0) -> Bits:
        """The coded bits of one transmission, in the order in which they are mapped to symbols."""
        segments = np.zeros((self.code_blocks, self._segment_bits), np.uint8)
        segments.reshape(-1)[: self._checked_bits] = self._crc.attach(bits)
        positions, length = self._sent_positions(redundancy_version, whole=False)
        words = [self.ldpc.encode(CRC24B.attach(part) if self.code_blocks > 1 else part, length) for part in segments]
        return _picked(np.concatenate(words), positions)

    def soft_bits(self, log_ratios: Real, redundancy_version: int = 0, *, whole: bool = True) -> Real:
        """The codewords' soft bits, from the log-likelihood ratios of one transmission.

        This undoes rate matching. HARQ combines repeats by adding their soft bits, for which they must be `whole`.
        """
        positions, length = self._sent_positions(redundancy_version, whole=whole)
        if len(log_ratios) != len(positions):
            raise ValueError(f"{len(log_ratios)} soft bits for {len(positions)} sent ones")
        return _gathered(log_ratios, positions, self.code_blocks * length)

    def decode(
        self, soft_bits: Real, iterations: int, *, stop_early: bool = True, decoder: str = "exact"
    ) -> tuple[Bits, bool]:
        """The information bits, and whether their CRC holds."""
        decode = functools.partial(self.ldpc.decode, iterations=iterations, stop_early=stop_early, decoder=decoder)
        if decoder == "min-sum" and self._bits_per_symbol >= _DENSE_BITS_PER_SYMBOL:
            soft_bits = _MIN_SUM_SCALE * soft_bits
        words = soft_bits.reshape(self.code_blocks, -1)
        messages = [decode(word) for word in words]
        checked = np.concatenate([message[: self._segment_bits] for message in messages])[: self._checked_bits]
        segments_hold = self.code_blocks == 1 or all(CRC24B.holds(message) for message in messages)
        passed = segments_hold and self._crc.holds(checked)
        if passed and not checked.any():
            passed = all(self._proves_zeros(word, decode) for word in words)
        return checked[: self.information_bits], passed

    def _proves_zeros(self, word: Real, decode: Callable[[Real], Bits]) -> bool:
        """A decoder that knows nothing gives zeros, and their CRC holds.

        The code is linear, so soft bits that do mean zeros decode to any message whose codeword turns their signs.
        """
        message = np.random.default_rng(0).integers(0, 2, self.ldpc.message_bits, np.uint8)
        signs = 1 - 2.0 * self.ldpc.encode(message, len(word))
        return np.array_equal(decode(signs * word), message)

    @functools.cached_property
    def is_decodable(self) -> bool:
        """Whether a block that arrives without noise is decoded. Near a rate of 1, its CRC included, it is not."""
        if self.ldpc.message_bits * self.code_blocks < _SURELY_DECODABLE * self._symbols * self._bits_per_symbol:
            return True
        if self._symbols < self.code_blocks:
            return False
        bits = np.random.default_rng(0).integers(0, 2, self.information_bits, np.uint8)
        decoded, passed = self.decode(self.soft_bits(20 - 40.0 * self.encode(bits)), 20)
        return passed and np.array_equal(decoded, bits)


transport_code = functools.lru_cache(maxsize=32)(TransportCode)
