"""The only way by which the true channel reaches a receiver, in the mode of perfect knowledge."""

import numpy as np

from linksim.arrays import Complex
from linksim.channel.node_pair import NodePair
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.modem.framing import KnownChannel
from linksim.rf.mixer import Oscillator
from linksim.simulation.air import Air
from linksim.simulation.transmitter import Transmitter


class Oracle:
    """Tells one link's channel, from its precoder to its receiver's mixer, whose oscillator is `hearing`."""

    def __init__(self, air: Air, pair: NodePair, transmitter: Transmitter, hearing: Oscillator) -> None:
        self._air, self._pair, self._transmitter, self._hearing = air, pair, transmitter, hearing
        self._known: KnownChannel | None = None
        self._known_from: tuple = (None, None)

    def __call__(self, sample: int, precoder: Complex) -> KnownChannel:
        """While nothing changes it returns the same object, so that a receiver can keep its equaliser."""
        taps, response = self._air.impulse_response(self._pair, sample), self._transmitter.linear_response()
        sources = taps, response
        if self._known is None or any(new is not old for new, old in zip(sources, self._known_from)):
            sending, hearing = self._transmitter.oscillator.offset, self._hearing.offset
            if sending or hearing:
                turns = float(hearing) * LATENCY_SAMPLES - float(sending) * np.arange(taps.shape[2])
                taps = taps * np.exp(2j * np.pi * turns)
            total = np.zeros((len(taps), precoder.shape[1], taps.shape[2] + response.shape[1] - 1), complex)
            for lag, gains in enumerate(response.T):
                total[..., lag : lag + taps.shape[2]] += (gains[:, None] * precoder).T @ taps
            self._known, self._known_from = KnownChannel(total, sending - hearing), sources
        return self._known
