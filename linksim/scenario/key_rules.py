"""What must hold between a scenario's keys. It is checked before any file is read."""

from collections.abc import Iterator

from linksim.channel.tr38901 import reachable_spread_deg
from linksim.scenario.model import Scenario
from linksim.scenario.timing import Timing
from linksim.scenario.topology import NodeLayout, topology_of
from linksim.settings import is_users_own

MOST_ANTENNAS = 4096
MOST_FRAME_SAMPLES = 16_000_000
MOST_TIMING_ERROR = 0.1
"""Of a symbol, up to which a slope stands for a shift in time."""
Faults = Iterator[tuple[str, str]]
"""Each is the key to blame, and the reason with its mend."""


def key_at(scenario: Scenario, node: str, key: str) -> str:
    """The node's own key if its value differs from the top-level one."""
    table, name = key.split(".")
    own = getattr(getattr(scenario.hardware_of(node), table), name)
    return key if own == getattr(getattr(scenario, table), name) else f"nodes.{node}.{key}"


def _hardware_faults(scenario: Scenario, node: NodeLayout, *, full_duplex: bool) -> Faults:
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
    if own.adc.jitter_s * timing.bandwidth_hz > MOST_TIMING_ERROR / 2:
        yield "adc.jitter_s", f"the model holds up to {MOST_TIMING_ERROR / 2:g} of a symbol; is the value in seconds?"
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


def _radio_faults(scenario: Scenario) -> Faults:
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
            yield key_at(scenario, node.name, key), reason


def _topology_faults(scenario: Scenario) -> Faults:
    topology = topology_of(scenario)
    if len(topology.links) > 1 and not scenario.uplink.enabled:
        yield "uplink.enabled", f'the topology "{scenario.topology}" always has both links; use "base-station" for one'
    for table in scenario.channels.keys() - {route.table for route in topology.routes}:
        yield f"{table}.{'file' if scenario.channels[table].file else 'model'}", "this topology has no such channel"
    if scenario.duplex.mode == "sub-band" and sum(route.sender == route.receiver for route in topology.routes) > 1:
        yield "duplex.mode", "timing advance cannot keep sub-bands apart at two full-duplex nodes at once"


def _probe_faults(scenario: Scenario) -> Faults:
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


def _channel_faults(scenario: Scenario) -> Faults:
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


def _waveform_faults(scenario: Scenario) -> Faults:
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


def key_faults(scenario: Scenario) -> Faults:
    for faults in (_topology_faults, _radio_faults, _probe_faults, _channel_faults, _waveform_faults):
        yield from faults(scenario)
