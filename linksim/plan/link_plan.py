"""One link's streams, power, blocks and modem, as they follow from a scenario."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Real
from linksim.channel.node_pair import NodePair
from linksim.coding.convolutional import PuncturedCode, bits_filling, symbols_holding
from linksim.coding.settings import CodingSettings
from linksim.coding.trellis import is_convolutional, trellis_of
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.modulations import bits_per_symbol_of
from linksim.dsp.pulse import intersymbol_interference_db
from linksim.dsp.units import from_db
from linksim.modem.framing import Framing
from linksim.modem.ofdm import Ofdm
from linksim.modem.phase_tracking import HALF_WIDTHS
from linksim.modem.single_carrier import SingleCarrier
from linksim.modem.transport_blocks import BlockFormat
from linksim.noise_budget.link_model import ModemModel, OfdmGrid
from linksim.plan.frame_plan import FramePlan, framing_of
from linksim.scenario.operation_settings import HarqSettings, TrafficSettings
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout

_EDGE_TAPS = 8
"""What an estimate needs beyond the delay spread, since a path between two taps spreads over its neighbours."""


@dataclass(frozen=True)
class BlockPlan:
    """The MCS and the size of transport blocks: how data is cut into blocks, coded and mapped."""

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

    @property
    def repetitions(self) -> int:
        """The slots in which each of its frames is sent."""
        return self.layout.repetitions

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
        return framing_of(
            self.frames, self.number, self.layout.subcarriers, None if half_duplex else self.frames.sub_bands
        )

    def edge_hz(self, *, half_duplex: bool) -> float:
        """Its band edge, measured from the carrier."""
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
        """The delay spread to estimate: half of its bound, since few drawn paths are both late and strong."""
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
        """Taps per preamble symbol. The segments share those of the delay spread, and each has its edge taps."""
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
