"""The frame format that a point's links share, and each link's framing within it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Integers
from linksim.channel.node_pair import NodePair
from linksim.dsp.delay import is_whole
from linksim.modem.framing import Framing
from linksim.modem.ofdm import Ofdm, all_subcarriers, pilot_places, sub_bands
from linksim.modem.settings import (
    DEFAULT_SEARCH_OFFSET,
    DEFAULT_SEARCH_SYMBOLS,
    MAX_SEARCH_OFFSET,
    ReceiverSettings,
    WaveformSettings,
)
from linksim.modem.single_carrier import SingleCarrier
from linksim.plan.node_plan import NodePlan
from linksim.plan.route_plan import RoutePlan
from linksim.plan.sub_bands import SubBands
from linksim.scenario.model import Scenario
from linksim.scenario.patterns import SLOT_TYPES, modes_of, slot_sequence, subcarriers_of, turns_round
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout

_OFFSET_MARGIN = 1.2
"""A search for the CFO reaches this far past it, so that its peak has neighbours on both sides."""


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
    """The range of an estimating receiver's search for the CFO, as a share of the bandwidth."""
    dispersive: bool
    sub_bands: SubBands | None
    narrowest_subcarriers: int
    """Of any link in any slot of the pattern."""
    used_share: float
    """The share of its slot that a frame may take."""

    @property
    def estimates(self) -> bool:
        """Whether receivers estimate their channels, and do not have perfect CSI."""
        return self.receiver.knowledge == "estimated"

    def shortened(self, preamble_symbols: int, payload_symbols: int) -> int:
        """The payload symbols that fit behind the preamble into the `used_share` of a slot."""
        return max(math.floor(self.used_share * (preamble_symbols + payload_symbols) + 1e-9) - preamble_symbols, 0)


def plan_frames(
    scenario: Scenario,
    links: tuple[LinkLayout, ...],
    routes: dict[NodePair, RoutePlan],
    nodes: dict[str, NodePlan],
    block_symbols: int,
    bands: SubBands | None,
    used_share: float,
) -> FramePlan:
    """The frame format that covers all of the links' delays, CFOs and Doppler shifts, and the PAs' memory."""
    receiver = scenario.receiver
    timing = Timing(scenario.sized_waveform)
    estimates = receiver.knowledge == "estimated"
    pairs = [link.route.pair for link in links]
    link_delays = [routes[pair].delays_s * timing.sample_rate_hz for pair in pairs]
    search_start = 0.0
    if bands is not None:
        link_delays.append(np.array(bands.ul_delays_samples))
        search_start = bands.si_span_samples[0]
    memory_samples = max(nodes[pair.sender].transmit.memory_samples for pair in pairs)
    latest = math.ceil(max(delays.max() for delays in link_delays)) + memory_samples
    is_flat = not memory_samples and all(len(delays) == 1 and is_whole(delays).all() for delays in link_delays)
    search_samples = max(DEFAULT_SEARCH_SYMBOLS * timing.oversampling, latest)
    if receiver.search_symbols is not None:
        search_samples = receiver.search_symbols * timing.oversampling
    if (search_offset := receiver.search_offset) is None:
        cfos_hz = {pair: abs(nodes[pair.sender].cfo_hz - nodes[pair.receiver].cfo_hz) for pair in pairs}
        max_offset_hz = max(cfos_hz[pair] + routes[pair].settings.doppler_hz for pair in pairs)
        needed_offset = _OFFSET_MARGIN * max_offset_hz / timing.bandwidth_hz
        search_offset = min(max(needed_offset, DEFAULT_SEARCH_OFFSET), MAX_SEARCH_OFFSET)
    return FramePlan(
        scenario.sized_waveform,
        receiver,
        block_symbols,
        estimates or any(node.phase_spectrum is not None for node in nodes.values()),
        math.ceil(search_samples + search_start) if estimates else latest,
        search_offset,
        estimates or not is_flat,
        bands,
        min(subcarriers_of(scenario, link, mode) for link in links for mode in modes_of(scenario)),
        used_share,
    )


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


def _ofdm_framing(frames: FramePlan, sender: int, allocation: range | None, bands: SubBands | None) -> Ofdm:
    waveform = frames.waveform
    receiver = frames.receiver

    def data_subcarriers(count: int) -> int:
        pilots = len(pilot_places(count, receiver.pilot_spacing)) if frames.has_pilots else 0
        return count - pilots

    subcarriers = all_subcarriers(waveform)
    si_span_samples = None
    if bands is not None:
        subcarriers, middle = sub_bands(waveform, bands.ul_subcarriers, bands.guard_subcarriers)
        if sender == bands.uplink:
            subcarriers = middle
            si_span_samples = bands.si_span_samples
    if allocation is not None:
        subcarriers = all_subcarriers(waveform)[allocation]
    # Every sub-band's frame holds at least one block.
    length = max(
        math.ceil(waveform.symbols_per_frame / waveform.subcarriers),
        math.ceil(frames.block_symbols / data_subcarriers(frames.narrowest_subcarriers)),
    )
    return Ofdm(
        waveform,
        receiver,
        subcarriers,
        frames.shortened(receiver.preamble_ofdm_symbols if frames.estimates else 0, length),
        pilots=frames.has_pilots,
        delay_samples=frames.delay_samples,
        search_offset=frames.search_offset,
        sender=sender,
        si_span_samples=si_span_samples,
    )


@functools.lru_cache(maxsize=64)
def framing_of(frames: FramePlan, sender: int, allocation: range | None, bands: SubBands | None) -> Framing:
    """The framing of the link with the number `sender`: on its `allocation`, on these sub-bands, or on the band."""
    if frames.waveform.type == "ofdm":
        return _ofdm_framing(frames, sender, allocation, bands)
    return _single_carrier_framing(frames, sender)


def slot_samples(scenario: Scenario, framing: Framing) -> Integers:
    """The length of each slot of the pattern. A TDD slot waits for its tail at a turnaround, and ahead of a guard."""
    letters = slot_sequence(scenario)
    guard_samples = Timing(scenario.sized_waveform).ticks(scenario.duplex.guard_s) * scenario.uplink.enabled
    is_tdd = [SLOT_TYPES[letter].mode == "half" for letter in letters]
    waits = is_tdd if guard_samples else [turns_round(letters, slot) for slot in range(len(letters))]
    return framing.frame_samples + np.where(waits, framing.tail_samples + guard_samples, 0)
