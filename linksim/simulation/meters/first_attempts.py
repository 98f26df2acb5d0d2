"""The first attempt that a retransmission has displaced, so that error ratios are those without HARQ."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.modem.transport_blocks import BlockFormat
from linksim.simulation.mac.harq_sender import BlockAllocation, TransportBlock


class FirstAttempt(NamedTuple):
    """A block's payload, its symbols as sent and as equalised, and the variance of their noise."""

    payload: np.ndarray
    sent: Complex
    received: Complex
    variance: Real


def is_like_first_attempt(allocation: BlockAllocation, first_format: BlockFormat) -> bool:
    """Whether a block has a first attempt's format, and is decoded without the help of earlier attempts."""
    return allocation.format == first_format and not (first_format.coded and allocation.redundancy)


def equivalent_first_attempt(
    block: TransportBlock, first_format: BlockFormat, sent: Complex, received: Complex, variance: Real
) -> FirstAttempt:
    """A new block x' behind the gain g and the errors that a retransmission x met: y' = y + g (x' - x)."""
    payload = first_format.random_payload(np.random.default_rng([block.number, block.attempt]))
    symbols = first_format.encode(payload)
    gain = np.vdot(sent, received) / np.vdot(sent, sent)
    # Another MCS may cut a frame into blocks of another length.
    errors = np.resize(received - gain * sent, len(symbols))
    own_variance = variance if len(variance) == 1 else np.resize(variance, len(symbols))
    return FirstAttempt(payload, symbols, gain * symbols + errors, own_variance)
