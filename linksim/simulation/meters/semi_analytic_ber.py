"""The semi-analytic BER: all distortion and interference as samples, and thermal noise by its distribution."""

from collections.abc import Callable

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.expected_errors import expected_bit_errors
from linksim.modem.framing import Equalised, Framing
from linksim.simulation.frame_receiver import FrameDescriptor
from linksim.simulation.mac.harq_sender import Frame
from linksim.simulation.meters.first_attempts import FirstAttempt, equivalent_first_attempt, is_like_first_attempt
from linksim.simulation.sample_history import SampleHistory


class SemiAnalyticMeter:
    """A meter that puts the receiver's own noise through each frame's receiver again, to take it out of the symbols.

    `undistorted` is the linear part of the RX chains, whose mixer adds an image of the amplitude `image_gain`.
    """

    def __init__(self, undistorted: Callable[[Samples, int], Samples], chains: int, image_gain: complex) -> None:
        self._undistorted = undistorted
        self._image_gain = image_gain
        self._noise = SampleHistory(chains)
        self.sums = np.zeros(5)
        """Its bits, their expected errors and the squares of those, and the noise left of all the noise."""

    def observe(self, first: int, noise: Samples, needed_from: int) -> None:
        """Keep a block of the receiver's own noise."""
        self._noise.forget_before(needed_from)
        self._noise.append(first, self._undistorted(noise, first))

    def note(self, descriptor: FrameDescriptor, frame: Frame, equalised: Equalised, framing: Framing) -> None:
        """Add the expected bit errors of the first attempts that a frame would hold without HARQ."""
        window = self._noise.window(descriptor.slot.first - framing.lead_samples, framing.window_samples)
        replay = equalised.replay(window)
        noise = replay.symbols
        noiseless = equalised.symbols - noise
        # n + v conj(n) is not circular: its mean square is 2 v times the power of n.
        variance = np.broadcast_to((1 + abs(self._image_gain) ** 2) * replay.noise_variance, noise.shape)
        pseudo_variance = np.broadcast_to(2 * self._image_gain * replay.real_noise_square, noise.shape)
        for block, allocation, first_format in zip(frame.blocks, frame.allocations, frame.first_formats):
            if first_format is None:
                continue
            place = allocation.stream, allocation.symbols
            first = FirstAttempt(block.payload, frame.symbols[place], noiseless[place], variance[place] + 1e-300)
            own_pseudo_variance = pseudo_variance[place]
            if not is_like_first_attempt(allocation, first_format):
                first = equivalent_first_attempt(block, first_format, first.sent, first.received, first.variance)
                own_pseudo_variance = np.resize(own_pseudo_variance, first_format.symbols)
            errors = expected_bit_errors(
                first.received, first.sent, first.variance, first_format.modulation, own_pseudo_variance
            )
            self.sums[:3] += np.array([first_format.bits, errors.sum(), errors @ errors])
        # In a linear receiver nothing of the noise is left once it has been taken out.
        weights = noise / (variance + 1e-300)
        self.sums[3:] += np.vdot(weights, noiseless - frame.symbols).real, np.vdot(weights, noise).real


def semi_analytic_results(sums: Real) -> dict[str, float]:
    """The BER and what tells whether it holds, from meters' `sums`. They are named with {} for the link's name."""
    bits, errors, squares, residual_noise, noise_energy = sums.tolist()
    return {
        "semi_analytic_ber_{}": errors / (bits or np.nan),
        "semi_analytic_variance_{}": squares / (bits or np.nan) ** 2,
        "semi_analytic_gain_error_{}": residual_noise / (noise_energy or np.nan),
    }
