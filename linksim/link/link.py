"""A link: the blocks, frames and meters between one sender and one receiver. It knows nothing of their hardware."""

from collections import deque
from collections.abc import Callable

import numpy as np
import simpy

from linksim.arrays import Complex, Samples
from linksim.dsp.power import covariance
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import to_db
from linksim.link.flow import Flow, Frame
from linksim.link.frame_meter import FrameMeter
from linksim.link.frame_receiver import FrameReceiver, Notice
from linksim.link.history import SampleHistory
from linksim.link.recorder import Recorder
from linksim.link.slots import Process, Slot
from linksim.modem.framing import KnownChannel, Modulator
from linksim.scenario.link_plan import LinkPlan

TellChannel = Callable[[int, Complex, Complex], KnownChannel]
"""From a sample's number, the precoder and the noise's covariance to the true channel."""


class Link:
    """Makes each slot's baseband samples for the sender, and decodes each frame when its last sample is in.

    The receiver has `rx_chains` chains, each with a floor of `noise_mw`.
    """

    def __init__(
        self,
        clock: simpy.Environment,
        plan: LinkPlan,
        rx_chains: int,
        noise_mw: float,
        oracle: TellChannel,
        seeds: Seeds,
        recorder: Recorder,
    ) -> None:
        self.plan, self._clock, self._oracle, self._recorder = plan, clock, oracle, recorder
        self._floor = noise_mw * np.eye(rx_chains)
        self.flow, self.meter = Flow(plan, seeds), FrameMeter(plan.name, plan.streams, recorder)
        self.receiver, self._heard = FrameReceiver(plan.blocks, noise_mw), SampleHistory(rx_chains)
        self._on_air: deque[Frame] = deque()
        self._expected: deque[Notice] = deque()

    def configure(self, precoder: Complex, expected_sinrs_db: list[float] | None, *, half_duplex: bool) -> None:
        self.precoder, self.framing = precoder, self.plan.framing(half_duplex=half_duplex)
        self.switch_off()
        self.flow.configure(precoder.shape[1], self.framing.data_symbols, expected_sinrs_db)
        self.receiver.configure(self.framing, precoder.shape[1])
        self.meter.configure(self.framing, half_duplex=half_duplex)

    def forget_training(self, lead_in_samples: int) -> None:
        """`lead_in_samples` are left unused at the start of a training slot."""
        self._lead_in_samples = lead_in_samples
        self._noise_covariance = self._floor * self.framing.band_share
        self.latest_sinr_db: float | None = None
        self.latest_residual_dbm: float | None = None
        """Noise and interference in the latest frame, as the receiver's own estimate of the SINR gives them."""

    def switch_off(self) -> None:
        self._modulator: Modulator | None = None

    def baseband(self, slot: Slot) -> Samples:
        """What the sender's DACs are to convert."""
        framing, content = self.framing, slot.sending[self.plan.sender]
        if self._modulator is None:
            self._modulator = framing.modulator(len(self.precoder))
        if content == "data":
            self._on_air.append(frame := self.flow.fill_frame(slot.first))
            self._recorder.probe(f"{self.plan.name}_", slot)("sent", frame.symbols)
            return self._modulator.frame(self.precoder, frame.symbols)
        count = framing.symbols_in(slot.count)
        if content == "filler":
            return self._modulator.unframed(self.precoder @ self.flow.filler(count), slot.count)
        return self._modulator.unframed(np.zeros((len(self.precoder), count), complex), slot.count)

    def hear(self, slot: Slot, samples: Samples) -> Process:
        """Take in one slot's samples from the receiver."""
        framing, told, end = self.framing, not self.plan.frames.estimates, slot.first + slot.count
        self._heard.append(slot.first, samples)
        if slot.purpose == "train" and told:
            in_band = framing.in_band(samples[:, self._lead_in_samples :])
            self._noise_covariance = covariance(in_band) + 1e-3 * self._floor
        if slot.sending.get(self.plan.sender) == "data":
            known = self._oracle(slot.first + slot.count // 2, self.precoder, self._noise_covariance) if told else None
            self._expected.append(Notice(slot, self._on_air[-1].placements, known))
        span = framing.frame_samples + framing.tail_samples
        while self._expected and (ready := self._expected[0].slot.first + span) <= end:
            yield self._clock.timeout(ready - self._clock.now)
            self._deliver(self._expected.popleft(), self._on_air.popleft())
        self._heard.forget_before((self._expected[0].slot.first if self._expected else end) - framing.lead_samples)

    def _deliver(self, notice: Notice, frame: Frame) -> None:
        framing, now = self.framing, int(self._clock.now)
        first = notice.slot.first - framing.lead_samples
        window = self._heard.window(first, framing.lead_samples + framing.frame_samples + framing.tail_samples)
        received = self.receiver(notice, window, first)
        # A frame in which the receiver's own node had nothing to send says nothing about its SI.
        if received.sinrs_db is not None and notice.slot.sending.get(self.plan.receiver) != "silence":
            self.latest_sinr_db = received.sinrs_db[0]
            self.latest_residual_dbm = float(to_db(received.equalised.signal_mw)) - received.sinrs_db[0]
        delivered = self.meter.note(frame, received, now)
        self.flow.acknowledge(frame.blocks, delivered, received.sinrs_db if self.plan.blocks.adaptive else None, now)
