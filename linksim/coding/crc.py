"""The cyclic redundancy checks of TS 38.212, 5.1."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Bits, Integers
from linksim.compiled import kernel

_PACK_BITS = np.uint64(0x8040201008040201)
"""Multiplying by this packs eight bytes of 0 or 1 into the top byte, MSB first."""


@kernel
def _remainder(bits: Bits, polynomial: int, length: int, table: Integers) -> int:
    """Table-driven division byte by byte (Sarwate, 1988), then bit by bit. An empty `table` means all bit by bit."""
    register = 0
    mask = (1 << length) - 1
    byte_bits = bits.size // 8 * 8 if table.size else 0
    for word in bits[:byte_bits].view(np.uint64):
        byte = np.int64(word * _PACK_BITS >> np.uint64(56))
        register = (register << 8 & mask) ^ table[np.uint64(register >> (length - 8) ^ byte)]
    for bit in bits[byte_bits:]:
        feedback = (register >> (length - 1) & 1) ^ bit
        register = (register << 1 & mask) ^ (polynomial * feedback)
    return register


@kernel
def _fill_parity(bits: Bits, polynomial: int, length: int, table: Integers) -> None:
    """Overwrite the last `length` bits with the CRC of the bits before them."""
    register = _remainder(bits[: bits.size - length], polynomial, length, table)
    for position in range(length):
        bits[bits.size - 1 - position] = register >> position & 1


@dataclass(frozen=True)
class Crc:
    """A CRC of L = `length` bits: a(D) D^L mod g(D) (TS 38.212, 5.1). `polynomial` holds g's coefficients below D^L."""

    length: int
    polynomial: int

    @functools.cached_property
    def _table(self) -> Integers:
        every_byte = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        return np.array([_remainder(bits, self.polynomial, self.length, np.zeros(0, np.int64)) for bits in every_byte])

    def remainder(self, bits: Bits) -> int:
        """a(D) D^L mod g(D), for the message a = `bits`."""
        return _remainder(np.ascontiguousarray(bits, np.uint8), self.polynomial, self.length, self._table)

    def attach(self, bits: Bits) -> Bits:
        """CRC attachment: the `bits` followed by their parity bits."""
        codeword = np.empty(len(bits) + self.length, np.uint8)
        codeword[: len(bits)] = bits
        _fill_parity(codeword, self.polynomial, self.length, self._table)
        return codeword

    def holds(self, bits: Bits) -> bool:
        """Whether `bits`, which end in their parity bits, pass the CRC."""
        return self.remainder(bits) == 0


CRC16 = Crc(16, 0x1021)
CRC24A = Crc(24, 0x864CFB)
CRC24B = Crc(24, 0x800063)
