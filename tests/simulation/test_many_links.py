"""One node with two links each way, below the public API."""

import numpy as np
import pytest
from support.studies import FIXED_PAIR, plan_of

from linksim.channel.antennas import AntennaArray
from linksim.design.tuning import NodeTuning, Tuning
from linksim.dsp.error_rates import exact_ber
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.point_plan import Plan
from linksim.scenario.topology import LinkLayout, NodeLayout, RouteLayout, Topology
from linksim.simulation.control.designer import Designer
from linksim.simulation.evaluation.evaluator import Evaluation
from linksim.simulation.recorder import Recorder
from linksim.simulation.run import RunOptions
from linksim.simulation.slot_kinds import Schedule, SlotKind, User

SUBCARRIERS = 240
KEYS = FIXED_PAIR | {
    "ebn0_db": "none",
    "tx_power_dbm": 0,
    "noise.floor_dbm": -100,
    "dl_channel.path_loss_db": 80,
    "ul_channel.path_loss_db": 80,
    "si_channel.model": "flat",
    "si_channel.path_loss_db": 50,
    "waveform.type": "ofdm",
    "waveform.subcarriers": SUBCARRIERS,
    "waveform.ofdm_symbols": 14,
    "waveform.modulation": "qpsk",
    "waveform.samples_per_symbol": 2,
    "adc.bits": "none",
    "frames": 100,
}
# Each link's table, its sender, its receiver, its subcarriers, and its SNR in dB on those.
LINKS = {
    "dl_a": ("downlink", "k", "a", range(0, 48), 3.0),
    "dl_b": ("downlink", "k", "b", range(48, 120), 5.0),
    "ul_c": ("uplink", "c", "k", range(120, 156), 4.0),
    "ul_d": ("uplink", "d", "k", range(156, 240), 7.0),
}


def evaluate(keys=None, links=LINKS):
    pair = plan_of("awgn", KEYS | (keys or {}))
    terminals = (NodeLayout(name, AntennaArray(1), AntennaArray(1), has_analog_beams=False) for name in "abcd")
    layouts = tuple(
        LinkLayout(name, table, RouteLayout(f"{name[:2]}_channel", *ends, stream=name), 0.0, subcarriers=subcarriers)
        for name, (table, *ends, subcarriers, _) in links.items()
    )
    topology = Topology((pair.topology.node("k"), *terminals), layouts, pair.topology.interference)
    plan = Plan(pair.scenario, pair.files, topology=topology)
    seeds = Seeds(1)
    designer = Designer(plan, ChannelRealisation(plan, 0), seeds, None)
    one = np.ones((1, 1), complex)
    # The whole band would have an SNR of 20 dB at 1 mW.
    precoders = {
        link.pair: one * np.sqrt(from_db(snr_db - 20) * len(subcarriers) / SUBCARRIERS)
        for link, (*_, subcarriers, snr_db) in zip(plan.links, links.values())
    }
    tuning = Tuning(dict.fromkeys("abcd", NodeTuning()) | {"k": NodeTuning(one, one)}, precoders)
    kind = SlotKind("F", tuple(map(User, range(4))), plan, tuning, "full duplex", lambda _: designer)
    evaluation = Evaluation(plan, Schedule({kind: 1.0}, "F"))
    evaluation.simulate(seeds, Recorder(plan, active=False), RunOptions([kind]))
    return evaluation


@pytest.fixture(scope="module")
def four_links():
    return evaluate()


@pytest.mark.parametrize("name", LINKS)
def test_each_link_meets_its_exact_ber(four_links, name):
    *_, subcarriers, snr_db = LINKS[name]
    results = four_links.run_results()
    bits = 2 * len(subcarriers) * 14 * KEYS["frames"]
    ber = exact_ber("qpsk", from_db(snr_db))
    assert results[f"bits_{name}"] == bits
    assert results[f"bit_errors_{name}"] == pytest.approx(bits * ber, abs=3.5 * np.sqrt(bits * ber))


@pytest.mark.parametrize("number", range(4))
def test_each_link_meets_shannons_rate_on_its_subcarriers(four_links, number):
    *_, subcarriers, snr_db = list(LINKS.values())[number]
    rate = len(subcarriers) / SUBCARRIERS * np.log2(1 + from_db(snr_db))
    assert four_links.link_rate(number).predicted == pytest.approx(rate, rel=0.002)
    assert four_links.link_rate(number).measured == pytest.approx(rate, rel=0.015)


def test_the_node_has_one_transmitter_and_one_front_end(four_links):
    (configuration,) = four_links.run.featured.values()
    assert list(configuration.transmitters) == ["k", "c", "d"]
    assert list(configuration.receivers) == ["a", "b", "k"]
    sent_mw = sum(from_db(snr_db - 20) * len(band) / SUBCARRIERS for *_, band, snr_db in list(LINKS.values())[:2])
    assert from_db(four_links.run.meter_results()["si_after_pa_dbm"]) == pytest.approx(sent_mw, rel=0.01)


def test_links_on_the_same_subcarriers_disturb_each_other():
    band = range(SUBCARRIERS)
    evaluation = evaluate(
        {"frames": 30}, LINKS | {"dl_a": ("downlink", "k", "a", band, 10.0), "dl_b": ("downlink", "k", "b", band, 3.0)}
    )
    sinr = from_db(10.0) / (1 + from_db(3.0))
    assert from_db(evaluation.run_results()["sinr_dl_a_db"][0]) == pytest.approx(sinr, rel=0.05)
    assert evaluation.link_rate(0).predicted == pytest.approx(np.log2(1 + sinr), rel=0.01)


def test_a_tracking_canceller_takes_both_decoded_uplinks_out():
    """The ULs lie on the DLs' subcarriers, so whatever is left of either in the training spoils the fit."""
    links = {
        name: (*link[:3], range(0, 120) if name[-1] in "ac" else range(120, 240), 25.0) for name, link in LINKS.items()
    }
    keys = {
        "frames": 12,
        "waveform.ofdm_symbols": 2,
        "digital_canceller.model": "linear",
        "digital_canceller.tracking_symbols": 300,
    }
    unsubtracted, taken_out = (
        evaluate(keys | {"digital_canceller.subtract_uplink": on}, links).run_results() for on in (False, True)
    )
    for name in ("ul_c", "ul_d"):
        assert taken_out[f"sinr_{name}_db"][0] == pytest.approx(25, abs=0.3)
        assert unsubtracted[f"sinr_{name}_db"][0] < 24
