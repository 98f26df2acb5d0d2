"""A convolutionally coded transport block: CRC, termination, puncturing and a bit interleaver."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Bits, Integers, Real
from linksim.coding.crc import CRC24A
from linksim.coding.transport import REDUNDANCY_ORDER
from linksim.coding.trellis import trellis_of
from linksim.coding.viterbi import ViterbiCodec

_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2


@functools.lru_cache(maxsize=16)
def _codec_of(scheme: str) -> ViterbiCodec:
    return ViterbiCodec(trellis_of(scheme))


@dataclass(frozen=True)
class PuncturedCode:
    """A convolutional coding `scheme`, punctured to one of its rates."""

    scheme: str
    rate: float

    @property
    def codec(self) -> ViterbiCodec:
        """The mother code's encoder and decoder."""
        return _codec_of(self.scheme)

    @property
    def _pattern(self) -> tuple[int, ...]:
        return self.codec.trellis.puncturings[self.rate]

    def unpunctured_bits(self, information_bits: int) -> int:
        """The coded bits of a block, with its tail, before puncturing."""
        return self.codec.steps(information_bits) * self.codec.trellis.coded_bits

    def sent_bits(self, information_bits: int) -> int:
        """The coded bits after puncturing."""
        periods, rest = divmod(self.unpunctured_bits(information_bits), len(self._pattern))
        return periods * sum(self._pattern) + sum(self._pattern[:rest])

    def sent_positions(self, information_bits: int, shift_steps: int = 0) -> Integers:
        """The indices of the transmitted bits, with the puncturing pattern delayed by `shift_steps`."""
        pattern = np.roll(np.array(self._pattern, bool), shift_steps * self.codec.trellis.coded_bits)
        count = self.unpunctured_bits(information_bits)
        return np.flatnonzero(np.tile(pattern, count // len(pattern) + 1)[:count])

    def max_information_bits(self, sent_bits: int) -> int:
        """The largest block that fits `sent_bits` after puncturing, or 0 if not even the tail fits."""
        trellis = self.codec.trellis
        bits = max(math.ceil(sent_bits * self.rate) + len(self._pattern) - trellis.tail_steps, 0)
        while bits > 0 and self.sent_bits(bits) > sent_bits:
            bits -= 1
        return bits


def symbols_holding(code: PuncturedCode, information_bits: int, bits_per_symbol: int) -> int:
    """The symbols that a transport block needs."""
    return math.ceil(code.sent_bits(information_bits + CRC24A.length) / bits_per_symbol)


def bits_filling(code: PuncturedCode, symbols: int, bits_per_symbol: int) -> int:
    """The information bits of the largest transport block that fits `symbols`, and at least 1."""
    return max(code.max_information_bits(symbols * bits_per_symbol) - CRC24A.length, 1)


def _interleaver(count: int) -> Integers:
    """A golden relative-prime interleaver: coded bit i goes to i p mod N, for p near 0.382 N and coprime to N.

    It spreads adjacent bits, so that a fade or QAM's weak bit positions hit only bits that are far apart in the code.
    """
    stride = round(count * _GOLDEN_SECTION)
    while math.gcd(stride, count) != 1:
        stride += 1
    return np.argsort(np.arange(count) * stride % count)


class ConvolutionalTransport:
    """A convolutional transport block code, with the interface of `TransportCode`.

    Each HARQ retransmission shifts the puncturing by one step. Spare capacity repeats the first bits.
    """

    symbol_places = None
    """Its bit interleaver already spans the whole block."""

    def __init__(self, code: PuncturedCode, information_bits: int, symbols: int, bits_per_symbol: int) -> None:
        self._code = code
        self._information_bits = information_bits
        self._checked_bits = information_bits + CRC24A.length
        self._sent_bits = symbols * bits_per_symbol
        self._positions: dict[int, Integers] = {}

    def _sent_positions(self, redundancy_version: int) -> Integers:
        if redundancy_version not in self._positions:
            positions = self._code.sent_positions(self._checked_bits, REDUNDANCY_ORDER.index(redundancy_version))
            self._positions[redundancy_version] = np.resize(positions, self._sent_bits)[_interleaver(self._sent_bits)]
        return self._positions[redundancy_version]

    def _invert_crc(self, bits: Bits) -> Bits:
        """Invert the CRC, since a decoder with no information gives zeros, which would pass a plain one."""
        return np.concatenate([bits[: self._information_bits], 1 - bits[self._information_bits : self._checked_bits]])

    def encode(self, bits: Bits, redundancy_version: int = 0) -> Bits:
        """The coded bits of one transmission, in the order in which they are mapped to symbols."""
        coded = self._code.codec.encode(self._invert_crc(CRC24A.attach(bits)))
        return coded.take(self._sent_positions(redundancy_version))

    def soft_bits(self, llrs: Real, redundancy_version: int = 0) -> Real:
        """Deinterleave and depuncture one transmission's LLRs. Repeated bits add."""
        length = self._code.unpunctured_bits(self._checked_bits)
        return np.bincount(self._sent_positions(redundancy_version), llrs, length)

    def decode(self, soft_bits: Real) -> tuple[Bits, bool]:
        """The information bits, and whether their CRC passes."""
        checked = self._invert_crc(self._code.codec.decode(soft_bits))
        return checked[: self._information_bits], CRC24A.holds(checked)

    @functools.cached_property
    def is_decodable(self) -> bool:
        """Whether the block fits, and is decoded when it arrives without noise. Puncturing can spoil a user's code."""
        if self._code.sent_bits(self._checked_bits) > self._sent_bits:
            return False
        bits = np.random.default_rng(0).integers(0, 2, self._information_bits, np.uint8)
        decoded, passed = self.decode(self.soft_bits(1 - 2.0 * self.encode(bits)))
        return passed and np.array_equal(decoded, bits)


convolutional_transport = functools.lru_cache(maxsize=32)(ConvolutionalTransport)
