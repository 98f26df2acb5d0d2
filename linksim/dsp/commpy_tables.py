"""All that is taken from CommPy. Importing it costs a second, so that waits for the first use."""

import functools

import numpy as np

from linksim.arrays import Bits, Complex


def gray_points(family: str, order: int) -> Complex:
    """The point of each label of a Gray "psk" or "qam" constellation, at unit mean power."""
    from commpy.modulation import PSKModem, QAMModem

    points = np.asarray((PSKModem if family == "psk" else QAMModem)(order).constellation, np.complex128)
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


@functools.lru_cache(maxsize=16)
def pseudo_noise(length: int, stretch: int = 0) -> Bits:
    """A numbered stretch of a maximal-length sequence. CRC-32's polynomial makes short ones look random."""
    from commpy.sequences import pnsequence

    feedback = np.zeros(32, int)
    feedback[np.array([1, 2, 4, 5, 7, 8, 10, 11, 12, 16, 22, 23, 26, 32]) - 1] = 1
    return np.asarray(pnsequence(32, f"{(0xB38F4A6E + 0x9E3779B9 * stretch) % 2**32:032b}", feedback, length), np.uint8)
