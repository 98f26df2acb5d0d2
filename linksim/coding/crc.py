"""The cyclic redundancy checks of TS 38.212, 5.1."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Bits
from linksim.compiled import kernel


@kernel
def _remainder(bits: Bits, polynomial: int, length: int) -> int:
    register = 0
    for bit in bits:
        feedback = (register >> (length - 1) & 1) ^ bit
        register = (register << 1 & (1 << length) - 1) ^ (polynomial * feedback)
    return register


@dataclass(frozen=True)
class Crc:
    """`polynomial` holds the generator's coefficients below x^length."""

    length: int
    polynomial: int

    def attach(self, bits: Bits) -> Bits:
        parity = _remainder(bits, self.polynomial, self.length) >> np.arange(self.length - 1, -1, -1) & 1
        return np.concatenate([bits, parity.astype(np.uint8)])

    def holds(self, bits: Bits) -> bool:
        return _remainder(bits, self.polynomial, self.length) == 0


CRC16 = Crc(16, 0x1021)
CRC24A = Crc(24, 0x864CFB)
CRC24B = Crc(24, 0x800063)
