"""The receiving end of a link: from one frame's samples to decoded blocks. It never sees what was sent."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.constellation import constellation
from linksim.dsp.units import to_db
from linksim.modem.framing import Demodulator, Equalised, Framing, KnownChannel
from linksim.modem.ofdm import Ofdm
from linksim.modem.ofdm_receiver import OfdmReceiver
from linksim.modem.single_carrier import SingleCarrier
from linksim.modem.single_carrier_receiver import SingleCarrierReceiver
from linksim.modem.transport_blocks import Decoded
from linksim.plan.link_plan import BlockPlan
from linksim.simulation.mac.harq_combining import HarqCombiner
from linksim.simulation.mac.harq_sender import BlockAllocation
from linksim.simulation.slots import Slot

_MAX_FAILED_FRACTION = 0.25
_MAX_DECISION_SLOPE = 0.25
"""Steeper decisions take the noise out of a radar's map too, and leave spurs of its echoes at the frames' rate."""


def _decisions_spare_echoes(symbols: Complex, modulation: str) -> bool:
    """Decisions on a noisy signal partly follow the noise, and any echo in it.

    With their slope g, taking them out leaves (1 - g)^2 of the echo's power, and the share r of all power.
    """
    points = constellation(modulation)

    def decided(values: Complex) -> Complex:
        return points.points.take(points.decide(values))

    guess = decided(symbols)
    gain = np.vdot(guess, symbols).real / np.vdot(guess, guess).real
    residual = float(np.mean(np.abs(symbols - gain * guess) ** 2)) + 1e-30
    nudge = np.sqrt(residual) / 2 * (1 + 1j)
    slope = gain * np.mean((decided(symbols + nudge) - decided(symbols - nudge)) / (2 * nudge)).real
    return bool(slope < _MAX_DECISION_SLOPE and (1 - slope) ** 2 * np.mean(np.abs(symbols) ** 2) > residual)


def new_demodulator(framing: Framing, streams: int, noise_mw: float) -> Demodulator:
    """The demodulator for this kind of frame."""
    if isinstance(framing, Ofdm):
        return OfdmReceiver(framing, streams, noise_mw)
    assert isinstance(framing, SingleCarrier)
    return SingleCarrierReceiver(framing, streams, noise_mw)


class FrameDescriptor(NamedTuple):
    """What a receiver knows of a frame before it arrives. `known` is None without perfect CSI."""

    slot: Slot
    allocations: list[BlockAllocation]
    known: KnownChannel | None


class ReceivedFrame(NamedTuple):
    """What a receiver has made of one frame."""

    slot: Slot
    equalised: Equalised
    decoded: list[Decoded]
    block_variances: list[Real]
    """The noise that the decoder was told of, for each block."""
    sinrs_db: list[float] | None
    """The receiver's own estimates, made only if something needs them."""

    def is_worth_subtracting(self, allocations: list[BlockAllocation]) -> bool:
        """Whether taking its decisions out leaves a weak echo clearer than leaving the signal in does.

        A coded frame goes by its CRCs, since the symbols of a failed block are often wrong.
        """
        verdicts = [decoded.passed for decoded in self.decoded]
        if None not in verdicts:
            return verdicts.count(False) <= _MAX_FAILED_FRACTION * len(verdicts)
        if np.mean(self.equalised.noise_variance) >= 1:
            return False
        first = allocations[0]
        return _decisions_spare_echoes(self.equalised.symbols[first.stream, first.symbols], first.format.modulation)


class FrameReceiver:
    """One link's demodulator and decoder."""

    def __init__(self, blocks: BlockPlan, noise_mw: float, harq_combiner: HarqCombiner) -> None:
        self._noise_mw = noise_mw
        self._harq_combiner = harq_combiner
        self.estimates_sinr = blocks.adaptive or blocks.code_rate is not None

    def configure(self, framing: Framing, streams: int) -> None:
        """Start afresh, for frames of this layout with so many streams."""
        self.demodulator = new_demodulator(framing, streams, self._noise_mw)

    def decode(self, descriptor: FrameDescriptor, equalised: Equalised) -> ReceivedFrame:
        """The blocks in what the `demodulator` has made of a frame."""
        variance = equalised.noise_variance
        sinrs_db = None
        if self.estimates_sinr:
            variance = _checked_variance(equalised, descriptor.allocations)
            sinrs_db = to_db(np.expm1(np.mean(np.log1p(1 / variance), axis=1))).tolist()
        if variance.shape[1] > 1:
            variance = np.tile(variance, equalised.symbols.shape[1] // variance.shape[1])
        decoded = []
        block_variances = []
        for allocation in descriptor.allocations:
            block_variance = variance[allocation.stream]
            if len(block_variance) > 1:
                block_variance = block_variance[allocation.symbols]
            symbols = equalised.symbols[allocation.stream, allocation.symbols]
            decoded.append(self._harq_combiner.decode(allocation, symbols, block_variance))
            block_variances.append(block_variance)
        return ReceivedFrame(descriptor.slot, equalised, decoded, block_variances, sinrs_db)


def _checked_variance(equalised: Equalised, allocations: list[BlockAllocation]) -> Real:
    """The equaliser's figure misses what changed after the preamble; the spread about the decisions shows it."""
    variance = equalised.noise_variance.copy()
    first_blocks = {allocation.stream: allocation for allocation in reversed(allocations)}
    for stream, allocation in first_blocks.items():
        symbols = equalised.symbols[stream, allocation.symbols]
        decision_error = constellation(allocation.format.modulation).decision_error(symbols)
        variance[stream] += max(decision_error - variance[stream].mean(), 0)
    return variance
