"""A node's receiver, as a process. It never sees what was sent."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import simpy

from linksim.arrays import Real, Samples
from linksim.dsp.units import to_db
from linksim.link.air import Process
from linksim.link.flow import Placement
from linksim.link.front_end import FrontEnd
from linksim.link.slots import Slot
from linksim.modem.blocks import Decoded, decision_error
from linksim.modem.framing import Demodulator, Equalised, Framing, KnownChannel
from linksim.modem.ofdm import Ofdm
from linksim.modem.ofdm_receiver import OfdmReceiver
from linksim.modem.single_carrier import SingleCarrier
from linksim.modem.single_carrier_receiver import SingleCarrierReceiver
from linksim.scenario.plan import Direction, Plan


def _demodulator(framing: Framing, streams: int, noise_mw: float) -> Demodulator:
    if isinstance(framing, Ofdm):
        return OfdmReceiver(framing, streams, noise_mw)
    assert isinstance(framing, SingleCarrier)
    return SingleCarrierReceiver(framing, streams, noise_mw)


class Notice(NamedTuple):
    """What a receiver knows of a frame before it hears it. `known` is None unless knowledge is perfect."""

    slot: Slot
    placements: list[Placement]
    known: KnownChannel | None


class Reception(NamedTuple):
    slot: Slot
    equalised: Equalised
    decoded: list[Decoded]
    sinrs_db: list[float] | None
    """The receiver's own estimates, made only if something needs them."""


class Receiver:
    """Decodes each frame at the moment when its last sample is in, and signals `done` at each slot's end."""

    def __init__(
        self,
        clock: simpy.Environment,
        plan: Plan,
        direction: Direction,
        front_end: FrontEnd,
        arrivals: simpy.Store,
    ) -> None:
        self._clock, self._plan, self._direction, self.front_end = clock, plan, direction, front_end
        self._arrivals = arrivals
        self._heard: deque[tuple[int, Samples]] = deque()
        self._expected: deque[Notice] = deque()
        self._soft_bits: dict[int, Real] = {}
        self.done = simpy.Store(clock)
        self.estimates_sinr = plan.adaptive or plan.code_rate is not None
        self.latest_residual_dbm: float | None = None
        """Noise and interference in the latest frame, as its own estimate of the SINR refers them to the input."""
        self.latest_sinr_db: float | None = None

    def configure(self, framing: Framing, streams: int, *, half_duplex: bool) -> None:
        self._framing, self._demodulator = framing, _demodulator(framing, streams, self._plan.noise_mw)
        self.forget_training(half_duplex=half_duplex)

    def forget_training(self, *, half_duplex: bool) -> None:
        self.front_end.configure(self._framing, half_duplex=half_duplex)
        self.latest_residual_dbm = self.latest_sinr_db = None

    def run(self, notice_of: Callable[[Slot], Notice], deliver: Callable[[Reception], None]) -> Process:
        while True:
            arrival = yield self._arrivals.get()
            slot, framing = arrival.slot, self._framing
            end = slot.first + slot.count
            self._heard.append((slot.first, self.front_end(arrival)))
            del arrival
            if slot.sending.get(self._direction) == "data":
                self._expected.append(notice_of(slot))
            span = framing.frame_samples + framing.tail_samples
            while self._expected and (ready := self._expected[0].slot.first + span) <= end:
                yield self._clock.timeout(ready - self._clock.now)
                deliver(self._receive(self._expected.popleft()))
            needed_from = (self._expected[0].slot.first if self._expected else end) - framing.lead_samples
            while self._heard and self._heard[0][0] + self._heard[0][1].shape[1] <= needed_from:
                self._heard.popleft()
            yield self._clock.timeout(end - self._clock.now)
            self.done.put(slot)

    def _window(self, first: int, count: int) -> Samples:
        """Zeros stand for any time before the receiver was switched on."""
        window, filled = np.empty((self.front_end.chain_count, count), complex), 0
        for start, samples in self._heard:
            low, high = max(start - first, 0), min(start + samples.shape[1] - first, count)
            if low < high:
                window[:, filled:low] = 0
                window[:, low:high] = samples[:, first + low - start : first + high - start]
                filled = high
        return window

    def _receive(self, notice: Notice) -> Reception:
        framing = self._framing
        first = notice.slot.first - framing.lead_samples
        window = self._window(first, framing.lead_samples + framing.frame_samples + framing.tail_samples)
        equalised = self._demodulator(window, first, notice.known)
        variance, sinrs_db = equalised.noise_variance, None
        if self.estimates_sinr:
            variance = self._checked_variance(equalised, notice.placements)
            sinrs_db = to_db(np.expm1(np.mean(np.log1p(1 / variance), axis=1))).tolist()
            if notice.slot.sending.get("dl") != "silence":
                self.latest_sinr_db = sinrs_db[0]
                self.latest_residual_dbm = float(to_db(equalised.signal_mw)) - sinrs_db[0]
        decoded = []
        for number, block_format, stream, start, redundancy, may_repeat in notice.placements:
            place = stream, slice(start, start + block_format.symbols)
            own_variance = variance[stream] if variance.shape[1] == 1 else variance[place]
            earlier = self._soft_bits.pop(number, None)
            result = block_format.decode(
                equalised.symbols[place], own_variance, self._plan.scenario.coding.iterations, redundancy, earlier
            )
            if may_repeat and not result.passed and result.soft_bits is not None:
                self._soft_bits[number] = result.soft_bits
            decoded.append(result)
        return Reception(notice.slot, equalised, decoded, sinrs_db)

    def _checked_variance(self, equalised: Equalised, placements: list[Placement]) -> Real:
        """The equaliser's figure misses what changed after the preamble; the spread about the decisions shows it."""
        variance = equalised.noise_variance.copy()
        for stream, each in {placement.stream: placement for placement in reversed(placements)}.items():
            symbols = equalised.symbols[stream, each.start : each.start + each.format.symbols]
            variance[stream] += max(decision_error(each.format.modulation, symbols) - variance[stream].mean(), 0)
        return variance
