"""Repetition: one frame is sent in several slots, and the receiver combines the copies before it decodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.dsp.seeds import Draw, Seeds
from linksim.modem.framing import Equalised
from linksim.simulation.mac.harq_sender import Frame

_QUARTER_TURNS = np.array([1, 1j, -1, -1j])


class Copy(NamedTuple):
    """One slot's copy of a frame. Both nodes know its `scrambling`, which is None for a frame's first copy."""

    frame: Frame
    scrambling: Complex | None
    is_last: bool

    def scrambled(self, symbols: Complex) -> Complex:
        """The frame's `symbols` as this copy carries them."""
        return symbols if self.scrambling is None else symbols * self.scrambling


class Repeater:
    """The sender's side, which sends each frame `count` times.

    Each copy is scrambled anew. The transmitter's distortion would otherwise repeat too, and add up like the signal.
    """

    def __init__(self, count: int, seeds: Seeds) -> None:
        self._count = count
        self._generator = seeds.generator(Draw.SCRAMBLING)
        self._sent = 0
        self.unfinished: Frame | None = None
        """The frame of which copies have yet to be sent."""

    def next_copy(self, new_frame: Callable[[], Frame]) -> Copy:
        """What the link's next slot carries."""
        if self.unfinished is None:
            frame = new_frame()
            scrambling = None
        else:
            frame = self.unfinished
            scrambling = self._generator.choice(_QUARTER_TURNS, frame.symbols.shape)
        self._sent = (self._sent + 1) % self._count
        self.unfinished = frame if self._sent else None
        return Copy(frame, scrambling, is_last=not self._sent)


def combined(copies: list[tuple[Copy, Equalised]]) -> Equalised:
    """The maximum-ratio combination of a frame's copies, whose SINR is the sum of theirs."""
    latest = copies[-1][1]
    if len(copies) == 1:
        return latest
    weighted = np.zeros_like(latest.symbols)
    total = np.zeros((1, 1))
    for copy, equalised in copies:
        weights = 1 / np.clip(equalised.noise_variance, 1e-100, 1e100)
        symbols = equalised.symbols if copy.scrambling is None else equalised.symbols * copy.scrambling.conj()
        weighted += symbols * np.tile(weights, symbols.shape[1] // weights.shape[1])
        total = total + weights
    symbols = weighted / np.tile(total, weighted.shape[1] // total.shape[1])
    return latest._replace(symbols=symbols, noise_variance=1 / total)
