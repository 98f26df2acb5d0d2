"""Building a node's plan from the scenario's tables."""

from dataclasses import replace

import numpy as np

from linksim.cancellation.analog_canceller import tap_delays_s, tap_error
from linksim.cancellation.settings import CancellerSettings
from linksim.channel.pair_delays import MAX_DELAY_NODES
from linksim.design.taps.delays import choose_delays_s
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, thermal_noise_dbm, to_db
from linksim.plan.link_powers import link_power_mw
from linksim.plan.node_plan import NodePlan
from linksim.plan.point_files import PointFiles
from linksim.plan.route_plan import RoutePlan
from linksim.rf.phase_noise import phase_spectrum
from linksim.rf.receive_chain import ReceiveHardware
from linksim.rf.transmit_hardware import TransmitHardware, sized_by_compression
from linksim.rf.user_blocks import UserBlocks
from linksim.scenario.interferers import outside_signals_at
from linksim.scenario.model import NodeSettings, Scenario
from linksim.scenario.timing import Timing
from linksim.scenario.topology import NodeLayout, Topology

_BOARD_DRAWS = 4
"""The SI channels to which the taps' delays are fitted. A board is laid out before any of a study's drops is known."""


def _with_chosen_delays(canceller: CancellerSettings, si: RoutePlan, band: SignalBand) -> CancellerSettings:
    if not (canceller.choose_delays and canceller.taps) or len(si.pair_delays_s) > MAX_DELAY_NODES:
        return canceller
    draws = [si.draw(Seeds(0, drop).within(Draw.BOARD)).at(0.0) for drop in range(_BOARD_DRAWS)]
    chains = si.rx_array.chains, si.tx_array.chains
    delays_s = choose_delays_s(draws, chains, canceller.taps, tap_error(canceller), band)
    return canceller.model_copy(update={"delays_ns": tuple((delays_s * 1e9).tolist())})


def _noise_floor_mw(hardware: NodeSettings, bandwidth_hz: float) -> float:
    """An RX chain's noise after the matched filter: k T B F from a noise figure, or as it is given."""
    if hardware.lna.noise_figure_db is not None:
        return from_db(thermal_noise_dbm(bandwidth_hz, hardware.lna.noise_figure_db))
    return from_db(hardware.noise.floor_dbm)


def transmit_hardware(
    scenario: Scenario, topology: Topology, node: NodeLayout, files: PointFiles, band: SignalBand, loss_db: float | None
) -> TransmitHardware:
    """A node's TX chains, sized for the power that it sends under power control for the coupling loss `loss_db`."""
    hardware = scenario.hardware_of(node.name)
    pa_model = "none" if hardware.pa.file else hardware.pa.model
    blocks = UserBlocks.of({**dict(hardware.blocks), "pa": pa_model}, files.objects)
    fitted_pa = files.amplifiers.get(hardware.pa.file)
    pa = sized_by_compression(hardware.pa, fitted_pa, node.tx_array.per_chain)
    # The same PAs serve every kind of slot, so they are sized for the whole band's power.
    links = (replace(link, constant_psd=False) for link in topology.links if link.route.sender == node.name)
    sent_mw = sum(link_power_mw(scenario, link, loss_db) for link in links)
    backoff_db = pa.backoff_db
    if pa.saturation_dbm is not None:
        backoff_db = pa.saturation_dbm - float(to_db(sent_mw / node.tx_array.chains))
    dac = hardware.dac
    if not band.multicarrier:
        dac = dac.model_copy(update={"papr_limit_db": None})
    predistortion = None if pa.predistortion == "none" else (band, backoff_db)
    return TransmitHardware(dac, hardware.mixer, pa, fitted_pa, band.oversampling, blocks, sent_mw, predistortion)


def plan_node(
    scenario: Scenario,
    topology: Topology,
    node: NodeLayout,
    files: PointFiles,
    band: SignalBand,
    si: RoutePlan | None,
    noise_mw: float | None,
) -> NodePlan:
    """A node at its full power, with its route `si` to itself. A `noise_mw` overrules its own noise floor."""
    hardware = scenario.hardware_of(node.name)
    rate_hz = Timing(scenario.sized_waveform).sample_rate_hz
    is_under_study = node == topology.node_under_study
    cfo_hz = 0.0 if is_under_study else hardware.mixer.carrier_offset_hz
    canceller = hardware.canceller
    si_delays_s = np.zeros(1)
    if si is not None:
        canceller = _with_chosen_delays(canceller, si, band)
        reflectors = (event for event in scenario.events if is_under_study and event.kind == "reflector")
        si_delays_s = np.r_[si.delays_s, tap_delays_s(canceller), [event.delay_ns * 1e-9 for event in reflectors]]
    transmit = transmit_hardware(scenario, topology, node, files, band, None)
    return NodePlan(
        layout=node,
        has_transmitter=topology.has_transmitter(node.name),
        has_receiver=topology.has_receiver(node.name),
        phase_shifter_bits=scenario.array.phase_shifter_bits,
        transmit=transmit,
        receive=ReceiveHardware(hardware.lna, hardware.mixer, hardware.adc, transmit.users, rate_hz),
        noise_mw=_noise_floor_mw(hardware, band.bandwidth_hz) if noise_mw is None else noise_mw,
        adds_noise=hardware.noise.enabled,
        cfo_hz=cfo_hz,
        clock_error=cfo_hz / scenario.carrier_hz if hardware.mixer.offsets_sample_clock else 0.0,
        phase_spectrum=phase_spectrum(hardware.mixer, scenario.carrier_hz),
        canceller=canceller,
        digital_canceller=hardware.digital_canceller,
        users_canceller=files.objects.get(hardware.digital_canceller.model),
        si_delays_samples=si_delays_s * rate_hz,
        last_echo_samples=None if si is None or si.last_echo_s is None else si.last_echo_s * rate_hz,
        outside_signals=outside_signals_at(scenario, topology, node.name),
    )
