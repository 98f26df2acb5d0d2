"""One link's streams, power, blocks and frames, as they follow from a scenario."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Real
from linksim.coding.settings import CodingSettings
from linksim.design.hardware import ReceiverLosses
from linksim.dsp.delay import is_whole
from linksim.modem.blocks import BlockFormat
from linksim.modem.framing import Framing
from linksim.modem.ofdm import Ofdm, all_subcarriers, pilot_places, sub_bands
from linksim.modem.phase_tracking import HALF_WIDTHS
from linksim.modem.settings import ReceiverSettings, WaveformSettings
from linksim.modem.single_carrier import SingleCarrier
from linksim.scenario.link_tables import HarqSettings, TrafficSettings
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout


@dataclass(frozen=True)
class BlockPlan:
    """How data is cut into blocks, coded and mapped."""

    modulation: str
    coding: CodingSettings

    @property
    def adaptive(self) -> bool:
        return self.modulation == "adaptive"

    @property
    def code_rate(self) -> float | None:
        return None if self.coding.scheme == "none" else self.coding.rate

    @functools.cached_property
    def fixed(self) -> BlockFormat | None:
        """The block of `coding.block_bits`, unless adaptation chooses its own."""
        if self.coding.block_bits is None or self.adaptive:
            return None
        return BlockFormat.holding(self.modulation, self.code_rate, self.coding.block_bits)


@dataclass(frozen=True)
class FramePlan:
    """What the frames of all links have in common, so that they last equally long."""

    waveform: WaveformSettings
    receiver: ReceiverSettings
    block_symbols: int
    has_pilots: bool
    delay_samples: int
    """A bound on the last arrival, or on the search for it."""
    dispersive: bool
    sub_band_split: tuple[int, int] | None
    """The middle sub-band's subcarriers, and the guard on each side of it."""

    @classmethod
    def of(
        cls,
        waveform: WaveformSettings,
        receiver: ReceiverSettings,
        blocks: BlockPlan,
        link_delays_samples: list[Real],
        memory_samples: int,
        *,
        has_phase_noise: bool,
        sub_band_split: tuple[int, int] | None,
    ) -> "FramePlan":
        """`memory_samples` is that of the PAs."""
        estimates = receiver.knowledge == "estimated"
        latest = math.ceil(max(delays.max() for delays in link_delays_samples)) + memory_samples
        flat = not memory_samples and all(len(delays) == 1 and is_whole(delays).all() for delays in link_delays_samples)
        return cls(
            waveform,
            receiver,
            blocks.fixed.symbols if blocks.fixed else 1,
            estimates or has_phase_noise,
            math.ceil(receiver.search_symbols * Timing(waveform).oversampling) if estimates else latest,
            estimates or not flat,
            sub_band_split,
        )

    @property
    def estimates(self) -> bool:
        return self.receiver.knowledge == "estimated"


@functools.lru_cache(maxsize=32)
def _framing(frames: FramePlan, *, in_middle: bool, whole_band: bool) -> Framing:
    waveform, receiver, block_symbols = frames.waveform, frames.receiver, frames.block_symbols
    if waveform.type != "ofdm":
        return SingleCarrier(
            waveform,
            receiver,
            math.ceil(waveform.symbols_per_frame / block_symbols) * block_symbols,
            pilots=frames.has_pilots,
            delay_samples=frames.delay_samples,
            dispersive=frames.dispersive,
        )

    def data_subcarriers(count: int) -> int:
        return count - frames.has_pilots * len(pilot_places(count, receiver.pilot_spacing))

    split = None if whole_band else frames.sub_band_split
    bands = sub_bands(waveform, *split) if split else (all_subcarriers(waveform),)
    # Every sub-band's frame holds at least one block.
    length = max(
        math.ceil(waveform.symbols_per_frame / waveform.subcarriers),
        *(math.ceil(block_symbols / data_subcarriers(len(band))) for band in bands),
    )
    own = bands[-1] if in_middle else bands[0]
    return Ofdm(waveform, receiver, own, length, pilots=frames.has_pilots, delay_samples=frames.delay_samples)


@dataclass(frozen=True, eq=False)
class LinkPlan:
    """A sender, a receiver, and what passes between them. It knows nothing of their hardware."""

    layout: LinkLayout
    streams: int
    power_mw: float
    delays_samples: Real
    frames: FramePlan
    blocks: BlockPlan
    harq: HarqSettings
    traffic: TrafficSettings
    timing: Timing

    @property
    def name(self) -> str:
        return self.layout.name

    @property
    def sender(self) -> str:
        return self.layout.route.sender

    @property
    def receiver(self) -> str:
        return self.layout.route.receiver

    def framing(self, *, half_duplex: bool = False) -> Framing:
        whole_band = half_duplex or self.frames.sub_band_split is None
        return _framing(self.frames, in_middle=self.layout.in_middle_sub_band, whole_band=whole_band)

    def receiver_losses(self) -> ReceiverLosses:
        """What estimating the channel and tracking the phase cost, as designs and predictions see it."""
        receiver, timing, framing = self.frames.receiver, self.timing, self.framing()
        # Few drawn paths are both late and strong, so about half of the bound on the delays needs taps.
        spread = np.ptp(self.delays_samples) / timing.oversampling / 2
        taps = 1 + (8 + spread) * (spread > 0)
        if isinstance(framing, Ofdm):
            known = framing.preamble_symbols * len(framing.subcarriers)
            interval, pilots, count = framing.step_samples, len(framing.pilot_places), framing.data_ofdm_symbols
        else:
            assert isinstance(framing, SingleCarrier)
            taps, known = min(taps, receiver.channel_taps), framing.preamble_symbols
            interval, pilots, count = receiver.pilot_spacing * framing.step_samples, 1, framing.pilot_count
        # A triangle of half-width h averages about like a rectangle of 1.5 h.
        lengths = [min(1.5 * width - 0.5, count) for width in HALF_WIDTHS] if self.frames.has_pilots else []
        trackers = tuple((length * interval / timing.sample_rate_hz, length * pilots) for length in lengths)
        return ReceiverLosses(float(taps / known) if known else 0.0, trackers)
