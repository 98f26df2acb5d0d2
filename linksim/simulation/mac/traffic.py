"""Packets: their arrivals, their bounded queue, and the account of what becomes of each."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from linksim.scenario.operation_settings import TrafficSettings

_BINS_PER_DECADE = 64
_FIRST_DECADE = -8
_LAST_DECADE = 2
LATENCY_EDGES_S = np.logspace(_FIRST_DECADE, _LAST_DECADE, (_LAST_DECADE - _FIRST_DECADE) * _BINS_PER_DECADE + 1)
"""Latencies are kept as counts in these bins, so that memory stays flat and drops can be pooled."""


@dataclass(eq=False, slots=True)
class Packet:
    """A packet, which may be split over several blocks."""

    arrival: float
    unsent_bits: int
    open_blocks: int = 0
    lost: bool = False


class PacketQueue:
    """One link's arrivals and its queue.

    Times are in samples. The queue drains only when a frame is filled, so arrivals are admitted then.
    """

    def __init__(
        self, settings: TrafficSettings, packets_per_s: float, sample_rate_hz: float, generator: np.random.Generator
    ) -> None:
        self._settings = settings
        self._sample_rate_hz = sample_rate_hz
        self._generator = generator
        self._mean_gap = sample_rate_hz / packets_per_s if packets_per_s else math.inf
        self.waiting: deque[Packet] = deque()
        self.bits_without_harq = 0
        """What would be waiting if no block were ever repeated. Only the meters go by it."""
        self.next_arrival = math.inf
        self.offered = 0
        self.delivered = 0
        self.dropped = 0
        self.latency_sum_s = 0.0
        self.latency_counts = np.zeros(len(LATENCY_EDGES_S) - 1)

    def start(self, now: int) -> None:
        """Draw the first arrival. Periodic traffic begins at a random phase, as it is not locked to the frames."""
        periodic = self._settings.model == "periodic"
        gaps = self._generator.random() if periodic else self._generator.exponential()
        self.next_arrival = now + self._mean_gap * gaps

    def admit(self, now: int) -> None:
        """Queue the packets that have arrived by `now`, and drop those that find no room."""
        while self.next_arrival <= now:
            self.offered += 1
            if len(self.waiting) < self._settings.queue_packets:
                self.waiting.append(Packet(self.next_arrival, self._settings.packet_bits))
            else:
                self.dropped += 1
            if self.bits_without_harq <= (self._settings.queue_packets - 1) * self._settings.packet_bits:
                self.bits_without_harq += self._settings.packet_bits
            gaps = 1 if self._settings.model == "periodic" else self._generator.exponential()
            self.next_arrival += self._mean_gap * gaps

    def take(self, bits: int) -> list[Packet]:
        """Fill one block, and return the packets that have a part in it."""
        packets = []
        while bits and self.waiting:
            packet = self.waiting[0]
            part = min(bits, packet.unsent_bits)
            bits -= part
            packet.unsent_bits -= part
            packet.open_blocks += 1
            packets.append(packet)
            if not packet.unsent_bits:
                self.waiting.popleft()
        return packets

    def take_without_harq(self, bits: int) -> bool:
        """Whether a new block would be filled now if none were ever repeated. It takes its `bits` of that backlog."""
        is_filled = self.bits_without_harq > 0
        self.bits_without_harq = max(self.bits_without_harq - bits, 0)
        return is_filled

    def close_block(self, packets: list[Packet], now: int, *, delivered: bool) -> None:
        """Note that a block has arrived, or has been given up. Giving up loses every packet in it."""
        for packet in packets:
            packet.open_blocks -= 1
            if not delivered and not packet.lost:
                packet.lost = True
                self.dropped += 1
            elif not (packet.lost or packet.open_blocks or packet.unsent_bits):
                latency_s = (now - packet.arrival) / self._sample_rate_hz
                self.delivered += 1
                self.latency_sum_s += latency_s
                number = int((math.log10(latency_s) - _FIRST_DECADE) * _BINS_PER_DECADE)
                self.latency_counts[min(max(number, 0), len(self.latency_counts) - 1)] += 1
