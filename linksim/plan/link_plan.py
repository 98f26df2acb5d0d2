"""One link's streams, power, blocks and frames, as they follow from a scenario."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Real
from linksim.channel.node_pair import NodePair
from linksim.coding.convolutional import PuncturedCode, bits_filling, symbols_holding
from linksim.coding.settings import CodingSettings
from linksim.coding.trellis import is_convolutional, trellis_of
from linksim.dsp.delay import LATENCY_SAMPLES, is_whole
from linksim.dsp.modulations import bits_per_symbol_of
from linksim.dsp.pulse import intersymbol_interference_db
from linksim.dsp.units import from_db
from linksim.modem.framing import Framing
from linksim.modem.ofdm import Ofdm, all_subcarriers, pilot_places, sub_bands
from linksim.modem.phase_tracking import HALF_WIDTHS
from linksim.modem.settings import (
    MOST_SEARCH_OFFSET,
    USUAL_SEARCH_OFFSET,
    USUAL_SEARCH_SYMBOLS,
    ReceiverSettings,
    WaveformSettings,
)
from linksim.modem.single_carrier import SingleCarrier
from linksim.modem.transport_blocks import BlockFormat
from linksim.noise_budget.link_model import ModemModel, OfdmGrid
from linksim.scenario.operation_settings import HarqSettings, TrafficSettings
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout

_EDGE_TAPS = 8
"""What an estimate needs beyond the delay spread, since a path between two taps spreads over its neighbours."""
_OFFSET_MARGIN = 1.2
"""A search for the carrier offset reaches this far past it, so that its peak has neighbours on both sides."""


@dataclass(frozen=True)
class BlockPlan:
    """How data is cut into blocks, coded and mapped."""

    modulation: str
    coding: CodingSettings

    @property
    def adaptive(self) -> bool:
        """Whether link adaptation chooses the MCS."""
        return self.modulation == "adaptive"

    @property
    def code_rate(self) -> float | None:
        """The code rate, or None without a code."""
        if self.convolutional is not None:
            return self.convolutional.rate
        return None if self.coding.scheme == "none" else self.coding.rate

    @functools.cached_property
    def convolutional(self) -> PuncturedCode | None:
        """The convolutional code, if the scheme is one."""
        scheme = self.coding.scheme
        rate = trellis_of(scheme).rate_near(self.coding.rate) if is_convolutional(scheme) else None
        return None if rate is None else PuncturedCode(scheme, rate)

    def block_in(self, symbols: int) -> BlockFormat:
        """The block for a frame of so many `symbols`, unless adaptation chooses its own."""
        if self.fixed is not None:
            return self.fixed
        if (code := self.convolutional) is None:
            return BlockFormat.filling(self.modulation, self.code_rate, symbols)
        bits = bits_filling(code, symbols, bits_per_symbol_of(self.modulation))
        return BlockFormat(self.modulation, bits, symbols, True, code)

    @functools.cached_property
    def fixed(self) -> BlockFormat | None:
        """The block of `coding.block_bits`, unless adaptation chooses its own."""
        if self.coding.block_bits is None or self.adaptive:
            return None
        if (code := self.convolutional) is None:
            return BlockFormat.holding(self.modulation, self.code_rate, self.coding.block_bits)
        symbols = symbols_holding(code, self.coding.block_bits, bits_per_symbol_of(self.modulation))
        return BlockFormat(self.modulation, self.coding.block_bits, symbols, True, code)


@dataclass(frozen=True)
class FramePlan:
    """What the frames of all links have in common, so that they last equally long."""

    waveform: WaveformSettings
    receiver: ReceiverSettings
    block_symbols: int
    has_pilots: bool
    delay_samples: int
    """A bound on the last arrival, or on the search for it."""
    search_offset: float
    """How far an estimating receiver looks for the carrier, as a share of the bandwidth."""
    dispersive: bool
    sub_band_split: tuple[int, int] | None
    """The middle sub-band's subcarriers, and the guard on each side of it."""
    si_span_samples: tuple[float, float] | None
    """The first and the last delay, in samples, of the SI at the middle sub-band's receiver."""
    narrowest_subcarriers: int
    """Of any link in any slot of the pattern, whose frames all last equally long."""
    used_share: float
    """Of its slot that a frame may take."""

    @classmethod
    def of(
        cls,
        waveform: WaveformSettings,
        receiver: ReceiverSettings,
        blocks: BlockPlan,
        link_delays_samples: list[Real],
        memory_samples: int,
        *,
        largest_offset_hz: float,
        has_phase_noise: bool,
        sub_band_split: tuple[int, int] | None,
        si_span_samples: tuple[float, float] | None,
        narrowest_subcarriers: int,
        used_share: float,
    ) -> "FramePlan":
        """The frames that suit all links.

        `memory_samples` is that of the PAs. `largest_offset_hz` is how far any link's carrier arrives off.
        """
        timing = Timing(waveform)
        estimates = receiver.knowledge == "estimated"
        latest = math.ceil(max(delays.max() for delays in link_delays_samples)) + memory_samples
        flat = not memory_samples and all(len(delays) == 1 and is_whole(delays).all() for delays in link_delays_samples)
        if receiver.search_symbols is None:
            search_samples = max(USUAL_SEARCH_SYMBOLS * timing.oversampling, latest)
        else:
            search_samples = receiver.search_symbols * timing.oversampling
        if (search_offset := receiver.search_offset) is None:
            needed_offset = _OFFSET_MARGIN * largest_offset_hz / timing.bandwidth_hz
            search_offset = min(max(needed_offset, USUAL_SEARCH_OFFSET), MOST_SEARCH_OFFSET)
        return cls(
            waveform,
            receiver,
            blocks.fixed.symbols if blocks.fixed else 1,
            estimates or has_phase_noise,
            math.ceil(search_samples + (si_span_samples or (0,))[0]) if estimates else latest,
            search_offset,
            estimates or not flat,
            sub_band_split,
            si_span_samples,
            narrowest_subcarriers,
            used_share,
        )

    @property
    def estimates(self) -> bool:
        """Whether receivers estimate their channels, and do not have perfect CSI."""
        return self.receiver.knowledge == "estimated"

    def shortened(self, preamble_symbols: int, payload_symbols: int) -> int:
        """The symbols that are left behind the preamble in the `used_share` of a slot."""
        return max(math.floor(self.used_share * (preamble_symbols + payload_symbols) + 1e-9) - preamble_symbols, 0)


def _single_carrier_framing(frames: FramePlan, sender: int) -> SingleCarrier:
    def holding(data_symbols: int) -> SingleCarrier:
        return SingleCarrier(
            frames.waveform,
            frames.receiver,
            data_symbols,
            pilots=frames.has_pilots,
            delay_samples=frames.delay_samples,
            search_offset=frames.search_offset,
            dispersive=frames.dispersive,
            sender=sender,
        )

    whole = holding(math.ceil(frames.waveform.symbols_per_frame / frames.block_symbols) * frames.block_symbols)
    if frames.used_share == 1:
        return whole
    payload_symbols = frames.shortened(whole.preamble_symbols, whole.payload_symbols)
    pilots = math.ceil(payload_symbols / frames.receiver.pilot_spacing) if frames.has_pilots else 0
    return holding(payload_symbols - pilots)


def _ofdm_framing(
    frames: FramePlan, sender: int, allocation: range | None, *, in_middle: bool, whole_band: bool
) -> Ofdm:
    waveform = frames.waveform
    receiver = frames.receiver

    def data_subcarriers(count: int) -> int:
        pilots = len(pilot_places(count, receiver.pilot_spacing)) if frames.has_pilots else 0
        return count - pilots

    split = None if whole_band else frames.sub_band_split
    bands = sub_bands(waveform, *split) if split else (all_subcarriers(waveform),)
    own = bands[-1] if in_middle else bands[0]
    if allocation is not None:
        own = all_subcarriers(waveform)[allocation]
    # Every sub-band's frame holds at least one block.
    length = max(
        math.ceil(waveform.symbols_per_frame / waveform.subcarriers),
        math.ceil(frames.block_symbols / data_subcarriers(frames.narrowest_subcarriers)),
    )
    return Ofdm(
        waveform,
        receiver,
        own,
        frames.shortened(receiver.preamble_ofdm_symbols if frames.estimates else 0, length),
        pilots=frames.has_pilots,
        delay_samples=frames.delay_samples,
        search_offset=frames.search_offset,
        sender=sender,
        si_span_samples=frames.si_span_samples if split and in_middle else None,
    )


@functools.lru_cache(maxsize=64)
def _framing(frames: FramePlan, sender: int, allocation: range | None, *, in_middle: bool, whole_band: bool) -> Framing:
    if frames.waveform.type == "ofdm":
        return _ofdm_framing(frames, sender, allocation, in_middle=in_middle, whole_band=whole_band)
    return _single_carrier_framing(frames, sender)


@dataclass(frozen=True, eq=False)
class LinkPlan:
    """A sender, a receiver, and what passes between them. It knows nothing of their hardware."""

    layout: LinkLayout
    number: int
    streams: int
    power_mw: float
    delays_samples: Real
    frames: FramePlan
    blocks: BlockPlan
    harq: HarqSettings
    traffic: TrafficSettings
    timing: Timing
    repetitions: int = 1

    @functools.cached_property
    def name(self) -> str:
        """The name that its results carry, such as "dl"."""
        return self.layout.name

    @functools.cached_property
    def sender(self) -> str:
        """The name of the node that sends it."""
        return self.layout.route.sender

    @functools.cached_property
    def receiver(self) -> str:
        """The name of the node that receives it."""
        return self.layout.route.receiver

    @functools.cached_property
    def pair(self) -> NodePair:
        """Its sender and its receiver."""
        return self.layout.route.pair

    def framing(self, *, half_duplex: bool = False) -> Framing:
        """The layout of its frames. In half duplex it has the whole band, unless it keeps to an allocation."""
        whole_band = half_duplex or self.frames.sub_band_split is None
        layout = self.layout
        return _framing(self.frames, self.number, layout.subcarriers, in_middle=layout.is_uplink, whole_band=whole_band)

    def edge_hz(self, *, half_duplex: bool) -> float:
        """How far from the carrier its signal reaches."""
        if isinstance(framing := self.framing(half_duplex=half_duplex), Ofdm):
            return float(np.abs(framing.subcarriers).max() * self.timing.sample_rate_hz / framing.size)
        return self.timing.occupied_hz / 2

    def modem_model(self, *, half_duplex: bool) -> ModemModel:
        """Its receiver's modem, as designs and predictions see it."""
        framing = self.framing(half_duplex=half_duplex)
        edge_hz = self.edge_hz(half_duplex=half_duplex)
        if isinstance(framing, Ofdm):
            return self._ofdm_model(framing, edge_hz)
        assert isinstance(framing, SingleCarrier)
        return self._single_carrier_model(framing, edge_hz)

    @property
    def _spread_symbols(self) -> float:
        """The delays that need taps. Few drawn paths are both late and strong, so it is half of their bound."""
        return float(np.ptp(self.delays_samples) / self.timing.oversampling / 2)

    def _trackers(self, interval_samples: int, pilots_at_once: int, intervals: int) -> tuple[tuple[float, float], ...]:
        """Each phase tracker's averaging time and pilots, where pilots come in so many `intervals` of a frame."""
        if not self.frames.has_pilots:
            return ()
        # A triangle of half-width h averages about like a rectangle of 1.5 h.
        lengths = [min(1.5 * width - 0.5, intervals) for width in HALF_WIDTHS]
        rate_hz = self.timing.sample_rate_hz
        return tuple((length * interval_samples / rate_hz, length * pilots_at_once) for length in lengths)

    def _ofdm_unknowns_per_symbol(self, framing: Ofdm) -> float:
        """The segments share the taps of the delay spread, and each needs its own for its edges."""
        if not self.frames.estimates:
            return 0.0
        segments = len(framing.estimate_segments(self.streams))
        within_prefix = min(self._spread_symbols, framing.prefix_samples / self.timing.oversampling)
        taps_per_segment = within_prefix * framing.band_share / segments
        taps = segments * (1 + taps_per_segment + min(3 * math.sqrt(taps_per_segment), _EDGE_TAPS))
        return taps / (framing.preamble_symbols * len(framing.subcarriers))

    def _ofdm_model(self, framing: Ofdm, edge_hz: float) -> ModemModel:
        rate_hz = self.timing.sample_rate_hz
        earliest_s, latest_s = ((timing - LATENCY_SAMPLES) / rate_hz for timing in framing.timings)
        grid = OfdmGrid(
            framing.subcarriers,
            spacing_hz=rate_hz / framing.size,
            early_s=(framing.prefix_samples - framing.window_advance) / rate_hz,
            late_s=framing.window_advance / rate_hz,
            timings_s=(earliest_s, latest_s),
        )
        return ModemModel(
            self.frames.estimates,
            self._ofdm_unknowns_per_symbol(framing),
            self._trackers(framing.step_samples, len(framing.pilot_places), framing.data_ofdm_symbols),
            preamble_s=framing.preamble_symbols * framing.step_samples / rate_hz,
            grid=grid,
            edge_hz=edge_hz,
        )

    def _single_carrier_model(self, framing: SingleCarrier, edge_hz: float) -> ModemModel:
        receiver = self.frames.receiver
        spread = self._spread_symbols
        taps = min(1 + (_EDGE_TAPS + spread), receiver.channel_taps) if spread > 0 else 1
        # The fit leaves out the symbols that unknown data can reach.
        fitted_symbols = max(framing.preamble_symbols - receiver.channel_taps + 1, 0)
        pulse_isi = 0.0
        if len(framing.pulse) > 1:
            pulse_isi = from_db(intersymbol_interference_db(framing.pulse, framing.step_samples))
        return ModemModel(
            self.frames.estimates,
            taps / fitted_symbols if fitted_symbols else 0.0,
            self._trackers(receiver.pilot_spacing * framing.step_samples, 1, framing.pilot_count),
            preamble_s=framing.preamble_symbols * framing.step_samples / self.timing.sample_rate_hz,
            pulse_isi=pulse_isi,
            channel_taps=receiver.channel_taps if self.frames.estimates else None,
            equaliser_taps=receiver.equaliser_taps,
            longest_equaliser=2 * framing.margin_symbols + 1,
            edge_hz=edge_hz,
            matched_filter=framing.pulse / np.sqrt(framing.step_samples),
        )
