"""The cyclic redundancy checks of TS 38.212, 5.1."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Bits, Integers
from linksim.compiled import kernel

_GATHER = np.uint64(0x8040201008040201)
"""Times eight bytes that are each 0 or 1, it puts them side by side in the top byte, the first highest."""


@kernel
def _remainder(bits: Bits, polynomial: int, length: int, table: Integers) -> int:
    """Byte by byte as far as `table` allows, and then bit by bit."""
    register = 0
    mask = (1 << length) - 1
    whole = bits.size // 8 * 8 if table.size else 0
    for word in bits[:whole].view(np.uint64):
        byte = np.int64(word * _GATHER >> np.uint64(56))
        register = (register << 8 & mask) ^ table[np.uint64(register >> (length - 8) ^ byte)]
    for bit in bits[whole:]:
        feedback = (register >> (length - 1) & 1) ^ bit
        register = (register << 1 & mask) ^ (polynomial * feedback)
    return register


@kernel
def _fill_parity(bits: Bits, polynomial: int, length: int, table: Integers) -> None:
    """The last `length` bits become the check of all before them."""
    register = _remainder(bits[: bits.size - length], polynomial, length, table)
    for place in range(length):
        bits[bits.size - 1 - place] = register >> place & 1


@dataclass(frozen=True)
class Crc:
    """A cyclic redundancy check of `length` bits. `polynomial` holds the generator's coefficients below x^length."""

    length: int
    polynomial: int

    @functools.cached_property
    def _table(self) -> Integers:
        every_byte = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        return np.array([_remainder(bits, self.polynomial, self.length, np.zeros(0, np.int64)) for bits in every_byte])

    def remainder(self, bits: Bits) -> int:
        """The remainder of `bits` times x^length, divided by the generator."""
        return _remainder(np.ascontiguousarray(bits, np.uint8), self.polynomial, self.length, self._table)

    def attach(self, bits: Bits) -> Bits:
        """The `bits` followed by their check."""
        both = np.empty(len(bits) + self.length, np.uint8)
        both[: len(bits)] = bits
        _fill_parity(both, self.polynomial, self.length, self._table)
        return both

    def holds(self, bits: Bits) -> bool:
        """Whether `bits` end in the check of what comes before it."""
        return self.remainder(bits) == 0


CRC16 = Crc(16, 0x1021)
CRC24A = Crc(24, 0x864CFB)
CRC24B = Crc(24, 0x800063)
