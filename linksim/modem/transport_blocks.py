"""Transport blocks, uncoded or with bit-interleaved coded modulation (BICM; Caire, Taricco and Biglieri, 1998)."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.coding.convolutional import ConvolutionalTransport, PuncturedCode, convolutional_transport
from linksim.coding.crc import CRC16
from linksim.coding.transport import REDUNDANCY_ORDER, TransportCode, transport_code
from linksim.dsp.constellation import bits_to_labels, constellation
from linksim.dsp.modulations import bits_per_symbol_of

_MIN_CODED_BITS = 48
_LONG_BLOCK_BITS = 3824
_MAX_CODE_RATE = 0.925  # with the CRC; just under NR's highest MCS, 948/1024


class Decoded(NamedTuple):
    """One block's decoder output."""

    payload: np.ndarray
    passed: bool | None
    """The CRC's verdict. An uncoded block has none."""
    soft_bits: Real | None


@dataclass(frozen=True)
class BlockFormat:
    """A transport block's size and MCS.

    `bits` of information in `symbols` symbols. A coded payload is bits; an uncoded one is the symbols' labels. The code
    is NR's LDPC, unless a `convolutional` one is given.
    """

    modulation: str
    bits: int
    symbols: int
    coded: bool
    convolutional: PuncturedCode | None = None
    target_rate: float | None = None
    """The MCS's target code rate, which selects the LDPC base graph."""

    @classmethod
    def filling(cls, modulation: str, rate: float | None, symbols: int) -> "BlockFormat":
        """The block that fills `symbols`. A `rate` of None is uncoded."""
        capacity = symbols * bits_per_symbol_of(modulation)
        return cls(modulation, max(1, int(capacity * (rate or 1))), symbols, rate is not None, target_rate=rate)

    @classmethod
    def holding(cls, modulation: str, rate: float | None, bits: int) -> "BlockFormat":
        """The shortest block for `bits`. An uncoded one is rounded up to whole symbols."""
        symbols = int(np.ceil(bits / (rate or 1) / bits_per_symbol_of(modulation) - 1e-9))
        if rate is None:
            return cls.filling(modulation, None, symbols)
        return cls(modulation, bits, symbols, True, target_rate=rate)

    @property
    def _code(self) -> TransportCode | ConvolutionalTransport:
        sizes = self.bits, self.symbols, bits_per_symbol_of(self.modulation)
        if self.convolutional is None:
            return transport_code(*sizes, self.target_rate)
        return convolutional_transport(self.convolutional, *sizes)

    @property
    def is_decodable(self) -> bool:
        """Whether the block would be decoded with no noise at all."""
        return not self.coded or self._code.is_decodable

    def random_payload(self, generator: np.random.Generator) -> np.ndarray:
        """Random data for one block."""
        count, mask = (self.bits, 1) if self.coded else (self.symbols, 2 ** bits_per_symbol_of(self.modulation) - 1)
        words = generator.bit_generator.random_raw(-(-count // 4)).view(np.uint16)[:count] & mask
        return words.astype(np.uint8) if self.coded else words

    def encode(self, payload: np.ndarray, attempt: int = 0) -> Complex:
        """The block's symbols, with the redundancy version of this HARQ `attempt`."""
        points = constellation(self.modulation)
        if not self.coded:
            return points.points.take(payload)
        code = self._code
        labels = bits_to_labels(code.encode(payload, REDUNDANCY_ORDER[attempt % 4]), points.bits_per_symbol)
        if code.symbol_places is not None:
            labels[code.symbol_places] = labels.copy()
        return points.points.take(labels)

    def decode(
        self,
        symbols: Complex,
        noise_variance: Real,
        iterations: int,
        attempt: int = 0,
        earlier: Real | None = None,
        decoder: str = "exact",
        *,
        may_repeat: bool = True,
    ) -> Decoded:
        """Demap and decode equalised `symbols`, with HARQ soft combining of the LLRs of `earlier` attempts.

        The returned LLRs can be combined later only if the block `may_repeat`.
        """
        points = constellation(self.modulation)
        if not self.coded:
            return Decoded(points.decide(symbols), None, None)
        code = self._code
        if code.symbol_places is not None:
            symbols = symbols.take(code.symbol_places)
            if np.size(noise_variance) > 1:
                noise_variance = noise_variance.take(code.symbol_places)
        llrs = points.log_likelihood_ratios(symbols, noise_variance)
        version = REDUNDANCY_ORDER[attempt % 4]
        if isinstance(code, ConvolutionalTransport):
            soft_bits = code.soft_bits(llrs, version) + (0.0 if earlier is None else earlier)
            return Decoded(*code.decode(soft_bits), soft_bits)
        soft_bits = code.soft_bits(llrs, version, whole=may_repeat or earlier is not None)
        if earlier is not None:
            soft_bits += earlier
        return Decoded(*code.decode(soft_bits, iterations, decoder=decoder), soft_bits)

    def best_guess(self, symbols: Complex, decoded: Decoded, attempt: int) -> Complex:
        """The estimate of the sent symbols: the re-encoded block, or hard decisions if its CRC failed."""
        if decoded.passed is not False:
            return self.encode(decoded.payload, attempt)
        points = constellation(self.modulation)
        return points.points.take(points.decide(symbols))


@functools.lru_cache(maxsize=256)
def adaptive_format(modulation: str, rate: float | None, frame_symbols: int, max_bits: int | None) -> BlockFormat:
    """Equal blocks of at most `max_bits` that fill a frame. Short ones carry fewer bits, to leave room for the CRC."""
    whole = BlockFormat.filling(modulation, rate, frame_symbols)
    bits_per_symbol = bits_per_symbol_of(modulation)
    symbols = max(frame_symbols // math.ceil(whole.bits / (max_bits or whole.bits)), 1)
    if rate is None:
        return BlockFormat.filling(modulation, None, symbols)
    symbols = min(max(symbols, math.ceil(_MIN_CODED_BITS / bits_per_symbol)), frame_symbols)
    block = BlockFormat.filling(modulation, rate, symbols)
    bits = min(block.bits, max_bits or block.bits)
    if bits < _LONG_BLOCK_BITS:
        bits = max(min(bits, int(_MAX_CODE_RATE * block.symbols * bits_per_symbol) - CRC16.length), 1)
    while bits > 1 and not replace(block, bits=bits).is_decodable:
        bits -= 1
    return replace(block, bits=bits)
