"""HARQ at the receiver: the soft bits of a block's failed attempts are kept, and combined with its next."""

from linksim.arrays import Complex, Real
from linksim.coding.settings import CodingSettings
from linksim.modem.transport_blocks import Decoded
from linksim.simulation.mac.harq_sender import Placement


class HarqCombiner:
    """The decoder of one link's blocks, with a soft buffer for each that may be repeated.

    Attempts carry different redundancy versions (TS 38.212, 5.4.2.1), and their log-likelihood ratios add up.
    """

    def __init__(self, coding: CodingSettings) -> None:
        self._coding = coding
        self._soft_buffers: dict[int, Real] = {}

    def decode(self, placement: Placement, symbols: Complex, noise_variance: Real) -> Decoded:
        """Decode one attempt's equalised symbols, together with all earlier attempts at that block."""
        decoded = placement.format.decode(
            symbols,
            noise_variance,
            self._coding.iterations,
            placement.redundancy,
            self._soft_buffers.pop(placement.number, None),
            self._coding.decoder,
            may_repeat=placement.may_repeat,
        )
        if placement.may_repeat and not decoded.passed and decoded.soft_bits is not None:
            self._soft_buffers[placement.number] = decoded.soft_bits
        return decoded
