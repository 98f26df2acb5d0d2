"""HARQ at the receiver: the soft bits of a block's failed attempts are kept, and combined with its next."""

from linksim.arrays import Complex, Real
from linksim.coding.settings import CodingSettings
from linksim.modem.transport_blocks import Decoded
from linksim.simulation.mac.harq_sender import BlockAllocation


class HarqCombiner:
    """The decoder of one link's blocks, with a soft buffer for each that may be repeated.

    Attempts carry different redundancy versions (TS 38.212, 5.4.2.1), and their log-likelihood ratios add up.
    """

    def __init__(self, coding: CodingSettings) -> None:
        self._coding = coding
        self._soft_buffers: dict[int, Real] = {}

    def decode(self, allocation: BlockAllocation, symbols: Complex, noise_variance: Real) -> Decoded:
        """Decode one attempt's equalised symbols, together with all earlier attempts at that block."""
        decoded = allocation.format.decode(
            symbols,
            noise_variance,
            self._coding.iterations,
            allocation.redundancy,
            self._soft_buffers.pop(allocation.number, None),
            self._coding.decoder,
            may_repeat=allocation.may_repeat,
        )
        if allocation.may_repeat and not decoded.passed and decoded.soft_bits is not None:
            self._soft_buffers[allocation.number] = decoded.soft_bits
        return decoded
