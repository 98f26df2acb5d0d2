"""What must hold between a scenario's keys, and the limits on its size. All of it is checked before any work."""

import math
from collections.abc import Iterator

from linksim.channel.links import path_count
from linksim.channel.scattering import SINUSOIDS
from linksim.channel.settings import LinkChannelSettings
from linksim.errors import InputError
from linksim.modem.digital_canceller import canceller_structure
from linksim.scenario.files import read_files
from linksim.scenario.keys import value_of
from linksim.scenario.model import Scenario
from linksim.scenario.plan import Plan
from linksim.scenario.study import Study
from linksim.scenario.timing import Timing
from linksim.scenario.toml_text import toml_value

MOST_ANTENNAS = 4096
MOST_FRAME_SAMPLES = 16_000_000
MOST_DELAY_SAMPLES = 16384
MOST_CANCELLER_UNKNOWNS = 6000
MOST_PACKETS_PER_FRAME = 100_000
MOST_MEMORY_BYTES = 8e9
_BYTES_PER_DROP = 2000
_Faults = Iterator[tuple[str, str]]
"""Each is the key to blame, and the reason with its mend."""


def _radio_faults(scenario: Scenario) -> _Faults:
    array, downlink, uplink = scenario.array, scenario.downlink, scenario.uplink
    if (antennas := max(scenario.channel_shape("si_channel"))) > MOST_ANTENNAS:
        yield (
            "array.antennas_per_chain",
            f"that makes {antennas:,} antennas in one array; the limit is {MOST_ANTENNAS:,}",
        )
    if array.antennas_per_chain % array.rows or array.rx_per_chain % array.rows:
        yield "array.rows", "each chain's antennas must fill whole rows; choose a divisor of their number"
    for name, table, chains in (("downlink", downlink, "tx_chains"), ("uplink", uplink, "rx_chains")):
        if (table.streams or 0) > (most := min(getattr(array, chains), table.antennas)):
            yield f"{name}.streams", f"more streams than chains: array.{chains} and {name}.antennas allow {most}"
    pairs = array.tx_chains * array.rx_chains
    if uplink.enabled and scenario.design.method != "wideband" and scenario.canceller.taps > pairs:
        yield (
            "canceller.taps",
            f'this design gives one tap to each of the {pairs} chain pairs; use fewer, or design.method = "wideband"',
        )
    if scenario.adc.agc_min_gain_db > scenario.adc.agc_max_gain_db:
        yield "adc.agc_min_gain_db", "it is above adc.agc_max_gain_db; lower it"
    for kind in ("pole", "zero"):
        corners, exponents = getattr(scenario.mixer, f"{kind}s_hz"), getattr(scenario.mixer, f"{kind}_exponents")
        if exponents and len(exponents) != len(corners):
            yield f"mixer.{kind}_exponents", f"give one for each of the {len(corners)} in mixer.{kind}s_hz"


def _channel_faults(scenario: Scenario) -> _Faults:
    for name in ("dl_channel", "ul_channel")[: 1 + scenario.uplink.enabled]:
        if name not in scenario.channels:
            yield f"{name}.model", "a link needs a channel. For a one-way link set uplink.enabled = false"
    for name, table in scenario.channels.items():
        if not table.file and table.model in ("fixed", "rayleigh", "delayed"):
            for key in ("powers_db", "phases_deg"):
                if len(getattr(table, key, ()) or table.delays_ns) != len(table.delays_ns):
                    yield f"{name}.{key}", f"give one for each of the {len(table.delays_ns)} in {name}.delays_ns"
        if table.doppler_hz > 1e-3 * Timing(scenario.waveform).sample_rate_hz:
            yield f"{name}.doppler_hz", "the limit is a thousandth of the sample rate"
    if not scenario.uplink.enabled:
        if any(event.kind == "reflector" for event in scenario.events):
            yield "events", "a reflector adds SI, which a one-way link does not have"
        if any(point.startswith(("m_", "k_rx", "ul_")) for point in scenario.probes.points):
            yield "probes.points", "a one-way link has only the points k_tx_*, q_rx_* and dl_*"
    if "k_rx_digital" in scenario.probes.points and scenario.digital_canceller.model == "none":
        yield "probes.points", "k_rx_digital needs a digital_canceller.model; without one, use k_rx_adc"
    if any(event.kind == "power" and not event.change_db for event in scenario.events):
        yield "events", "a power step needs its change_db"
    if scenario.probes.drop >= scenario.drops:
        yield "probes.drop", f"drops are counted from 0, and there are {scenario.drops}"


def _waveform_faults(scenario: Scenario) -> _Faults:
    waveform, duplex = scenario.waveform, scenario.duplex
    if scenario.ebn0_db is not None and waveform.modulation == "adaptive":
        yield "ebn0_db", 'adaptive modulation has no fixed energy per bit; set ebn0_db = "none" and sweep the power'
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


def _plan_faults(plan: Plan) -> _Faults:
    scenario, timing, receiver = plan.scenario, plan.timing, plan.scenario.receiver
    for name in scenario.channels:
        if (delay := plan.delays_s(name).max() * timing.sample_rate_hz) > MOST_DELAY_SAMPLES:
            yield (
                f"{name}.delay_ns",
                f"with its spread, its last path is {delay:,.0f} samples late; the limit is {MOST_DELAY_SAMPLES:,}",
            )
    if scenario.uplink.enabled and plan.si_delays_samples.max() > MOST_DELAY_SAMPLES:
        yield "canceller.delays_ns", f"a tap or a reflector is over the limit of {MOST_DELAY_SAMPLES:,} samples late"
    if plan.fixed_block and plan.fixed_block.symbols * timing.oversampling > MOST_FRAME_SAMPLES:
        yield "coding.block_bits", f"a block would be over the limit of {MOST_FRAME_SAMPLES:,} samples in a frame"
    if plan.dl_arriving_mw == 0:
        yield "dl_channel.file", "it holds only zeros"
    if plan.estimates:
        for direction, delays in zip(plan.directions, plan.link_delays_samples):
            if (late := (delays.min() + plan.transmit.memory_samples) / timing.oversampling) > receiver.search_symbols:
                yield "receiver.search_symbols", f"{direction}_channel arrives {late:.0f} symbols late; search further"
        if (share := abs(scenario.mixer.carrier_offset_hz) / timing.bandwidth_hz) > receiver.search_offset:
            yield "receiver.search_offset", f"mixer.carrier_offset_hz is {share:.3g} of the bandwidth; search further"
        streams = max(plan.streams[direction] for direction in plan.directions)
        least = receiver.channel_taps * (streams + 1) + 2 * max(scenario.downlink.antennas, scenario.array.rx_chains)
        if scenario.waveform.type != "ofdm" and receiver.preamble_symbols < least:
            yield "receiver.preamble_symbols", f"{streams} streams of receiver.channel_taps need at least {least}"
    digital = scenario.digital_canceller
    if scenario.uplink.enabled and digital.model != "none":
        unknowns = canceller_structure(digital, plan.canceller_lags).coefficients * scenario.array.tx_chains
        if unknowns > MOST_CANCELLER_UNKNOWNS:
            yield (
                "digital_canceller.memory_samples",
                f"the model has {unknowns:,} coefficients; the limit is {MOST_CANCELLER_UNKNOWNS:,}, so shorten it",
            )
        if 2 * unknowns > digital.training_symbols * timing.oversampling:
            yield (
                "digital_canceller.training_symbols",
                f"{unknowns:,} coefficients need at least {math.ceil(2 * unknowns / timing.oversampling):,}",
            )
    traffic = scenario.traffic
    frame_s = plan.framings(half_duplex=False)["dl"].frame_samples / timing.sample_rate_hz
    if (
        traffic.model != "full-buffer"
        and max(traffic.packets_per_s, traffic.ul_packets_per_s or 0) * frame_s > MOST_PACKETS_PER_FRAME
    ):
        yield (
            "traffic.packets_per_s",
            f'the limit is {MOST_PACKETS_PER_FRAME:,} packets a frame; use model = "full-buffer"',
        )


def _working_bytes(plan: Plan) -> dict[str, float]:
    """A generous estimate of one worker's memory, by the key that drives each part."""
    scenario, array = plan.scenario, plan.scenario.array
    chains = array.tx_chains + array.rx_chains + scenario.downlink.antennas + scenario.uplink.antennas
    channels = 0
    for name, table in scenario.channels.items():
        paths = len(plan.delays_s(name))
        if not table.file:
            paths = (
                path_count(table)
                if isinstance(table, LinkChannelSettings)
                else 2 + paths * (SINUSOIDS if table.doppler_hz else 1)
            )
        channels += (paths + 2) * math.prod(scenario.channel_shape(name))
    training = scenario.digital_canceller.training_symbols * (scenario.digital_canceller.model != "none")
    return {
        "array.antennas_per_chain": 16 * 4.0 * channels,
        "waveform.symbols_per_frame": 16 * 8.0 * chains * plan.framings(half_duplex=False)["dl"].frame_samples,
        "digital_canceller.training_symbols": 16 * 8.0 * chains * training * plan.timing.oversampling,
    }


def _stored_bytes(plan: Plan) -> dict[str, float]:
    scenario, probes = plan.scenario, plan.scenario.probes
    samples = min(probes.samples, (scenario.frames + 1) * plan.framings(half_duplex=False)["dl"].frame_samples)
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
        for faults in (_radio_faults, _channel_faults, _waveform_faults):
            _refuse(scenario, faults(scenario))
    plans = [Plan(scenario, files) for scenario, files in zip(study.points, read_files(study.points))]
    stored = dict.fromkeys(("drops", "probes.samples", "probes.overview"), 0.0)
    for plan in plans:
        _refuse(plan.scenario, _plan_faults(plan))
        _refuse(plan.scenario, _memory_faults(_working_bytes(plan), "each worker"))
        stored = {key: stored[key] + size for key, size in _stored_bytes(plan).items()}
    _refuse(study.points[0], _memory_faults(stored, f"the results of {len(plans):,} points"))
    return plans
