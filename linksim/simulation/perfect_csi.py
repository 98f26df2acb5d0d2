"""The only way by which the true channel reaches a receiver, in the mode of perfect knowledge."""

from dataclasses import replace

import numpy as np

from linksim.arrays import Complex
from linksim.channel.node_pair import NodePair
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.modem.framing import KnownChannel
from linksim.simulation.air import Air
from linksim.simulation.receiver import Receiver
from linksim.simulation.transmitter import Transmitter


class PerfectCsi:
    """The source of one link's true channel, from its precoder to the outputs of the `receiver`'s chains."""

    def __init__(self, air: Air, pair: NodePair, transmitter: Transmitter, receiver: Receiver) -> None:
        self._air = air
        self._pair = pair
        self._transmitter = transmitter
        self._receiver = receiver
        self._known: KnownChannel | None = None
        self._known_from: tuple = (None, None)

    def __call__(self, sample: int, precoder: Complex) -> KnownChannel:
        """For the frame that the receiver has just digitised.

        While nothing changes it returns the same object, so that a receiver can keep its equaliser.
        """
        taps = self._air.impulse_response(self._pair, sample)
        response = self._transmitter.linear_response()
        sources = taps, response
        if self._known is None or any(new is not old for new, old in zip(sources, self._known_from)):
            sending = self._transmitter.oscillator.normalised_cfo
            rx_oscillator = self._receiver.oscillator.normalised_cfo
            if sending or rx_oscillator:
                phases_cycles = float(rx_oscillator) * LATENCY_SAMPLES - float(sending) * np.arange(taps.shape[2])
                taps = taps * np.exp(2j * np.pi * phases_cycles)
            total = np.zeros((len(taps), precoder.shape[1], taps.shape[2] + response.shape[1] - 1), complex)
            for lag, gains in enumerate(response.T):
                total[..., lag : lag + taps.shape[2]] += (gains[:, None] * precoder).T @ taps
            self._known = KnownChannel(total, sending - rx_oscillator)
            self._known_from = sources
        chains = self._receiver.latest_response
        return self._known if chains is None else replace(self._known, chains=chains)
