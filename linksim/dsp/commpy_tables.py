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
def pseudo_noise(length: int) -> Bits:
    """The start of a maximal-length sequence. CRC-32's polynomial has many taps, so short stretches look random."""
    from commpy.sequences import pnsequence

    feedback = np.zeros(32, int)
    feedback[np.array([1, 2, 4, 5, 7, 8, 10, 11, 12, 16, 22, 23, 26, 32]) - 1] = 1
    return np.asarray(pnsequence(32, "10110011100011110100101001101110", feedback, length), np.uint8)
