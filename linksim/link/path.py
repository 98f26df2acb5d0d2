"""One direction from end to end: its transmitter, its receiver, and the meter that stands outside both."""

import numpy as np
import simpy

from linksim.arrays import Complex
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.seeds import Seeds
from linksim.link.air import Air, Process
from linksim.link.frame_meter import FrameMeter
from linksim.link.front_end import FrontEnd
from linksim.link.receiver import Notice, Receiver, Reception
from linksim.link.recorder import Recorder
from linksim.link.slots import Slot
from linksim.link.transmitter import Transmitter
from linksim.modem.framing import Framing, KnownChannel
from linksim.rf.mixer import Oscillator
from linksim.scenario.plan import Direction, Plan


class Path:
    def __init__(
        self,
        clock: simpy.Environment,
        plan: Plan,
        direction: Direction,
        air: Air,
        oscillators: tuple[Oscillator, Oscillator],
        seeds: Seeds,
        recorder: Recorder,
    ) -> None:
        self._clock, self._plan, self._direction, self._air = clock, plan, direction, air
        self.transmitter = Transmitter(clock, plan, direction, air, oscillators[0], seeds, recorder)
        front_end = FrontEnd(plan, direction, oscillators[1], seeds, recorder)
        self.receiver = Receiver(clock, plan, direction, front_end, air.arrivals[direction])
        self.flow, self.meter = self.transmitter.flow, FrameMeter(plan, direction, recorder)
        self._known: KnownChannel | None = None
        self._known_from: tuple = (None, None, None)

    def processes(self) -> list[Process]:
        return [self.transmitter.run(), self.receiver.run(self._notice, self._deliver)]

    def configure(
        self, framing: Framing, precoder: Complex, sinrs_db: list[float] | None, *, half_duplex: bool
    ) -> None:
        self.framing = framing
        self.transmitter.configure(framing, precoder, sinrs_db)
        self.receiver.configure(framing, precoder.shape[1], half_duplex=half_duplex)
        self.meter.configure(framing, half_duplex=half_duplex)

    def _notice(self, slot: Slot) -> Notice:
        known = None if self._plan.estimates else self._true_channel(slot.first + slot.count // 2)
        return Notice(slot, self.transmitter.on_air[-1].placements, known)

    def _true_channel(self, time: int) -> KnownChannel:
        """The only way by which the truth reaches a receiver. While nothing changes, it is the same object."""
        transmitter, front_end = self.transmitter, self.receiver.front_end
        taps, response = self._air.links[self._direction].taps_at(time), transmitter.response
        assert response is not None
        sources = taps, response, front_end.noise_covariance
        if self._known is None or any(new is not old for new, old in zip(sources, self._known_from)):
            sending, hearing = transmitter.oscillator.offset, front_end.oscillator.offset
            if sending or hearing:
                taps = taps * np.exp(
                    2j * np.pi * (float(hearing) * LATENCY_SAMPLES - float(sending) * np.arange(taps.shape[2]))
                )
            total = np.zeros((len(taps), transmitter.precoder.shape[1], taps.shape[2] + response.shape[1] - 1), complex)
            for lag, gains in enumerate(response.T):
                total[..., lag : lag + taps.shape[2]] += (gains[:, None] * transmitter.precoder).T @ taps
            self._known, self._known_from = KnownChannel(total, sending - hearing, front_end.noise_covariance), sources
        return self._known

    def _deliver(self, reception: Reception) -> None:
        frame, now = self.transmitter.on_air.popleft(), int(self._clock.now)
        delivered = self.meter.note(frame, reception, now)
        self.flow.acknowledge(frame.blocks, delivered, reception.sinrs_db if self._plan.adaptive else None, now)
