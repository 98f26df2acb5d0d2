"""Gray labels of constellations, and the pseudo-noise sequence of preambles and pilots."""

import functools

import numpy as np

from linksim.arrays import Bits, Complex

_FEEDBACK = sum(1 << 32 - delay for delay in (1, 2, 4, 5, 7, 8, 10, 11, 12, 16, 22, 23, 26, 32))


def gray_points(family: str, order: int) -> Complex:
    """The point of each label of a "psk" or "qam" constellation, at unit mean power. QAM has I's bits, and then Q's."""
    positions = np.arange(order if family == "psk" else round(order**0.5))
    position_of_label = np.argsort(positions ^ positions >> 1)
    if family == "psk":
        return np.exp(2j * np.pi * position_of_label / order)
    levels = 2 * position_of_label - (len(positions) - 1)
    points = (levels[:, None] + 1j * levels).reshape(-1)
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


@functools.lru_cache(maxsize=16)
def pseudo_noise(length: int, number: int = 0) -> Bits:
    """Segment `number` of a maximal-length LFSR sequence. CRC-32's dense polynomial makes short ones look random."""
    register = (0xB38F4A6E + 0x9E3779B9 * number) % 2**32
    bits = bytearray(length)
    for index in range(length):
        bits[index] = register & 1
        register = register >> 1 | ((register & _FEEDBACK).bit_count() & 1) << 31
    return np.frombuffer(bits, np.uint8)
