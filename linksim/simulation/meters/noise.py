"""The meter that splits what disturbs a receiver into its parts, on the frames that are sampled."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.power import covariance, mean_power
from linksim.modem.framing import Framing
from linksim.noise_budget.measurements import Measurements
from linksim.noise_budget.noise_rise import ReceiverNoise
from linksim.plan.node_plan import NodePlan
from linksim.simulation.receiver import ReceivedBlock, Receiver
from linksim.simulation.sample_history import SampleHistory
from linksim.simulation.slots import Slot, add

_NEGLIGIBLE_SHARE = 0.01
"""Of the noise. Smaller errors of the ADCs are left to the formulas."""
_FEWEST_SYMBOLS_PER_CHAIN = 16
"""A frame with fewer gives no covariance."""
Matched = Callable[[Samples], Complex]
"""From a frame's window to each chain's symbols, through the receiver's own matched filter or FFT."""


def _bussgang_gains(outputs: Complex, inputs: Complex) -> Complex:
    """Each chain's best-fitting gain, shaped (chains, 1). A weak signal beside Gaussian ones meets the same gain."""
    gains = np.vecdot(inputs, outputs) / np.maximum(np.vecdot(inputs, inputs).real, 1e-300)
    return np.where(gains == 0, 1, gains)[:, None]


class NoiseMeter:
    """A meter that sees a frame's parts apart, and puts some of them through a replica of the RX chains."""

    def __init__(self, node: NodePlan, receiver: Receiver) -> None:
        self._node = node
        self._add_own_noise = receiver.add_own_noise
        self._replica = receiver.replica_chains()
        self._histories: defaultdict[str, SampleHistory] = defaultdict(
            lambda: SampleHistory(node.layout.rx_array.chains)
        )

    def observe(self, block: ReceivedBlock, needed_from: int) -> None:
        """Keep the parts of one block."""
        parts = {
            "external": block.external,
            "si": block.arrival.si_after_taps,
            "interference": block.arrival.interference,
            "converted": block.conversion.samples,
            "cancelled": block.samples if block.cancels else None,
        }
        for name, samples in parts.items():
            if samples is not None:
                self._histories[name].append(block.arrival.slot.first, samples)
        for history in self._histories.values():
            history.forget_before(needed_from)

    def read(
        self, slot: Slot, framing: Framing, matched: Matched, measurements: Measurements, *, is_disturbed: bool
    ) -> tuple[Measurements, ReceiverNoise | None]:
        """The `measurements` with their covariances; and the receiver's noise, if this frame `is_disturbed`."""
        node = self._node
        noise_mw = node.noise_mw * node.transmit.oversampling
        converters_matter = measurements.clipping_mw + measurements.rounding_mw > _NEGLIGIBLE_SHARE * noise_mw
        is_too_short = framing.data_symbols < _FEWEST_SYMBOLS_PER_CHAIN * node.layout.rx_array.chains
        if not converters_matter:
            measurements = measurements._replace(clipping_mw=0.0)
        if is_too_short or not (converters_matter or is_disturbed):
            return measurements, None

        first = slot.first - framing.lead_samples
        windows = {name: history.window(first, framing.window_samples) for name, history in self._histories.items()}
        converted = matched(windows["converted"])
        if converters_matter:
            analog = matched(self._replica.without_converter(add(windows["external"], windows.get("si")), first))
            errors = converted / _bussgang_gains(converted, analog) - analog
            measurements = measurements._replace(converter_errors=covariance(errors))
        if not is_disturbed:
            return measurements, None

        def undistorted(samples: Samples) -> Complex:
            return matched(self._replica.without_converter(samples, first, linear=True))

        def received(samples: Samples, linear: Complex, subtracted: Complex | float) -> Complex:
            """The covariance of what the chains make of `samples`, referred to their input."""
            output = matched(self._replica(samples, first, gain_control="settled").samples)
            return covariance((output - subtracted) / _bussgang_gains(output, linear))

        thermal = np.zeros_like(windows["external"])
        self._add_own_noise(thermal, first)
        interference = add(windows.get("si"), windows.get("interference"))
        assert interference is not None
        linear_thermal = undistorted(thermal)
        linear_interference = undistorted(interference)
        cancelled = matched(windows["cancelled"]) if "cancelled" in windows else converted
        noise = ReceiverNoise(
            alone=received(thermal, linear_thermal, 0.0),
            in_full_duplex=received(
                thermal + interference, linear_thermal + linear_interference, converted - cancelled
            ),
        )
        if node.full_duplex:
            # A full-duplex node has no other interferer, so this interference is its SI.
            external = undistorted(windows["external"])
            residual = cancelled / _bussgang_gains(converted, external + linear_interference) - external
            added_mw = np.trace(noise.in_full_duplex - noise.alone).real
            most_si_mw = min(mean_power(linear_interference).sum(), added_mw)
            measurements = measurements._replace(residual=covariance(residual), most_si_mw=float(most_si_mw))
        return measurements, noise
