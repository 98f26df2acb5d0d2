"""The meter that compares what one link received with what it sent."""

from typing import Any

import numpy as np

from linksim.dsp.symbol_errors import compare_symbols
from linksim.dsp.units import to_db
from linksim.link.flow import Frame
from linksim.link.frame_receiver import ReceivedFrame
from linksim.link.recorder import Recorder
from linksim.modem.framing import Framing


class FrameMeter:
    """Errors are counted on each block's first attempt, after decoding."""

    def __init__(self, name: str, streams: int, recorder: Recorder) -> None:
        self._name, self._recorder = name, recorder
        self._stream_frames, self._stream_sums = np.zeros(streams), np.zeros((4, streams))
        self._counts = dict.fromkeys(("bits", "bit_errors", "blocks", "block_errors", "retransmissions"), 0)
        self._rate_sum, self._frames = 0.0, 0
        self.outage_samples = 0
        self._in_outage = False

    def configure(self, framing: Framing, *, half_duplex: bool) -> None:
        self._framing, self._share = framing, framing.band_share * (0.5 if half_duplex else 1.0)

    def note(self, frame: Frame, received: ReceivedFrame, now: int) -> list[bool]:
        """Returns, for each block, whether it was delivered."""
        self._note_symbols(frame, received)
        counts, delivered, repeats = self._counts, [], 0
        for block, decoded in zip(frame.blocks, received.decoded):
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
        self.outage_samples += in_outage * received.slot.count
        if in_outage != self._in_outage:
            self._recorder.log(now, f"{self._name} {'frame lost' if in_outage else 'recovered'}")
        self._in_outage = in_outage
        self._recorder.trace(received.slot, f"lost_blocks_{self._name}", delivered.count(False))
        self._recorder.trace(received.slot, f"retransmissions_{self._name}", repeats)
        return delivered

    def _note_symbols(self, frame: Frame, received: ReceivedFrame) -> None:
        figures = compare_symbols(received.equalised.symbols, frame.symbols, self._framing.sinr_edges)
        self._rate_sum += self._share * sum(figures[0].tolist())
        self._frames += 1
        self._stream_frames[: len(frame.symbols)] += 1
        self._stream_sums[:, : len(frame.symbols)] += figures
        self._recorder.trace(received.slot, f"sinr_{self._name}_db", figures[1, 0])
        self._recorder.probe(f"{self._name}_", received.slot)("received", received.equalised.symbols)

    def results(self) -> dict[str, Any]:
        """Named with {} where the link's name goes. A stream that was never used has NaN."""
        _, sinr_db_sums, error_energy, sent_energy = np.where(self._stream_frames > 0, self._stream_sums, np.nan)
        return {f"{name}_{{}}": count for name, count in self._counts.items()} | {
            "measured_rate_{}_bps_hz": self._rate_sum / self._frames if self._frames else np.nan,
            "sinr_{}_db": sinr_db_sums / self._stream_frames,
            "evm_{}_db": to_db(error_energy / sent_energy),
        }
