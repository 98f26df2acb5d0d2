"""What must hold between a scenario's keys. It is checked before any file is read."""

from linksim.cancellation.settings import CancellerSettings, DigitalCancellerSettings
from linksim.channel.array_geometry import antenna_distances
from linksim.channel.settings import LinkChannelSettings, SelfInterferenceSettings
from linksim.channel.tr38901 import reachable_spread_deg
from linksim.dsp.modulations import has_own_points, own_points
from linksim.modem.settings import MAX_SUBCARRIERS, MIN_SUBCARRIERS, WaveformSettings
from linksim.rf.settings import AdcSettings, MixerSettings
from linksim.scenario.cells import cell_faults
from linksim.scenario.interferers import interferer_faults
from linksim.scenario.model import Faults, NodeSettings, Scenario
from linksim.scenario.modem_rules import modem_faults
from linksim.scenario.patterns import mode_key, modes_of, pattern_faults
from linksim.scenario.places import position_faults
from linksim.scenario.timing import Timing
from linksim.scenario.topology import NodeLayout, Topology, streams_of, topology_of
from linksim.settings import is_users_own

MAX_ANTENNAS = 4096
MAX_FRAME_SAMPLES = 16_000_000
MAX_TIMING_ERROR = 0.1
"""In symbols. Up to it, the first-order model x(t + e) = x(t) + e x'(t) holds."""
_MIN_ANTENNA_DISTANCE_WAVELENGTHS = 0.01
_MAX_FILTERED_OCCUPANCY = 0.95
"""Of the sample rate. An anti-aliasing filter needs the rest as its transition band."""
_MAX_DOPPLER_CYCLES_PER_SAMPLE = 1e-3
_MIN_DL_SUBCARRIERS = 12
_MIN_CODED_SYMBOLS = 64
_MIN_DIVISOR = 0.01
"""The amplitude of a constellation's point, against their RMS, by which a reciprocal filter may divide."""


def key_at(scenario: Scenario, node: str, key: str) -> str:
    """The node's own key if its value differs from the top-level one."""
    table, name = key.split(".")
    own = getattr(getattr(scenario.hardware_of(node), table), name)
    return key if own == getattr(getattr(scenario, table), name) else f"nodes.{node}.{key}"


def frame_length_key(waveform: WaveformSettings) -> str:
    """The key that sets a frame's length."""
    counts_ofdm_symbols = waveform.type == "ofdm" and waveform.ofdm_symbols
    return "waveform.ofdm_symbols" if counts_ofdm_symbols else "waveform.symbols_per_frame"


def _narrowband_tap_faults(node: NodeLayout, canceller: CancellerSettings) -> Faults:
    pairs = node.tx_array.chains * node.rx_array.chains
    if canceller.taps > pairs:
        yield (
            "canceller.taps",
            f'this design gives one tap to each of the {pairs} chain pairs; use fewer, or design.method = "wideband"',
        )
    if canceller.choose_delays and canceller.taps:
        yield "canceller.choose_delays", 'only design.method = "wideband" knows of delays'


def _amplifier_faults(hardware: NodeSettings) -> Faults:
    pa = hardware.pa
    if pa.per_antenna and pa.before_mixer:
        yield "pa.before_mixer", "a PA at each antenna comes after the mixer"
    if pa.per_antenna and is_users_own(hardware.blocks.after_pa):
        yield "blocks.after_pa", "with pa.per_antenna there is no one signal behind the PAs for the taps to pick off"
    if pa.predistortion != "none" and is_users_own(pa.model) and not pa.file:
        yield (
            "pa.predistortion",
            "it needs the PA's saturation, which your own PA does not state; use blocks.before_dac",
        )


def _digital_canceller_faults(canceller: DigitalCancellerSettings) -> Faults:
    if canceller.subtract_uplink and is_users_own(canceller.model):
        yield "digital_canceller.subtract_uplink", "your own canceller sees each sample once, before it is decoded"


def _adc_faults(adc: AdcSettings, timing: Timing) -> Faults:
    if adc.filter_order is not None and timing.occupied_hz > _MAX_FILTERED_OCCUPANCY * timing.sample_rate_hz:
        yield "adc.filter_order", "the signal fills the sampled band; raise waveform.samples_per_symbol"
    if adc.jitter_s * timing.bandwidth_hz > MAX_TIMING_ERROR / 2:
        yield "adc.jitter_s", f"the model holds up to {MAX_TIMING_ERROR / 2:g} of a symbol; is the value in seconds?"
    if adc.enob is not None and adc.bits is not None and adc.enob > adc.bits:
        yield "adc.enob", f"an ADC of {adc.bits} bits cannot have more effective ones; raise adc.bits"
    if adc.agc_min_gain_db > adc.agc_max_gain_db:
        yield "adc.agc_min_gain_db", "it is above adc.agc_max_gain_db; lower it"


def _semi_analytic_faults(hardware: NodeSettings) -> Faults:
    if not hardware.noise.enabled:
        yield "noise.enabled", "receiver.semi_analytic_ber integrates the noise, so it needs some"
    for place in ("before_lna", "before_adc"):
        if is_users_own(getattr(hardware.blocks, place)):
            yield f"blocks.{place}", "receiver.semi_analytic_ber cannot know what your block does to noise"


def _phase_noise_faults(mixer: MixerSettings) -> Faults:
    for kind in ("pole", "zero"):
        corners = getattr(mixer, f"{kind}s_hz")
        exponents = getattr(mixer, f"{kind}_exponents")
        if exponents and len(exponents) != len(corners):
            yield f"mixer.{kind}_exponents", f"give one for each of the {len(corners)} in mixer.{kind}s_hz"


def _hardware_faults(scenario: Scenario, topology: Topology, node: NodeLayout) -> Faults:
    hardware = scenario.hardware_of(node.name)
    if node.name in topology.duplex_nodes and scenario.design.method != "wideband":
        yield from _narrowband_tap_faults(node, hardware.canceller)
    yield from _amplifier_faults(hardware)
    yield from _digital_canceller_faults(hardware.digital_canceller)
    yield from _adc_faults(hardware.adc, Timing(scenario.sized_waveform))
    if scenario.receiver.semi_analytic_ber:
        yield from _semi_analytic_faults(hardware)
    yield from _phase_noise_faults(hardware.mixer)


def _array_faults(scenario: Scenario, topology: Topology) -> Faults:
    array = scenario.array
    antennas = max(max(node.tx_array.antennas, node.rx_array.antennas) for node in topology.nodes)
    if antennas > MAX_ANTENNAS:
        yield (
            "array.antennas_per_chain",
            f"that makes {antennas:,} antennas in one array; the limit is {MAX_ANTENNAS:,}",
        )
    needs_codebook = modes_of(scenario) != ["half"] and scenario.design.method != "wideband"
    if scenario.design.beams == "free" and needs_codebook:
        yield "design.beams", f'the method "{scenario.design.method}" is defined on a codebook; use "wideband"'
    if scenario.design.objective != "sum-rate" and needs_codebook and scenario.design.method == "paper":
        yield "design.objective", 'the method "paper" has its own; set design.method = "sum-rate" or "wideband"'
    if array.antennas_per_chain % array.rows or array.rx_per_chain % array.rows:
        yield "array.rows", "each chain's antennas must fill whole rows; choose a divisor of their number"
    if array.rx_offset_wavelengths is not None and antenna_distances(array).min() < _MIN_ANTENNA_DISTANCE_WAVELENGTHS:
        yield (
            "array.rx_offset_wavelengths",
            "that puts an RX antenna on a TX antenna; it runs from centre to centre, so add half of each array's size",
        )


def _radio_faults(scenario: Scenario, topology: Topology) -> Faults:
    for link in topology.links:
        if streams_of(scenario, topology, link) > (limit := topology.max_streams(link)):
            yield (
                f"{link.table}.streams",
                f"more streams than chains: the chains and antennas at its ends allow {limit}",
            )
    for node in topology.nodes:
        for key, reason in _hardware_faults(scenario, topology, node):
            yield key_at(scenario, node.name, key), reason


def _topology_faults(scenario: Scenario, topology: Topology) -> Faults:
    if len(topology.links) > 1 and not scenario.uplink.enabled:
        yield "uplink.enabled", f'the topology "{scenario.topology}" always has both links; use "base-station" for one'
    for table in scenario.channels.keys() - {route.table for route in topology.routes}:
        yield f"{table}.{'file' if scenario.channels[table].file else 'model'}", "this topology has no such channel"


def _sub_band_faults(scenario: Scenario, topology: Topology) -> Faults:
    waveform = scenario.sized_waveform
    if len(topology.duplex_nodes) > 1:
        yield mode_key(scenario), "timing advance cannot keep sub-bands apart at two full-duplex nodes at once"
    if waveform.type != "ofdm":
        yield mode_key(scenario), 'sub-bands need waveform.type = "ofdm"'
    if topology.downlink.sub_band_subcarriers < _MIN_DL_SUBCARRIERS:
        yield (
            "duplex.ul_subcarriers",
            f"with its guards it must leave the DL {_MIN_DL_SUBCARRIERS} of the {waveform.subcarriers} subcarriers",
        )


def _probe_points(scenario: Scenario, topology: Topology, node: NodeLayout) -> list[str]:
    """Those along a node's TX chains and its RX chains."""
    transmits = topology.has_transmitter(node.name)
    points = ["tx_shaped", "tx_dac", "tx_mixer", "tx_pa"] if transmits else []
    if topology.has_receiver(node.name):
        points += ["rx_beams", "rx_taps"] if node.has_analog_beams else ["rx_antennas"]
        points += ["rx_lna", "rx_mixer", "rx_adc"]
        if transmits:
            points.append("rx_si")
        if transmits and scenario.hardware_of(node.name).digital_canceller.model != "none":
            points.append("rx_digital")
    return [f"{node.name}_{point}" for point in points]


def _probe_faults(scenario: Scenario, topology: Topology) -> Faults:
    points = [f"{link.name}_{point}" for link in topology.links for point in ("sent", "received")]
    for node in topology.nodes:
        points += _probe_points(scenario, topology, node)
    links = " and ".join(f"the {link.name.upper()}" for link in topology.links)
    for point in scenario.probes.points:
        if point not in points:
            needs = "needs a digital_canceller.model" if point.endswith("digital") else "is not part of this link"
            yield "probes.points", f"{point} {needs}; with {links} there are only {', '.join(points)}"
    if scenario.probes.drop >= scenario.drops:
        yield "probes.drop", f"drops are counted from 0, and there are {scenario.drops}"


def _path_list_faults(name: str, table: LinkChannelSettings | SelfInterferenceSettings) -> Faults:
    for key in ("powers_db", "phases_deg"):
        values = getattr(table, key, ())
        if values and len(values) != len(table.delays_ns):
            yield f"{name}.{key}", f"give one for each of the {len(table.delays_ns)} in {name}.delays_ns"


def _angular_spread_faults(name: str, table: LinkChannelSettings | SelfInterferenceSettings) -> Faults:
    for end in ("near", "far"):
        wanted_deg = getattr(table, f"{end}_spread_deg")
        if not wanted_deg:
            continue
        max_deg = reachable_spread_deg(table.model, wanted_deg, far=end == "far")
        if max_deg < 0.99 * wanted_deg:
            yield (
                f"{name}.{end}_spread_deg",
                f"stretching {table.model} as in TR 38.901 gives at most about {max_deg:.0f} degrees, as its clusters "
                "then wrap around; ask for less, or choose a model with no line of sight",
            )


def _channel_faults(scenario: Scenario, topology: Topology) -> Faults:
    for link in topology.links:
        if link.route.table not in scenario.channels:
            yield f"{link.route.table}.model", "a link needs a channel. For a one-way link set uplink.enabled = false"
    for name, table in scenario.channels.items():
        if not table.file and table.model in ("fixed", "rayleigh", "delayed"):
            yield from _path_list_faults(name, table)
        if not table.file and table.model.startswith("cdl"):
            yield from _angular_spread_faults(name, table)
        if table.doppler_hz > _MAX_DOPPLER_CYCLES_PER_SAMPLE * Timing(scenario.sized_waveform).sample_rate_hz:
            yield f"{name}.doppler_hz", "the limit is a thousandth of the sample rate"


def _event_faults(scenario: Scenario, topology: Topology) -> Faults:
    for event in scenario.events:
        if event.kind == "reflector" and not topology.has_receiver(topology.node_under_study.name):
            yield "events", "a reflector adds SI, which a one-way link does not have"
        if event.kind == "power" and not event.change_db:
            yield "events", "a power step needs its change_db"


def _waveform_faults(scenario: Scenario) -> Faults:
    waveform = scenario.sized_waveform
    coding = scenario.coding
    length_key = frame_length_key(waveform)
    if scenario.ebn0_db is not None and waveform.modulation == "adaptive":
        yield "ebn0_db", 'adaptive modulation has no fixed energy per bit; set ebn0_db = "none" and sweep the power'
    if scenario.receiver.semi_analytic_ber and coding.scheme != "none":
        yield "receiver.semi_analytic_ber", "a decoder's errors do not follow from single symbols; it needs no code"
    if coding.scheme != "none" and waveform.symbols_per_frame < _MIN_CODED_SYMBOLS and not coding.block_bits:
        yield length_key, f"a coded frame needs at least {_MIN_CODED_SYMBOLS} data symbols"
    samples = waveform.symbols_per_frame * Timing(waveform).oversampling
    if samples > MAX_FRAME_SAMPLES:
        yield (
            length_key,
            f"a frame would have {samples:,.0f} samples; the limit is {MAX_FRAME_SAMPLES:,}, so use more frames",
        )


def _bandwidth_faults(scenario: Scenario) -> Faults:
    subcarriers = scenario.sized_waveform.subcarriers
    if not MIN_SUBCARRIERS <= subcarriers <= MAX_SUBCARRIERS:
        yield (
            "waveform.bandwidth_hz",
            f"it holds {subcarriers:,} subcarriers, and there must be {MIN_SUBCARRIERS} to {MAX_SUBCARRIERS:,}; "
            "change it or waveform.subcarrier_spacing_hz",
        )


def _sensing_faults(scenario: Scenario, topology: Topology) -> Faults:
    modulation = scenario.waveform.modulation
    if scenario.design.sensing_share and len(topology.duplex_nodes) > 1:
        yield "design.sensing_share", 'two nodes that design in turns cannot keep to it; use topology = "base-station"'
    if scenario.sensing.filter != "reciprocal" or scenario.waveform.type != "ofdm":
        return
    if streams_of(scenario, topology, topology.downlink) > 1:
        yield "sensing.filter", "dividing by one stream's symbols amplifies the others; set downlink.streams = 1"
    if modulation == "adaptive":
        yield "sensing.filter", "what it costs depends on the constellation; choose one in waveform.modulation"
    if has_own_points(modulation) and min(map(abs, own_points(modulation))) < _MIN_DIVISOR:
        yield "sensing.filter", "a point of the constellation is zero or nearly so, and cannot be divided by"


def key_faults(scenario: Scenario) -> Faults:
    """Every conflict between a scenario's keys. Later rules assume that the earlier ones hold."""
    topology = topology_of(scenario)
    yield from _bandwidth_faults(scenario)
    yield from modem_faults(scenario)
    if scenario.targets:
        yield from _sensing_faults(scenario, topology)
    yield from cell_faults(scenario) if scenario.is_cell else position_faults(scenario, topology)
    yield from interferer_faults(scenario, topology)
    for faults in (_topology_faults, _array_faults, _radio_faults, _probe_faults, _channel_faults, _event_faults):
        yield from faults(scenario, topology)
    if "sub-band" in modes_of(scenario):
        yield from _sub_band_faults(scenario, topology)
    yield from _waveform_faults(scenario)
    yield from pattern_faults(scenario, topology)
