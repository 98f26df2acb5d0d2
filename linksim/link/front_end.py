"""A receiver from its antennas to clean samples: noise, RX chains and, at node k, the digital canceller."""

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.noise import add_noise
from linksim.dsp.power import covariance
from linksim.dsp.seeds import Seeds
from linksim.link.air import add
from linksim.link.input_meter import InputMeter
from linksim.link.recorder import Recorder
from linksim.link.slots import Arrival
from linksim.modem.digital_canceller import DigitalCanceller
from linksim.modem.framing import Framing
from linksim.rf.mixer import Oscillator
from linksim.rf.receive_chain import ReceiveChains
from linksim.scenario.plan import Direction, Plan


def lead_in_samples(plan: Plan, framing: Framing) -> int:
    """The start of a training slot that is left unused, while filters fill and earlier signals die away."""
    samples = framing.tail_samples + (int(plan.si_delays_samples.max()) if "ul" in plan.directions else 0)
    return -(-samples // framing.step_samples) * framing.step_samples


class FrontEnd:
    def __init__(
        self, plan: Plan, direction: Direction, oscillator: Oscillator, seeds: Seeds, recorder: Recorder
    ) -> None:
        scenario = plan.scenario
        self._plan, self._recorder, self._at_node_k = plan, recorder, direction == "ul"
        self.chain_count = scenario.array.rx_chains if self._at_node_k else scenario.downlink.antennas
        self.oscillator, self._noise_key = oscillator, seeds.key("rx noise")
        self._chains = ReceiveChains(plan.receive, self.chain_count, oscillator)
        self.meter = InputMeter(plan, self.chain_count, recorder) if direction == plan.directions[-1] else None

    def configure(self, framing: Framing, *, half_duplex: bool) -> None:
        """Forget all training."""
        plan, settings = self._plan, self._plan.scenario.digital_canceller
        self._framing, self._canceller = framing, None
        if self.meter is not None:
            self.meter.latest_clipped_fraction = 0.0
        if self._at_node_k and not half_duplex and settings.model != "none":
            self._canceller = DigitalCanceller(
                settings, plan.canceller_lags, plan.scenario.array.tx_chains, plan.timing.oversampling
            )
        self.noise_covariance = plan.noise_mw * framing.band_share * np.eye(self.chain_count)
        """Of noise and interference, for perfect knowledge. A quiet slot replaces it with what it measures."""

    def __call__(self, arrival: Arrival) -> Samples:
        plan, slot, canceller = self._plan, arrival.slot, self._canceller
        probe = self._recorder.probe("k_rx_" if self._at_node_k else "q_rx_", slot)
        # The wanted signal with its noise is kept apart only so that the meter can subtract it again.
        clean = np.zeros((self.chain_count, slot.count), complex) if arrival.wanted is None else arrival.wanted
        if self._recorder.is_recording(slot):
            probe("beams", clean + (0 if arrival.before_taps is None else arrival.before_taps))
            probe(
                "taps" if self._at_node_k else "antennas",
                clean + (0 if arrival.interference is None else arrival.interference),
            )
        if plan.scenario.noise.enabled:
            add_noise(clean, plan.noise_mw * plan.timing.oversampling, self._noise_key, slot.first)
        heard = add(clean, arrival.interference)
        assert heard is not None
        conversion = self._chains(heard, slot.first, probe, hold_gain=slot.purpose == "train")
        samples, lead_in = conversion.samples, lead_in_samples(plan, self._framing) if slot.purpose == "train" else 0
        if canceller is not None and arrival.own_emission is not None:
            canceller.send(arrival.own_emission.codes)
            if slot.purpose == "train" or (slot.sending["dl"] == "data" and canceller.learns_from_data):
                canceller.learn(samples[:, lead_in:])
            samples = canceller.cancel(samples)
            probe("digital", samples)
        if slot.purpose == "train" and not plan.estimates:
            floor = 1e-3 * plan.noise_mw * np.eye(self.chain_count)
            self.noise_covariance = covariance(self._framing.in_band(samples[:, lead_in:])) + floor
        if self.meter is not None and slot.purpose == "data":
            self.meter.note_conversion(slot, conversion)
            if arrival.before_taps is not None and slot.sending.get("dl") == "data":
                expected = self._chains.mix_down(clean, slot.first)
                self.meter.note_si(
                    arrival,
                    self._framing,
                    conversion.samples - expected,
                    None if canceller is None else samples - expected,
                )
        return samples
