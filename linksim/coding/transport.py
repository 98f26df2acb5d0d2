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
"""The redundancy version (RV) of each HARQ transmission."""

_MAX_CRC16_BITS = 3824  # TS 38.212, 7.2.1
_MAX_CODE_BLOCK_BITS = {1: 8448, 2: 3840}  # K_cb by base graph (5.2.2)
_ALWAYS_DECODABLE_RATE = 0.85
_HIGH_ORDER_BITS_PER_SYMBOL = 6
_MIN_SUM_SCALE = 1.2
"""High-order QAM gives many small LLRs, whose check messages min-sum underestimates. This scale compensates."""


@kernel
def _select_bits(bits: Bits, positions: Integers) -> Bits:
    selected = np.empty(positions.size, np.uint8)
    for index in range(positions.size):
        selected[index] = bits[positions[index]]
    return selected


@kernel
def _accumulate_llrs(llrs: Real, positions: Integers, length: int) -> Real:
    totals = np.zeros(length)
    for index in range(positions.size):
        totals[positions[index]] += llrs[index]
    return totals


class TransportCode:
    """NR's DL-SCH coding (TS 38.212, 7.2) of `information_bits` into `symbols` symbols of `bits_per_symbol`.

    The standard's transport block sizes segment evenly; other sizes are zero-padded here.
    `target_rate` selects the base graph. By default it is inferred from the sizes.
    """

    def __init__(
        self, information_bits: int, symbols: int, bits_per_symbol: int, target_rate: float | None = None
    ) -> None:
        self.information_bits = information_bits
        self._symbols = symbols
        self._bits_per_symbol = bits_per_symbol
        self._crc = CRC24A if information_bits > _MAX_CRC16_BITS else CRC16
        self._checked_bits = information_bits + self._crc.length
        target_rate = target_rate or implied_target_rate(information_bits, symbols * bits_per_symbol, bits_per_symbol)
        base_graph = choose_base_graph(information_bits, target_rate)
        max_bits = _MAX_CODE_BLOCK_BITS[base_graph]
        self.code_blocks = 1 if self._checked_bits <= max_bits else -(-self._checked_bits // (max_bits - CRC24B.length))
        self._segment_bits = -(-self._checked_bits // self.code_blocks)
        message_bits = self._segment_bits + (CRC24B.length if self.code_blocks > 1 else 0)
        lifting_size = choose_lifting_size(base_graph, self._checked_bits, message_bits)
        self.ldpc = LdpcCode(base_graph, lifting_size, message_bits)
        self._positions: dict[tuple[int, bool], tuple[Integers, int]] = {}

    @property
    def _symbol_counts(self) -> list[int]:
        """The symbols of each code block, E_r / Q_m (TS 38.212, 5.4.2.1)."""
        return [(self._symbols + block) // self.code_blocks for block in range(self.code_blocks)]

    @functools.cached_property
    def symbol_places(self) -> Integers | None:
        """A symbol interleaver across code blocks, or None for a single one. It is ours, and not in the standard.

        Without it each code block would occupy one part of a wide carrier, and a fade there would fail the whole block.
        """
        if self.code_blocks == 1:
            return None
        ranks = np.concatenate([np.arange(count) for count in self._symbol_counts])
        return np.argsort(np.argsort(ranks, kind="stable"))

    def _sent_positions(self, redundancy_version: int, *, whole: bool) -> tuple[Integers, int]:
        """Each transmitted bit's index in the concatenated codewords, and the length of one codeword.

        Unless `whole`, the codewords are truncated soon after the last transmitted bit.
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
        return _select_bits(np.concatenate(words), positions)

    def soft_bits(self, llrs: Real, redundancy_version: int = 0, *, whole: bool = True) -> Real:
        """Rate recovery: the codewords' LLRs from one transmission's. HARQ soft combining adds `whole` ones."""
        positions, length = self._sent_positions(redundancy_version, whole=whole)
        if len(llrs) != len(positions):
            raise ValueError(f"{len(llrs)} soft bits for {len(positions)} sent ones")
        return _accumulate_llrs(llrs, positions, self.code_blocks * length)

    def decode(
        self, soft_bits: Real, iterations: int, *, stop_early: bool = True, decoder: str = "exact"
    ) -> tuple[Bits, bool]:
        """The information bits, and whether all CRCs pass."""
        decode = functools.partial(self.ldpc.decode, iterations=iterations, stop_early=stop_early, decoder=decoder)
        if decoder == "min-sum" and self._bits_per_symbol >= _HIGH_ORDER_BITS_PER_SYMBOL:
            soft_bits = _MIN_SUM_SCALE * soft_bits
        words = soft_bits.reshape(self.code_blocks, -1)
        messages = [decode(word) for word in words]
        checked = np.concatenate([message[: self._segment_bits] for message in messages])[: self._checked_bits]
        segments_pass = self.code_blocks == 1 or all(CRC24B.holds(message) for message in messages)
        passed = segments_pass and self._crc.holds(checked)
        if passed and not checked.any():
            passed = all(self._confirms_all_zero(word, decode) for word in words)
        return checked[: self.information_bits], passed

    def _confirms_all_zero(self, word: Real, decode: Callable[[Real], Bits]) -> bool:
        """Tell a true all-zero block from a decoder with no information, whose zeros also pass the CRC.

        The code is linear, so informative LLRs, with their signs flipped by any codeword, decode to its message.
        """
        message = np.random.default_rng(0).integers(0, 2, self.ldpc.message_bits, np.uint8)
        signs = 1 - 2.0 * self.ldpc.encode(message, len(word))
        return np.array_equal(decode(signs * word), message)

    @functools.cached_property
    def is_decodable(self) -> bool:
        """Whether a noiseless block decodes. It does not near a code rate of 1, CRC included."""
        if self.ldpc.message_bits * self.code_blocks < _ALWAYS_DECODABLE_RATE * self._symbols * self._bits_per_symbol:
            return True
        if self._symbols < self.code_blocks:
            return False
        bits = np.random.default_rng(0).integers(0, 2, self.information_bits, np.uint8)
        decoded, passed = self.decode(self.soft_bits(20 - 40.0 * self.encode(bits)), 20)
        return passed and np.array_equal(decoded, bits)


transport_code = functools.lru_cache(maxsize=32)(TransportCode)
