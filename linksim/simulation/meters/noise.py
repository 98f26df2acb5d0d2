"""The meter of a receiver's noise and interference covariances, on the sampled frames."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.noise import add_noise
from linksim.dsp.power import covariance, mean_power
from linksim.dsp.units import from_db
from linksim.modem.framing import Framing
from linksim.modem.ofdm import Ofdm
from linksim.noise_budget.measurements import Measurements
from linksim.noise_budget.noise_rise import ReceiverNoise, levelling_weights
from linksim.plan.node_plan import NodePlan
from linksim.simulation.receiver import ReceivedBlock, Receiver
from linksim.simulation.sample_history import SampleHistory
from linksim.simulation.slots import Slot, add

_NEGLIGIBLE_SHARE = 0.01
"""Of the noise. Smaller errors of the ADCs are left to the formulas."""
_MIN_SYMBOLS_PER_CHAIN = 16
"""A frame with fewer gives no covariance."""
_PROBE_KEY = 0x510E527FADE682D1
_PROBE_DB = -25.0
"""The power of the noise that finds the chains' small-signal gain, against all of their input."""
_VALUES_PER_WEIGHT = 32
_MIN_FITTED_SNR = 1000.0
"""Summed over a frame's symbols. The wanted signal then gives its own gain to about 0.2 dB."""
Matched = Callable[[Samples], Complex]
"""From a frame's window to each chain's symbols, through the receiver's own matched filter or FFT."""


def _bussgang_gains(outputs: Complex, inputs: Complex) -> Complex:
    """Each chain's Bussgang gain E[x* y] / E[|x|^2], shaped (chains, 1). A weak signal beside x meets it too."""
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
            "outside": block.arrival.outside,
            "converted": block.conversion.samples,
            "cancelled": block.samples if block.cancels else None,
        }
        for name, samples in parts.items():
            if samples is not None:
                self._histories[name].append(block.arrival.slot.first, samples)
        for history in self._histories.values():
            history.forget_before(needed_from)

    def _is_too_short(self, framing: Framing) -> bool:
        return framing.data_symbols < _MIN_SYMBOLS_PER_CHAIN * self._node.layout.rx_array.chains

    def _thermal_noise(self, first: int, framing: Framing) -> Samples:
        thermal = np.zeros((self._node.layout.rx_array.chains, framing.window_samples), complex)
        self._add_own_noise(thermal, first)
        return thermal

    def _undistorted(self, samples: Samples, first: int, matched: Matched) -> Complex:
        return matched(self._replica.without_converter(samples, first, linear=True))

    def _referred_noise(
        self, samples: Samples, first: int, matched: Matched, subtracted: Complex | float = 0.0
    ) -> Complex:
        """The covariance of what the chains make of `samples`, referred to their input by a weak signal's gain."""

        def output_of(inputs: Samples) -> Complex:
            return matched(self._replica(inputs, first, gain_control="settled").samples)

        output = output_of(samples)
        if self._node.outside_signals:
            # A blocker may be a tone, or lie outside the band, so its own gain is not that of a weak signal.
            probe = np.zeros_like(samples)
            add_noise(probe, 1.0, _PROBE_KEY, first)
            probe *= np.sqrt(from_db(_PROBE_DB) * mean_power(samples))[:, None]
            gains = _bussgang_gains(output_of(samples + probe) - output, self._undistorted(probe, first, matched))
        else:
            gains = _bussgang_gains(output, self._undistorted(samples, first, matched))
        return covariance((output - subtracted) / gains)

    def _noise_under_signal(
        self, wanted: Samples, others: Samples, first: int, matched: Matched, subtracted: Complex | float = 0.0
    ) -> Complex:
        """The covariance of all in the chains' output that is not the `wanted` signal, referred by that signal's gain.

        Clipping and compression damage the wanted signal itself, which no canceller of the SI can undo.
        """
        converted = matched(self._replica(wanted + others, first, gain_control="settled").samples)
        output = converted - subtracted
        reference = self._undistorted(wanted, first, matched)
        gains = _bussgang_gains(output, reference)
        errors = output - gains * reference
        is_sure = output.shape[1] * mean_power(gains * reference) > _MIN_FITTED_SNR * mean_power(errors)
        if not is_sure.all():
            mean_gains = _bussgang_gains(converted, self._undistorted(wanted + others, first, matched))
            gains = np.where(is_sure[:, None], gains, mean_gains)
        return covariance(errors / gains)

    def _subcarrier_weights(self, outside: Samples | None, framing: Framing, matched: Matched) -> Real | float:
        """Amplitudes that level an OFDM frame's noise, or one tone would hide the SI on all subcarriers."""
        if outside is None or not isinstance(framing, Ofdm):
            return 1.0
        symbols = framing.data_ofdm_symbols
        outside_mw = np.mean(np.abs(matched(outside)) ** 2, axis=0).reshape(symbols, -1).mean(axis=0)
        # Too few values would find the gaps in this very draw of a noise.
        neighbours = np.ones(min(math.ceil(_VALUES_PER_WEIGHT / symbols), len(outside_mw)))
        outside_mw = np.convolve(outside_mw, neighbours, "same") / np.convolve(
            np.ones_like(outside_mw), neighbours, "same"
        )
        floor_mw = mean_power(matched(self._thermal_noise(0, framing))).mean()
        return np.tile(np.sqrt(levelling_weights(floor_mw + outside_mw)), symbols)

    def _may_distort(self, measurements: Measurements) -> bool:
        receive = self._node.receive
        has_users_block = "before_lna" in receive.users or "before_adc" in receive.users
        return bool(measurements.clipping_mw) or has_users_block or not receive.amplifier.is_linear

    def read_outside(self, slot: Slot, framing: Framing, matched: Matched) -> ReceiverNoise | None:
        """The receiver's noise without and with the signals from outside, while no node sends; if it has any."""
        if "outside" not in self._histories or self._is_too_short(framing):
            return None
        first = slot.first - framing.lead_samples
        thermal = self._thermal_noise(first, framing)
        outside = self._histories["outside"].window(first, framing.window_samples)
        return ReceiverNoise(*(self._referred_noise(inputs, first, matched) for inputs in (thermal, thermal + outside)))

    def read(
        self, slot: Slot, framing: Framing, matched: Matched, measurements: Measurements, *, is_disturbed: bool
    ) -> tuple[Measurements, list[ReceiverNoise]]:
        """The `measurements` with their covariances; and the receiver's noises, if this frame `is_disturbed`.

        The first noise is without the wanted signal. Chains that may distort have a second, under that signal.
        """
        node = self._node
        noise_mw = node.noise_mw * node.transmit.oversampling
        converters_matter = measurements.clipping_mw + measurements.rounding_mw > _NEGLIGIBLE_SHARE * noise_mw
        if not converters_matter:
            measurements = measurements._replace(clipping_mw=0.0)
        if self._is_too_short(framing) or not (converters_matter or is_disturbed):
            return measurements, []

        first = slot.first - framing.lead_samples
        windows = {name: history.window(first, framing.window_samples) for name, history in self._histories.items()}
        converted = matched(windows["converted"])
        if converters_matter:
            analog = matched(self._replica.without_converter(add(windows["external"], windows.get("si")), first))
            errors = converted / _bussgang_gains(converted, analog) - analog
            measurements = measurements._replace(converter_errors=covariance(errors))
        if not is_disturbed:
            return measurements, []

        thermal = self._thermal_noise(first, framing)
        quiet = add(thermal, windows.get("outside"))
        interference = add(windows.get("si"), windows.get("interference"))
        assert interference is not None
        cancelled = matched(windows["cancelled"]) if "cancelled" in windows else converted
        weights = self._subcarrier_weights(windows.get("outside"), framing, matched)
        subtracted = weights * (converted - cancelled)

        def levelled(samples: Samples) -> Complex:
            return weights * matched(samples)

        noise = ReceiverNoise(
            quiet=self._referred_noise(quiet, first, levelled),
            disturbed=self._referred_noise(quiet + interference, first, levelled, subtracted),
        )
        noises = [noise]
        if self._may_distort(measurements):
            wanted = windows["external"] - windows.get("outside", 0.0) - windows.get("interference", 0.0)
            if node.adds_noise:
                wanted -= thermal
            under_signal = ReceiverNoise(
                quiet=self._noise_under_signal(wanted, quiet, first, levelled),
                disturbed=self._noise_under_signal(wanted, quiet + interference, first, levelled, subtracted),
            )
            noises.append(under_signal)
        if node.full_duplex:
            # A full-duplex node has no other interferer, so this interference is its SI.
            linear_interference = self._undistorted(interference, first, matched)
            external = self._undistorted(windows["external"], first, matched)
            residual = cancelled / _bussgang_gains(converted, external + linear_interference) - external
            added_mw = np.trace(noise.disturbed - noise.quiet).real
            max_si_mw = min(mean_power(linear_interference).sum(), added_mw)
            measurements = measurements._replace(residual=covariance(residual), max_si_mw=float(max_si_mw))
        return measurements, noises
