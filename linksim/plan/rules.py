"""What must hold of a point's plan: its delays, frames, blocks and cancellers."""

import math
import warnings
from collections.abc import Iterable

import numpy as np

from linksim.arrays import Real
from linksim.cancellation.digital_canceller import MAX_UNKNOWNS, canceller_structure
from linksim.channel.pair_delays import MAX_DELAY_NODES
from linksim.coding.viterbi import MAX_DECISIONS
from linksim.dsp.delay import delay_error
from linksim.dsp.pulse import raised_cosine_spectrum
from linksim.dsp.units import to_db
from linksim.errors import LinksimWarning
from linksim.modem.ofdm import Ofdm
from linksim.modem.ofdm_channel_estimation import FITTED_SHARE
from linksim.modem.settings import MAX_SEARCH_OFFSET
from linksim.modem.transport_blocks import adaptive_format
from linksim.plan.channel_rules import channel_faults
from linksim.plan.link_models import clock_slip_s
from linksim.plan.link_plan import LinkPlan
from linksim.plan.node_plan import NodePlan
from linksim.plan.point_plan import Plan
from linksim.plan.radar_rules import radar_faults
from linksim.plan.route_plan import RoutePlan
from linksim.plan.slot_conditions import SlotConditions
from linksim.scenario.key_rules import MAX_FRAME_SAMPLES, MAX_TIMING_ERROR, frame_length_key, key_at
from linksim.scenario.model import Faults, Scenario
from linksim.scenario.patterns import SLOT_TYPES, letters_of, modes_of
from linksim.scenario.places import position_key
from linksim.scenario.timing import Timing
from linksim.scenario.topology import Topology

MAX_DELAY_SAMPLES = 16384
MAX_FRAME_PACKETS = 100_000
_EXACT_DELAY_BAND = 0.36
"""The band edge, over the sample rate, up to which the fractional-delay filter needs no check."""
_MAX_DELAY_ERROR_DB = -25.0
_WARNED_DELAY_ERROR_DB = -60.0
_LOWEST_CODE_RATE = 0.12
"""That of link adaptation's lowest MCS."""


def _search_faults(link: LinkPlan, sender: NodePlan, receiving_node: NodePlan) -> Faults:
    """Whether an estimating receiver can acquire this link's timing, its CFO and its channel."""
    timing = link.timing
    receiver = link.frames.receiver
    late = (link.delays_samples.min() + sender.transmit.memory_samples) / timing.oversampling
    if receiver.search_symbols is not None and late > receiver.search_symbols:
        yield (
            "receiver.search_symbols",
            f'{link.layout.route.table} arrives {late:.0f} symbols late; search further, or unset it with "none"',
        )
    offset_share = abs(sender.cfo_hz - receiving_node.cfo_hz) / timing.bandwidth_hz
    if offset_share > MAX_SEARCH_OFFSET:
        yield (
            "mixer.carrier_offset_hz",
            f"it is {offset_share:.3g} of the bandwidth, and no receiver can search further than {MAX_SEARCH_OFFSET}",
        )
    if offset_share > link.frames.search_offset:
        yield (
            "receiver.search_offset",
            f'mixer.carrier_offset_hz is {offset_share:.3g} of the bandwidth; search further, or unset it with "none"',
        )
    chains = receiving_node.layout.rx_array.chains
    if isinstance(framing := link.framing(), Ofdm):
        narrowest = min(segment.stop - segment.start for segment in framing.estimate_segments(link.streams))
        if framing.preamble_symbols * narrowest < link.streams + chains:
            yield (
                "receiver.preamble_ofdm_symbols",
                f"{link.streams} streams at {chains} RX chains need at least "
                f"{math.ceil((link.streams + chains) / narrowest)} on a band of {narrowest} subcarriers",
            )
        needed_share = link.modem_model(half_duplex=False).unknowns_per_symbol * link.streams
        if needed_share > FITTED_SHARE:
            needed_symbols = math.ceil(framing.preamble_symbols * needed_share / FITTED_SHARE)
            yield (
                "receiver.preamble_ofdm_symbols",
                f"{link.streams} streams with the delay spread of {link.layout.route.table} need {needed_symbols}, or "
                "the estimate misses its late paths; raise it, or send fewer streams",
            )
    elif receiver.preamble_symbols < (needed := receiver.channel_taps * (link.streams + 1) + 2 * chains):
        yield "receiver.preamble_symbols", f"{link.streams} streams of receiver.channel_taps need at least {needed}"


def _canceller_faults(node: NodePlan) -> Faults:
    if node.si_delays_samples.max() > MAX_DELAY_SAMPLES:
        yield "canceller.delays_ns", f"a tap or a reflector is over the limit of {MAX_DELAY_SAMPLES:,} samples late"
    if node.cancels_digitally and node.users_canceller is None:
        digital = node.digital_canceller
        oversampling = node.transmit.oversampling
        unknowns = canceller_structure(digital, node.canceller_lags).coefficients * node.layout.tx_array.chains
        if unknowns > MAX_UNKNOWNS:
            yield (
                "digital_canceller.memory_samples",
                f"the model has {unknowns:,} coefficients; the limit is {MAX_UNKNOWNS:,}, so shorten it",
            )
        unknowns += node.long_taps * node.layout.tx_array.chains
        if 2 * unknowns > digital.training_symbols * oversampling:
            yield (
                "digital_canceller.training_symbols",
                f"{unknowns:,} coefficients need at least {math.ceil(2 * unknowns / oversampling):,}",
            )


def _delay_faults(timing: Timing, routes: Iterable[RoutePlan], other_delays_samples: list[Real]) -> Faults:
    """Fractional delays are interpolated, which fails near the Nyquist frequency."""
    if timing.occupied_hz / 2 <= _EXACT_DELAY_BAND * timing.sample_rate_hz:
        return
    delays = list(other_delays_samples)
    for route in routes:
        delays.append(route.delays_s * timing.sample_rate_hz)
        if route.draws_delays or route.last_echo_s:
            delays.append(np.array([0.5]))
    frequencies = (np.arange(256) + 0.5) / 256 - 0.5
    spectrum = raised_cosine_spectrum(frequencies * timing.oversampling, timing.roll_off)
    error_db = to_db(delay_error(np.concatenate(delays), frequencies, spectrum))
    reason = f"a path or a tap lies between two samples, and is only right to {error_db:.0f} dB with so few; use more"
    if error_db > _MAX_DELAY_ERROR_DB:
        yield "waveform.samples_per_symbol", reason
    elif error_db > _WARNED_DELAY_ERROR_DB:
        warnings.warn(f"waveform.samples_per_symbol: {reason}", LinksimWarning, stacklevel=2)


def _code_faults(link: LinkPlan) -> Faults:
    blocks = link.blocks
    symbols = link.framing().data_symbols
    if blocks.adaptive:
        block = adaptive_format("qpsk", blocks.code_rate and _LOWEST_CODE_RATE, symbols, blocks.coding.block_bits)
    else:
        block = blocks.block_in(symbols)
    code = block.convolutional
    if code is not None and code.codec.steps(block.bits) * len(code.codec.trellis.next_states) > MAX_DECISIONS:
        yield (
            "coding.block_bits",
            f"the Viterbi decoder's limit is {MAX_DECISIONS:,} states times steps, which a block of {block.bits:,} "
            "bits passes; make the blocks shorter",
        )
    elif not block.is_decodable:
        yield (
            frame_length_key(link.frames.waveform) if blocks.adaptive else "coding.rate",
            f"with its CRC, a block of {block.bits} bits in {block.symbols} symbols cannot be decoded even without "
            "noise; lower the rate, or make the blocks longer",
        )


def _key_of_last_path(scenario: Scenario, topology: Topology, route: RoutePlan) -> str:
    """The key that adds the most to the delay of a route's last path."""
    table = route.layout.table
    settings = route.settings
    if np.ptp(route.delays_s) <= route.delays_s.min():
        if route.placement is None:
            return f"{table}.delay_ns"
        return position_key(scenario, topology, route.placement.far.name)
    if settings.file:
        return f"{table}.{'file_delays_ns' if settings.file_delays_ns else 'file'}"
    lists_paths = route.layout.pair.is_self_interference or settings.model in ("fixed", "rayleigh")
    return f"{table}.{'delays_ns' if lists_paths else 'delay_spread_ns'}"


def _route_faults(scenario: Scenario, topology: Topology, route: RoutePlan, sample_rate_hz: float) -> Faults:
    if len(route.pair_delays_s) > MAX_DELAY_NODES:
        yield "array.true_delays", f"the delays across the arrays span too many samples for {MAX_DELAY_NODES} paths"
    if (last_echo_samples := (route.last_echo_s or 0.0) * sample_rate_hz) > MAX_DELAY_SAMPLES:
        yield (
            f"{route.layout.table}.clutter_delay_spread_ns",
            f"its last echo is {last_echo_samples:,.0f} samples late; the limit is {MAX_DELAY_SAMPLES:,}",
        )
    last_path_samples = route.delays_s.max() * sample_rate_hz
    if last_path_samples > MAX_DELAY_SAMPLES:
        yield (
            _key_of_last_path(scenario, topology, route),
            f"with its spread, its last path is {last_path_samples:,.0f} samples late; "
            f"the limit is {MAX_DELAY_SAMPLES:,}",
        )


def _reconstruction_faults(link: LinkPlan, key: str) -> Faults:
    """A decoded frame can be rebuilt and subtracted only if it is long against its tail."""
    framing = link.framing()
    if framing.frame_samples < 2 * framing.tail_samples:
        yield key, f"it needs frames of {2 * framing.tail_samples:,} samples"


def _link_faults(link: LinkPlan, route: RoutePlan, sender: NodePlan, receiver: NodePlan) -> Faults:
    if route.mean_gain == 0 and route.settings.file:
        yield f"{route.layout.table}.file", "it holds only zeros"
    elif route.mean_gain == 0:
        yield f"{route.layout.table}.model", "it draws only zeros"
    yield from _code_faults(link)
    if link.frames.estimates:
        yield from _search_faults(link, sender, receiver)
    slip_symbols = clock_slip_s(link, sender, receiver) * link.timing.bandwidth_hz
    if slip_symbols > 2 * MAX_TIMING_ERROR:
        yield (
            "mixer.offsets_sample_clock",
            f"the clocks slip {slip_symbols:.2g} symbols in a frame, and no receiver "
            f"follows over {2 * MAX_TIMING_ERROR:g}; shorten it",
        )
    if receiver.subtracts_wanted_signal:
        yield from _reconstruction_faults(link, "digital_canceller.subtract_uplink")
    packets = link.layout.packets_per_s * link.framing().frame_samples / link.timing.sample_rate_hz
    if link.traffic.model != "full-buffer" and packets > MAX_FRAME_PACKETS:
        yield "traffic.packets_per_s", f'the limit is {MAX_FRAME_PACKETS:,} packets a frame; use model = "full-buffer"'


def _slot_faults(plan: Plan) -> Faults:
    """Everything that cannot be simulated in the slots of one duplex mode."""
    scenario = plan.scenario
    radar = plan.radar
    for route in plan.routes.values():
        yield from _route_faults(scenario, plan.topology, route, plan.timing.sample_rate_hz)
    echo_delays = [node.si_delays_samples for node in plan.nodes.values()] + ([] if radar is None else [radar.delays])
    yield from _delay_faults(plan.timing, plan.routes.values(), echo_delays)
    for node in plan.nodes.values():
        for key, reason in _canceller_faults(node):
            yield key_at(scenario, node.name, key), reason
    if plan.blocks.fixed and plan.blocks.fixed.symbols * plan.timing.oversampling > MAX_FRAME_SAMPLES:
        yield "coding.block_bits", f"a block would be over the limit of {MAX_FRAME_SAMPLES:,} samples in a frame"
    for link in plan.links:
        yield from _link_faults(link, plan.routes[link.pair], plan.nodes[link.sender], plan.nodes[link.receiver])
    if radar is not None:
        if radar.subtracts_uplink:
            yield from _reconstruction_faults(plan.link_under_study, "sensing.subtract_uplink")
        yield from radar_faults(radar, MAX_DELAY_SAMPLES, scenario.first_target)


def _special_slot_faults(link: LinkPlan) -> Faults:
    symbols = link.framing().data_symbols
    if symbols < 1:
        key = frame_length_key(link.frames.waveform)
        yield key, "the guard of an S slot leaves no room for data; lengthen the frames"
        return
    yield from _code_faults(link)
    if link.blocks.fixed and link.blocks.fixed.symbols > symbols:
        message = "coding.block_bits: a block does not fit into an S slot, which therefore carries none"
        warnings.warn(message, LinksimWarning, stacklevel=2)


def point_faults(plan: Plan) -> Faults:
    """Everything that cannot be simulated in any of a point's slots, or in those of its TDD baseline."""
    leading, *others = modes_of(plan.scenario)
    yield from _slot_faults(plan)
    for mode in sorted({*others, "half"} - {leading}):
        yield from _slot_faults(plan.for_slot(mode, SlotConditions()))  # type: ignore[arg-type]
    if "S" in letters_of(plan.scenario):
        yield from _special_slot_faults(plan.for_slot("half", SlotConditions(SLOT_TYPES["S"].used_share)).downlink)
    yield from channel_faults(plan.routes.values(), plan.nodes.values(), plan.timing)
