"""The meter that compares what one link received with what it sent."""

from collections import Counter
from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.coding.settings import CodingSettings
from linksim.compiled import kernel
from linksim.dsp.symbol_errors import SymbolComparison, compare_symbols, rate_resolution
from linksim.dsp.units import to_db
from linksim.modem.framing import Framing
from linksim.modem.transport_blocks import BlockFormat, Decoded
from linksim.simulation.frame_receiver import ReceivedFrame
from linksim.simulation.mac.harq_sender import Frame
from linksim.simulation.meters.first_attempts import equivalent_first_attempt, is_like_first_attempt
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Slot

_RESOLVED_DEVIATIONS = 4.0
_WEAK_RATE = 0.07  # an SINR of -13 dB, where a frame of 1024 symbols gives its fitted gain's power to 20 %
_COUNTS = ("bits", "bit_errors", "blocks", "block_errors")


@kernel
def _add_rates(sums: Real, fitted: Real, trusted: Real, resolution: float, weight: float) -> None:
    for stream in range(fitted.size):
        sums[0, stream] += weight
        sums[1, stream] += weight * fitted[stream]
        sums[2, stream] += weight * trusted[stream]
        sums[3, stream] += (weight * resolution) ** 2


class SinrMeter:
    """Each stream's mean log2(1 + SINR) over frames, and the SINR that gives it."""

    def __init__(self, streams: int) -> None:
        self._sums = np.zeros((4, streams))
        self._weights, self._fitted, self._trusted, self._variance = self._sums

    def add(self, comparison: SymbolComparison, resolution: float, weight: float = 1.0) -> None:
        """Add one frame, whose rates have the standard deviation `resolution` in noise alone."""
        _add_rates(self._sums, comparison.rate, comparison.unit_gain_rate, resolution, float(weight))

    @property
    def frames(self) -> float:
        """The total weight of its frames, all of which have a first stream."""
        return float(self._weights[0])

    def add_meter(self, other: "SinrMeter") -> None:
        """Add all the frames of another meter."""
        self._sums += other._sums

    def _means(self, *, trusts_gain: bool) -> tuple[Real, Real]:
        """The rates, and the least rate that could be resolved from zero."""
        weights = np.where(self._weights > 0, self._weights, np.nan)
        trusted = trusts_gain & (self._trusted / weights < _WEAK_RATE)
        floor = np.where(trusted, 0.0, _RESOLVED_DEVIATIONS * np.sqrt(self._variance) / weights)
        return np.where(trusted, self._trusted, self._fitted) / weights, floor

    def rate_sums(self, *, trusts_gain: bool) -> Real:
        """Each stream's sum of log2(1 + SINR) over the frames."""
        return np.where(self._weights > 0, self._means(trusts_gain=trusts_gain)[0] * self._weights, 0.0)

    def sinrs_db(self, *, trusts_gain: bool, bounded: bool = False) -> Real:
        """Each stream's SINR.

        NaN for a stream that was not used. One too weak to resolve gets NaN too, or if `bounded`, its bound.
        """
        rates, floor = self._means(trusts_gain=trusts_gain)
        rates = np.maximum(rates, floor) if bounded else np.where(rates > floor, rates, np.nan)
        return to_db(np.expm1(rates * np.log(2)))


def _outcome(block_format: BlockFormat, payload: np.ndarray, decoded: Decoded) -> dict[str, int]:
    """What one block adds to each count."""
    bit_errors = int(np.bitwise_count(payload ^ decoded.payload).sum())
    is_lost = bit_errors > 0 or decoded.passed is False
    return dict(zip(_COUNTS, (block_format.bits, bit_errors, 1, int(is_lost))))


class FrameMeter:
    """Rates and errors, after decoding, of the link called `name`.

    The totals count the first attempts that were made. The rates and the ratios are those of the link without HARQ.
    """

    def __init__(self, name: str, streams: int, coding: CodingSettings, recorder: Recorder) -> None:
        self._name = name
        self._streams = streams
        self._coding = coding
        self._recorder = recorder
        self._sinr = SinrMeter(streams)
        self._energies = np.zeros((2, streams))
        self._by_share: dict[float, SinrMeter] = {}
        self._busy_by_share: dict[float, SinrMeter] = {}
        """Without the frames beside which the other direction was idle."""
        self._first_attempts: Counter[str] = Counter()
        self._without_harq: Counter[str] = Counter()
        self._frames = 0
        self._retransmissions = 0
        self.outage_samples = 0
        self._in_outage = False
        self.trusts_gain = True
        """Whether the receiver knew its gain exactly, which only the end of a run tells."""

    def configure(self, framing: Framing, time_share: float) -> None:
        """Meter frames of this layout from now on, which have this share of its slots."""
        self._framing = framing
        self.resolution = rate_resolution(framing.data_symbols, framing.sinr_edges)
        share = framing.band_share * time_share
        self._at_this_share = self._by_share.setdefault(share, SinrMeter(self._streams))
        self._busy_at_this_share = self._busy_by_share.setdefault(share, SinrMeter(self._streams))

    def note(self, frame: Frame, received: ReceivedFrame, now: int, *, beside_idle: bool) -> list[bool]:
        """Meter one frame. Returns, for each block, whether it was delivered."""
        self._note_symbols(frame, received, beside_idle=beside_idle)
        delivered = [self._note_block(frame, received, number) for number in range(len(frame.blocks))]
        repeats = sum(block.attempt > 0 for block in frame.blocks)
        self._retransmissions += repeats
        if delivered:
            self._note_outage(received.slot, now, in_outage=not any(delivered))
        self._recorder.trace(received.slot, f"lost_blocks_{self._name}", delivered.count(False))
        self._recorder.trace(received.slot, f"retransmissions_{self._name}", repeats)
        return delivered

    def _equivalent_outcome(
        self, frame: Frame, received: ReceivedFrame, number: int, first_format: BlockFormat
    ) -> dict[str, int]:
        """Of a first attempt in the place of the block with this `number`."""
        allocation = frame.allocations[number]
        place = allocation.stream, allocation.symbols
        symbols = frame.symbols[place], received.equalised.symbols[place]
        first = equivalent_first_attempt(frame.blocks[number], first_format, *symbols, received.block_variances[number])
        coding = self._coding
        decoded = first_format.decode(
            first.received, first.variance, coding.iterations, decoder=coding.decoder, may_repeat=False
        )
        return _outcome(first_format, first.payload, decoded)

    def _note_block(self, frame: Frame, received: ReceivedFrame, number: int) -> bool:
        block = frame.blocks[number]
        outcome = _outcome(block.format, block.payload, received.decoded[number])
        if block.attempt == 0:
            self._first_attempts.update(outcome)
        if (first_format := frame.first_formats[number]) is not None:
            is_alike = is_like_first_attempt(frame.allocations[number], first_format)
            alone = outcome if is_alike else self._equivalent_outcome(frame, received, number, first_format)
            self._without_harq.update(alone)
        return not outcome["block_errors"]

    def _note_outage(self, slot: Slot, now: int, *, in_outage: bool) -> None:
        if in_outage:
            self.outage_samples += slot.frame_count
        if in_outage != self._in_outage:
            self._recorder.log(now, f"{self._name} {'frame lost' if in_outage else 'recovered'}")
        self._in_outage = in_outage

    def _note_symbols(self, frame: Frame, received: ReceivedFrame, *, beside_idle: bool) -> None:
        latest = compare_symbols(received.equalised.symbols, frame.symbols, self._framing.sinr_edges)
        if frame.is_metered:
            self._frames += 1
            self._sinr.add(latest, self.resolution)
            self._at_this_share.add(latest, self.resolution)
            if not beside_idle:
                self._busy_at_this_share.add(latest, self.resolution)
            self._energies[:, : len(frame.symbols)] += latest.error_energy, latest.sent_energy
        if self._recorder.keeps_overview:
            rate = np.maximum(latest.rate[0], self.resolution)
            self._recorder.trace(received.slot, f"sinr_{self._name}_db", float(to_db(np.expm1(rate * np.log(2)))))
        self._recorder.probe(f"{self._name}_", received.slot)("received", received.equalised.symbols)

    @classmethod
    def pooled(cls, meters: list["FrameMeter"]) -> "FrameMeter":
        """One meter that has seen the frames of all these, which are of one link in several kinds of slot."""
        first = meters[0]
        if len(meters) == 1:
            return first
        total = cls(first._name, first._streams, first._coding, first._recorder)
        for meter in meters:
            total._sinr.add_meter(meter._sinr)
            total._energies += meter._energies
            for share, sinr_meter in meter._by_share.items():
                total._by_share.setdefault(share, SinrMeter(first._streams)).add_meter(sinr_meter)
                total._busy_by_share.setdefault(share, SinrMeter(first._streams)).add_meter(meter._busy_by_share[share])
            total._first_attempts += meter._first_attempts
            total._without_harq += meter._without_harq
            total._frames += meter._frames
            total._retransmissions += meter._retransmissions
            total.outage_samples += meter.outage_samples
            total.trusts_gain &= meter.trusts_gain
        return total

    @property
    def was_beside_idle(self) -> bool:
        """Whether the other direction was idle beside any of its frames."""
        return sum(meter.frames for meter in self._busy_by_share.values()) < self._frames

    def rate(self, *, busy: bool) -> float:
        """The mean over frames of the sum over streams of log2(1 + SINR), times their share of the band and the slots.

        With `busy` it is from the frames beside which the other direction was not idle, or NaN if there were none.
        They stand for all frames of their layout, so that a spell in half duplex weighs no more than it lasted.
        """
        rate = 0.0 if self._frames else np.nan
        for share, meter in self._by_share.items():
            counted = self._busy_by_share[share] if busy else meter
            if meter.frames:
                mean = counted.rate_sums(trusts_gain=self.trusts_gain).sum() / (counted.frames or np.nan)
                rate += share * mean * meter.frames / self._frames
        return float(rate)

    def _error_ratio(self, unit: str) -> float:
        chances = self._without_harq[f"{unit}s"]
        return self._without_harq[f"{unit}_errors"] / chances if chances else np.nan

    def results(self) -> dict[str, Any]:
        """The link's errors and SINRs, named with {} where the link's name goes."""
        error_energy, sent_energy = np.where(self._energies[1] > 0, self._energies, np.nan)
        return {f"{name}_{{}}": self._first_attempts[name] for name in _COUNTS} | {
            "retransmissions_{}": self._retransmissions,
            "ber_{}": self._error_ratio("bit"),
            "bler_{}": self._error_ratio("block"),
            "sinr_{}_db": self._sinr.sinrs_db(trusts_gain=self.trusts_gain),
            "evm_{}_db": to_db(error_energy / sent_energy),
        }
