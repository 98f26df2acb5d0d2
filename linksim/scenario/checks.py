"""What must hold between a scenario's keys, and the limits on its size. All of it is checked before any work."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from linksim.channel.links import path_count
from linksim.channel.pair_delays import MOST_POINTS
from linksim.channel.scattering import SINUSOIDS
from linksim.channel.settings import LinkChannelSettings
from linksim.channel.tr38901 import reachable_spread_deg
from linksim.dsp.delay import delay_error
from linksim.dsp.pulse import raised_cosine_spectrum
from linksim.dsp.units import to_db
from linksim.errors import InputError, LinksimWarning
from linksim.modem.blocks import BlockFormat, adaptive_format
from linksim.modem.digital_canceller import MOST_UNKNOWNS, canceller_structure
from linksim.scenario.files import read_files
from linksim.scenario.keys import value_of
from linksim.scenario.link_plan import LinkPlan
from linksim.scenario.model import Scenario
from linksim.scenario.node_plan import NodePlan
from linksim.scenario.plan import Plan
from linksim.scenario.study import Study
from linksim.scenario.timing import Timing
from linksim.scenario.toml_text import toml_value
from linksim.scenario.topology import NodeLayout, topology_of
from linksim.settings import is_users_own

MOST_ANTENNAS = 4096
MOST_FRAME_SAMPLES = 16_000_000
MOST_DELAY_SAMPLES = 16384
MOST_PACKETS_PER_FRAME = 100_000
MOST_MEMORY_BYTES = 8e9
_EXACT_DELAYS_UP_TO = 0.36  # of the sample rate
_WRONG_DELAY_DB, _DOUBTFUL_DELAY_DB = -25.0, -60.0
_BYTES_PER_DROP = 2500
_MOST_TIMING_ERROR = 0.1  # of a symbol, up to which a slope stands for a shift in time
_Faults = Iterator[tuple[str, str]]
"""Each is the key to blame, and the reason with its mend."""


def _key_at(scenario: Scenario, node: str, key: str) -> str:
    """The node's own key if its value differs from the top-level one."""
    table, name = key.split(".")
    own = getattr(getattr(scenario.hardware_of(node), table), name)
    return key if own == getattr(getattr(scenario, table), name) else f"nodes.{node}.{key}"


def _hardware_faults(scenario: Scenario, node: NodeLayout, *, full_duplex: bool) -> _Faults:
    own, pairs = scenario.hardware_of(node.name), node.tx_array.chains * node.rx_array.chains
    if full_duplex and scenario.design.method != "wideband" and own.canceller.taps > pairs:
        yield (
            "canceller.taps",
            f'this design gives one tap to each of the {pairs} chain pairs; use fewer, or design.method = "wideband"',
        )
    if full_duplex and own.canceller.choose_delays and own.canceller.taps and scenario.design.method != "wideband":
        yield "canceller.choose_delays", 'only design.method = "wideband" knows of delays'
    if own.pa.per_antenna and own.pa.before_mixer:
        yield "pa.before_mixer", "a PA at each antenna comes after the mixer"
    if own.pa.per_antenna and (is_users_own(own.blocks.after_pa)):
        yield "blocks.after_pa", "with pa.per_antenna there is no one signal behind the PAs for the taps to pick off"
    if own.pa.predistortion != "none" and is_users_own(own.pa.model) and not own.pa.file:
        yield (
            "pa.predistortion",
            "it needs the PA's saturation, which your own PA does not state; use blocks.before_dac",
        )
    if own.digital_canceller.subtract_uplink and is_users_own(own.digital_canceller.model):
        yield "digital_canceller.subtract_uplink", "your own canceller sees each sample once, before it is decoded"
    timing = Timing(scenario.waveform)
    if own.adc.filter_order is not None and timing.occupied_hz > 0.95 * timing.sample_rate_hz:
        yield "adc.filter_order", "the signal fills the sampled band; raise waveform.samples_per_symbol"
    if own.adc.jitter_s * timing.bandwidth_hz > _MOST_TIMING_ERROR / 2:
        yield "adc.jitter_s", f"the model holds up to {_MOST_TIMING_ERROR / 2:g} of a symbol; is the value in seconds?"
    if scenario.receiver.semi_analytic_ber and not own.noise.enabled:
        yield "noise.enabled", "receiver.semi_analytic_ber integrates the noise, so it needs some"
    if scenario.receiver.semi_analytic_ber and any(map(is_users_own, (own.blocks.before_lna, own.blocks.before_adc))):
        yield (
            "blocks.before_lna" if is_users_own(own.blocks.before_lna) else "blocks.before_adc",
            "receiver.semi_analytic_ber cannot know what your block does to noise",
        )
    if own.adc.agc_min_gain_db > own.adc.agc_max_gain_db:
        yield "adc.agc_min_gain_db", "it is above adc.agc_max_gain_db; lower it"
    for kind in ("pole", "zero"):
        corners, exponents = getattr(own.mixer, f"{kind}s_hz"), getattr(own.mixer, f"{kind}_exponents")
        if exponents and len(exponents) != len(corners):
            yield f"mixer.{kind}_exponents", f"give one for each of the {len(corners)} in mixer.{kind}s_hz"


def _radio_faults(scenario: Scenario) -> _Faults:
    array, topology = scenario.array, topology_of(scenario)
    if (
        antennas := max(max(node.tx_array.antennas, node.rx_array.antennas) for node in topology.nodes)
    ) > MOST_ANTENNAS:
        yield (
            "array.antennas_per_chain",
            f"that makes {antennas:,} antennas in one array; the limit is {MOST_ANTENNAS:,}",
        )
    needs_codebook = len(topology.links) > 1 and scenario.duplex.mode != "half" and scenario.design.method != "wideband"
    if scenario.design.beams == "free" and needs_codebook:
        yield "design.beams", f'the method "{scenario.design.method}" is defined on a codebook; use "wideband"'
    if array.antennas_per_chain % array.rows or array.rx_per_chain % array.rows:
        yield "array.rows", "each chain's antennas must fill whole rows; choose a divisor of their number"
    for link in topology.links:
        if (getattr(scenario, link.table).streams or 0) > (most := topology.most_streams(link)):
            yield f"{link.table}.streams", f"more streams than chains: the chains and antennas at its ends allow {most}"
    for node in topology.nodes:
        full_duplex = topology.sends(node.name) and topology.hears(node.name)
        for key, reason in _hardware_faults(scenario, node, full_duplex=full_duplex):
            yield _key_at(scenario, node.name, key), reason


def _topology_faults(scenario: Scenario) -> _Faults:
    topology = topology_of(scenario)
    if len(topology.links) > 1 and not scenario.uplink.enabled:
        yield "uplink.enabled", f'the topology "{scenario.topology}" always has both links; use "base-station" for one'
    for table in scenario.channels.keys() - {route.table for route in topology.routes}:
        yield f"{table}.{'file' if scenario.channels[table].file else 'model'}", "this topology has no such channel"
    if scenario.duplex.mode == "sub-band" and sum(route.sender == route.receiver for route in topology.routes) > 1:
        yield "duplex.mode", "timing advance cannot keep sub-bands apart at two full-duplex nodes at once"


def _probe_faults(scenario: Scenario) -> _Faults:
    topology = topology_of(scenario)
    points = [f"{link.name}_{point}" for link in topology.links for point in ("sent", "received")]
    for node in topology.nodes:
        sends, hears, name = topology.sends(node.name), topology.hears(node.name), node.name
        points += [f"{name}_tx_{point}" for point in ("shaped", "dac", "mixer", "pa") * sends]
        inputs = ("beams", "taps") if node.steers else ("antennas",)
        points += [f"{name}_rx_{point}" for point in (*inputs, "lna", "mixer", "adc", *("si",) * sends) * hears]
        if sends and hears and scenario.hardware_of(name).digital_canceller.model != "none":
            points.append(f"{name}_rx_digital")
    for point in (point for point in scenario.probes.points if point not in points):
        needs = "needs a digital_canceller.model" if point.endswith("digital") else "is not part of this link"
        kind = "one-way link" if len(topology.links) == 1 else "link"
        yield "probes.points", f"{point} {needs}; this {kind} has only {', '.join(points)}"


def _channel_faults(scenario: Scenario) -> _Faults:
    for name in (link.route.table for link in topology_of(scenario).links):
        if name not in scenario.channels:
            yield f"{name}.model", "a link needs a channel. For a one-way link set uplink.enabled = false"
    for name, table in scenario.channels.items():
        if not table.file and table.model in ("fixed", "rayleigh", "delayed"):
            for key in ("powers_db", "phases_deg"):
                if len(getattr(table, key, ()) or table.delays_ns) != len(table.delays_ns):
                    yield f"{name}.{key}", f"give one for each of the {len(table.delays_ns)} in {name}.delays_ns"
        for end in ("near", "far") if table.model.startswith("cdl") and not table.file else ():
            wanted = getattr(table, f"{end}_spread_deg")
            if wanted and (most := reachable_spread_deg(table.model, wanted, far=end == "far")) < 0.99 * wanted:
                yield (
                    f"{name}.{end}_spread_deg",
                    f"stretching {table.model} as in TR 38.901 gives at most about {most:.0f} degrees, as its clusters "
                    "then wrap around; ask for less, or choose a model with no line of sight",
                )
        if table.doppler_hz > 1e-3 * Timing(scenario.waveform).sample_rate_hz:
            yield f"{name}.doppler_hz", "the limit is a thousandth of the sample rate"
    if not scenario.uplink.enabled and any(event.kind == "reflector" for event in scenario.events):
        yield "events", "a reflector adds SI, which a one-way link does not have"
    if any(event.kind == "power" and not event.change_db for event in scenario.events):
        yield "events", "a power step needs its change_db"
    if scenario.probes.drop >= scenario.drops:
        yield "probes.drop", f"drops are counted from 0, and there are {scenario.drops}"


def _waveform_faults(scenario: Scenario) -> _Faults:
    waveform, duplex = scenario.waveform, scenario.duplex
    if scenario.ebn0_db is not None and waveform.modulation == "adaptive":
        yield "ebn0_db", 'adaptive modulation has no fixed energy per bit; set ebn0_db = "none" and sweep the power'
    if scenario.receiver.semi_analytic_ber and scenario.coding.scheme != "none":
        yield "receiver.semi_analytic_ber", "a decoder's errors do not follow from single symbols; it needs no code"
    if scenario.uplink.enabled and duplex.mode == "sub-band":
        if waveform.type != "ofdm":
            yield "duplex.mode", 'sub-bands need waveform.type = "ofdm"'
        if duplex.ul_subcarriers + 2 * duplex.guard_subcarriers > waveform.subcarriers - 12:
            yield (
                "duplex.ul_subcarriers",
                f"with its guards it must leave the DL 12 of the {waveform.subcarriers} subcarriers",
            )
    if scenario.coding.scheme != "none" and waveform.symbols_per_frame < 64 and not scenario.coding.block_bits:
        yield "waveform.symbols_per_frame", "a coded frame needs at least 64"
    samples = waveform.symbols_per_frame * Timing(waveform).oversampling
    if samples > MOST_FRAME_SAMPLES:
        yield (
            "waveform.symbols_per_frame",
            f"a frame would have {samples:,.0f} samples; the limit is {MOST_FRAME_SAMPLES:,}, so use more frames",
        )


def _search_faults(plan: Plan, link: LinkPlan) -> _Faults:
    """Whether an estimating receiver can find this link."""
    scenario, timing, receiver = plan.scenario, plan.timing, plan.scenario.receiver
    sender, hearer = plan.nodes[link.sender], plan.nodes[link.receiver]
    late = (link.delays_samples.min() + sender.transmit.memory_samples) / timing.oversampling
    if late > receiver.search_symbols:
        yield "receiver.search_symbols", f"{link.layout.route.table} arrives {late:.0f} symbols late; search further"
    if (share := abs(sender.offset_hz - hearer.offset_hz) / timing.bandwidth_hz) > receiver.search_offset:
        yield "receiver.search_offset", f"mixer.carrier_offset_hz is {share:.3g} of the bandwidth; search further"
    least = receiver.channel_taps * (link.streams + 1) + 2 * hearer.layout.rx_array.chains
    if scenario.waveform.type != "ofdm" and receiver.preamble_symbols < least:
        yield "receiver.preamble_symbols", f"{link.streams} streams of receiver.channel_taps need at least {least}"


def _canceller_faults(node: NodePlan) -> _Faults:
    if node.si_delays_samples.max() > MOST_DELAY_SAMPLES:
        yield "canceller.delays_ns", f"a tap or a reflector is over the limit of {MOST_DELAY_SAMPLES:,} samples late"
    if node.cancels_digitally and node.users_canceller is None:
        digital, oversampling = node.digital_canceller, node.transmit.oversampling
        unknowns = canceller_structure(digital, node.canceller_lags).coefficients * node.layout.tx_array.chains
        if unknowns > MOST_UNKNOWNS:
            yield (
                "digital_canceller.memory_samples",
                f"the model has {unknowns:,} coefficients; the limit is {MOST_UNKNOWNS:,}, so shorten it",
            )
        if 2 * unknowns > digital.training_symbols * oversampling:
            yield (
                "digital_canceller.training_symbols",
                f"{unknowns:,} coefficients need at least {math.ceil(2 * unknowns / oversampling):,}",
            )


def _delay_faults(plan: Plan) -> _Faults:
    """Fractions of a sample are interpolated, which fails near half of the sample rate."""
    timing = plan.timing
    if timing.occupied_hz / 2 <= _EXACT_DELAYS_UP_TO * timing.sample_rate_hz:
        return
    delays = [route.delays_s * timing.sample_rate_hz for route in plan.routes.values()]
    delays += [np.array([0.5]) for route in plan.routes.values() if route.draws_delays]
    frequencies = (np.arange(256) + 0.5) / 256 - 0.5
    spectrum = raised_cosine_spectrum(frequencies * timing.oversampling, timing.roll_off)
    every = np.concatenate([*delays, *(node.si_delays_samples for node in plan.nodes.values())])
    error_db = to_db(delay_error(every, frequencies, spectrum))
    reason = f"a path or a tap lies between two samples, and is only right to {error_db:.0f} dB with so few; use more"
    if error_db > _WRONG_DELAY_DB:
        yield "waveform.samples_per_symbol", reason
    elif error_db > _DOUBTFUL_DELAY_DB:
        warnings.warn(f"waveform.samples_per_symbol: {reason}", LinksimWarning, stacklevel=2)


def _code_faults(plan: Plan, link: LinkPlan) -> _Faults:
    blocks, symbols = plan.blocks, link.framing().data_symbols
    if blocks.adaptive:
        block = adaptive_format("qpsk", blocks.code_rate and 0.12, symbols, blocks.coding.block_bits)
    else:
        block = blocks.fixed or BlockFormat.filling(blocks.modulation, blocks.code_rate, symbols)
    if not block.is_decodable:
        yield (
            "waveform.symbols_per_frame" if blocks.adaptive else "coding.rate",
            f"with its CRC, a block of {block.bits} bits in {block.symbols} symbols cannot be decoded even without "
            "noise; lower the rate, or make the blocks longer",
        )


def _plan_faults(plan: Plan) -> _Faults:
    scenario, timing = plan.scenario, plan.timing
    for route in plan.routes.values():
        if len(route.pair_delays_s) > MOST_POINTS:
            yield "array.true_delays", f"the delays across the arrays span too many samples for {MOST_POINTS} paths"
        if (delay := route.delays_s.max() * timing.sample_rate_hz) > MOST_DELAY_SAMPLES:
            yield (
                f"{route.layout.table}.delay_ns",
                f"with its spread, its last path is {delay:,.0f} samples late; the limit is {MOST_DELAY_SAMPLES:,}",
            )
    yield from _delay_faults(plan)
    for node in plan.nodes.values():
        yield from ((_key_at(scenario, node.name, key), reason) for key, reason in _canceller_faults(node))
    if plan.blocks.fixed and plan.blocks.fixed.symbols * timing.oversampling > MOST_FRAME_SAMPLES:
        yield "coding.block_bits", f"a block would be over the limit of {MOST_FRAME_SAMPLES:,} samples in a frame"
    for link in plan.links:
        if plan.route_of(link.layout).mean_gain == 0:
            yield f"{link.layout.route.table}.file", "it holds only zeros"
        yield from _code_faults(plan, link)
        if plan.frames.estimates:
            yield from _search_faults(plan, link)
        if (slip := plan.clock_slip_s(link) * timing.bandwidth_hz) > 2 * _MOST_TIMING_ERROR:
            yield (
                "mixer.offsets_sample_clock",
                f"the clocks slip {slip:.2g} symbols in a frame, and no receiver "
                f"follows over {2 * _MOST_TIMING_ERROR:g}; shorten it",
            )
        if (
            plan.nodes[link.receiver].subtracts_wanted_signal
            and link.framing().frame_samples < 2 * link.framing().tail_samples
        ):
            yield "digital_canceller.subtract_uplink", f"it needs frames of {2 * link.framing().tail_samples:,} samples"
        packets = link.layout.packets_per_s * link.framing().frame_samples / timing.sample_rate_hz
        if scenario.traffic.model != "full-buffer" and packets > MOST_PACKETS_PER_FRAME:
            yield (
                "traffic.packets_per_s",
                f'the limit is {MOST_PACKETS_PER_FRAME:,} packets a frame; use model = "full-buffer"',
            )


def _warn_of_amplifiers_out_of_range(plan: Plan) -> None:
    timing = plan.timing
    steps_db = np.cumsum([0, *(each.change_db for each in sorted(plan.scenario.events, key=lambda each: each.time_s))])
    for link in plan.links:
        node = plan.nodes[link.sender]
        if (model := node.transmit.fitted_pa) is not None:
            equal_shares_mw = np.full(node.layout.tx_array.chains, link.power_mw / node.layout.tx_array.chains)
            backoff_db = float(node.transmit.saturation_dbm(equal_shares_mw) - to_db(equal_shares_mw[0]))
            backoff_db -= steps_db.max() * (link is plan.links[0])
            for reason in model.out_of_range(timing.sample_rate_hz, timing.bandwidth_hz, backoff_db):
                warnings.warn(f"{node.transmit.pa.file} {reason}", LinksimWarning, stacklevel=2)


def working_bytes(plan: Plan) -> dict[str, float]:
    """A generous estimate of one worker's memory, by the key that drives each part."""
    nodes, channels = plan.nodes.values(), 0
    chains = sum(node.sends * node.layout.tx_array.chains + node.hears * node.layout.rx_array.chains for node in nodes)
    for route in plan.routes.values():
        paths, table = len(route.delays_s), route.settings
        if route.measured is None:
            paths = (
                path_count(table)
                if isinstance(table, LinkChannelSettings)
                else 2 + paths * (SINUSOIDS if table.doppler_hz else 1)
            )
        channels += (paths * len(route.pair_delays_s) + 2) * route.tx_array.antennas * route.rx_array.antennas
    training = max(node.digital_canceller.training_symbols * node.cancels_digitally for node in nodes)
    return {
        "array.antennas_per_chain": 16 * 4.0 * channels,
        "waveform.symbols_per_frame": 16 * 8.0 * chains * plan.links[0].framing().frame_samples,
        "digital_canceller.training_symbols": 16 * 8.0 * chains * training * plan.timing.oversampling,
    }


def stored_bytes(plan: Plan) -> dict[str, float]:
    scenario, probes = plan.scenario, plan.scenario.probes
    samples = min(probes.samples, (scenario.frames + 1) * plan.links[0].framing().frame_samples)
    latencies = 20_000 * (scenario.traffic.model != "full-buffer")
    stops_early = scenario.stopping.errors or scenario.stopping.relative_width
    return {
        "drops": 2.0
        * (_BYTES_PER_DROP + latencies)
        * (min(scenario.stopping.min_drops, scenario.drops) if stops_early else scenario.drops),
        "probes.samples": 2
        * 16.0
        * len(probes.points)
        * max(scenario.array.tx_chains, scenario.downlink.antennas)
        * samples,
        "probes.overview": 2.0 * probes.overview * (50_000 + 100 * min(scenario.frames, probes.trace_rows)),
    }


def _refuse(scenario: Scenario, faults: _Faults) -> None:
    for key, reason in faults:
        raise InputError(f"{key} = {toml_value(value_of(scenario, key))[:200]}: {reason}")


def _memory_faults(parts: dict[str, float], holder: str) -> _Faults:
    if (total := sum(parts.values())) > MOST_MEMORY_BYTES:
        yield (
            max(parts, key=lambda key: parts[key]),
            f"{holder} would need about {total / 1e9:,.0f} GB of memory; the limit is {MOST_MEMORY_BYTES / 1e9:g} GB",
        )


def checked_plans(study: Study) -> list[Plan]:
    """A plan for each point, with its files read. Raises `InputError` at the first fault."""
    for key, values in study.axes.items():
        if len(set(map(toml_value, values))) < len(values):
            raise InputError(f"{key} = {toml_value(values)[:200]}: a value is swept twice; list each once")
    for scenario in study.points:
        for faults in (_topology_faults, _radio_faults, _probe_faults, _channel_faults, _waveform_faults):
            _refuse(scenario, faults(scenario))
    plans = [Plan(scenario, files) for scenario, files in zip(study.points, read_files(study.points, study.objects))]
    stored = dict.fromkeys(("drops", "probes.samples", "probes.overview"), 0.0)
    for plan in plans:
        _refuse(plan.scenario, _plan_faults(plan))
        _warn_of_amplifiers_out_of_range(plan)
        _refuse(plan.scenario, _memory_faults(working_bytes(plan), "each worker"))
        stored = {key: stored[key] + size for key, size in stored_bytes(plan).items()}
    _refuse(study.points[0], _memory_faults(stored, f"the results of {len(plans):,} points"))
    return plans
