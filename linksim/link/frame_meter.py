"""The meter that compares what one direction received with what it sent."""

from typing import Any

import numpy as np

from linksim.dsp.units import to_db
from linksim.link.flow import Frame
from linksim.link.receiver import Reception
from linksim.link.recorder import Recorder
from linksim.modem.framing import Framing
from linksim.scenario.plan import Direction, Plan

_LEAST_ERROR = 1e-30


class FrameMeter:
    """Errors are counted on each block's first attempt, after decoding."""

    def __init__(self, plan: Plan, direction: Direction, recorder: Recorder) -> None:
        self._direction, self._recorder = direction, recorder
        streams = plan.streams[direction]
        self._stream_frames, self._sinr_db_sums = np.zeros(streams), np.zeros(streams)
        self._error_energy, self._sent_energy = np.zeros(streams), np.zeros(streams)
        self._counts = dict.fromkeys(("bits", "bit_errors", "blocks", "block_errors", "retransmissions"), 0)
        self._rate_sum, self._frames = 0.0, 0
        self.outage_samples = 0
        self._in_outage = False

    def configure(self, framing: Framing, *, half_duplex: bool) -> None:
        self._framing, self._share = framing, framing.band_share * (0.5 if half_duplex else 1.0)

    def note(self, frame: Frame, reception: Reception, now: int) -> list[bool]:
        """Returns, for each block, whether it was delivered."""
        self._note_symbols(frame, reception)
        counts, delivered, repeats = self._counts, [], 0
        for block, decoded in zip(frame.blocks, reception.decoded):
            errors = int(np.bitwise_count(block.payload ^ decoded.payload).sum())
            delivered.append(errors == 0 and decoded.passed is not False)
            if block.attempt:
                repeats += 1
            else:
                counts["bits"] += block.format.bits
                counts["bit_errors"] += errors
                counts["blocks"] += 1
                counts["block_errors"] += not delivered[-1]
        counts["retransmissions"] += repeats
        in_outage = not any(delivered)
        self.outage_samples += in_outage * reception.slot.count
        if in_outage != self._in_outage:
            self._recorder.log(now, f"{self._direction} {'frame lost' if in_outage else 'recovered'}")
        self._in_outage = in_outage
        self._recorder.trace(reception.slot, f"lost_blocks_{self._direction}", delivered.count(False))
        self._recorder.trace(reception.slot, f"retransmissions_{self._direction}", repeats)
        return delivered

    def _note_symbols(self, frame: Frame, reception: Reception) -> None:
        """SINR is that of the best fit of a gain on the sent symbols, so a wrong gain alone costs no rate."""
        pooled, sent, streams = self._framing.pooled, frame.symbols, len(frame.symbols)
        error = reception.equalised.symbols - sent
        sent_energy, overlap, error_energy = pooled(sent, sent).real, pooled(sent, error), pooled(error, error).real
        signal = np.abs(sent_energy + overlap) ** 2 / sent_energy
        noise = np.maximum(error_energy - np.abs(overlap) ** 2 / sent_energy, _LEAST_ERROR * sent_energy)
        rates = np.log2(1 + signal / noise).mean(axis=1)
        sinrs_db = to_db(2**rates - 1)
        self._rate_sum += self._share * float(rates.sum())
        self._frames += 1
        self._stream_frames[:streams] += 1
        self._sinr_db_sums[:streams] += sinrs_db
        self._error_energy[:streams] += error_energy.sum(axis=1)
        self._sent_energy[:streams] += sent_energy.sum(axis=1)
        self._recorder.trace(reception.slot, f"sinr_{self._direction}_db", float(sinrs_db[0]))
        self._recorder.probe(f"{self._direction}_", reception.slot)("received", reception.equalised.symbols)

    def results(self) -> dict[str, Any]:
        """Named with {} where the direction goes. A stream that was never used has NaN."""
        used = np.where(self._stream_frames > 0, 1.0, np.nan)
        return {f"{name}_{{}}": count for name, count in self._counts.items()} | {
            "measured_rate_{}_bps_hz": self._rate_sum / self._frames if self._frames else np.nan,
            "sinr_{}_db": self._sinr_db_sums / np.maximum(self._stream_frames, 1) * used,
            "evm_{}_db": to_db(self._error_energy / np.maximum(self._sent_energy, _LEAST_ERROR)) * used,
        }
