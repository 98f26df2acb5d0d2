"""The objective `same-traffic`: what it gains, that it never loses to half duplex, and the powers that it chooses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.studies import FIXED_PAIR, PAPER, plan_of

import linksim
from linksim.dsp.units import from_db, to_db

GAIN = "predicted_fd_gain_same_traffic"
SAME_TRAFFIC = {"design.objective": "same-traffic"}
HANDSET = {"tx_power_dbm": 40, "uplink.tx_power_dbm": 23, "design.baselines": False}


def rates(scenario, keys):
    return linksim.rates(scenario, keys, save=False, workers=1, figure=False)


@pytest.mark.parametrize("method", ["sum-rate", "wideband"])
@pytest.mark.parametrize(("si_loss_db", "inter_node_loss_db"), [(76, 120), (120, 76), (40, 40)])
def test_one_antenna_gets_the_powers_of_an_exhaustive_search(method, si_loss_db, inter_node_loss_db):
    keys = FIXED_PAIR | {
        "ebn0_db": "none",
        "noise.floor_dbm": -100,
        "dl_channel.path_loss_db": 60 if si_loss_db == 76 else 90,
        "ul_channel.path_loss_db": 90 if si_loss_db == 76 else 60,
        "si_channel.path_loss_db": si_loss_db,
        "si_channel.k_factor_db": 200,
        "inter_node_channel.model": "fixed",
        "inter_node_channel.path_loss_db": inter_node_loss_db,
        "design.method": method,
        "drops": 1,
    }
    if method == "wideband":
        del keys["design.si_limit_dbm"]
    (point,) = rates("awgn", keys | SAME_TRAFFIC).points

    dl_snr, ul_snr, si_snr, inter_node_snr = (
        from_db(100 - keys[f"{name}_channel.path_loss_db"]) for name in ("dl", "ul", "si", "inter_node")
    )
    dl_powers, ul_powers = np.meshgrid(*[from_db(np.arange(0, -60, -0.25))] * 2)
    dl_rates = np.log2(1 + dl_powers * dl_snr / (1 + ul_powers * inter_node_snr))
    ul_rates = np.log2(1 + ul_powers * ul_snr / (1 + dl_powers * si_snr))
    gains = dl_rates / np.log2(1 + dl_snr) + ul_rates / np.log2(1 + ul_snr)
    assert point[GAIN] == pytest.approx(max(gains.max(), 1), abs=0.005)
    if si_loss_db == 40:
        assert point["half_duplex_fraction"] == 1
    else:
        best_dbm = [to_db(powers.flat[gains.argmax()]) for powers in (dl_powers, ul_powers)]
        assert min(best_dbm) < -10
        assert [point["sent_power_dl_dbm"], point["sent_power_ul_dbm"]] == pytest.approx(best_dbm, abs=1)


@pytest.mark.long
@settings(max_examples=15)
@given(
    seed=st.integers(0, 999),
    method=st.sampled_from(["sum-rate", "wideband"]),
    ul_loss_db=st.floats(80, 170),
    si_loss_db=st.floats(16, 60),
    extra=st.sampled_from([{}, {"topology": "two-way"}, {"inter_node_channel.model": "rayleigh"}]),
)
def test_no_drop_does_worse_than_half_duplex(seed, method, ul_loss_db, si_loss_db, extra):
    keys = {
        "ul_channel.path_loss_db": ul_loss_db,
        "si_channel.path_loss_db": si_loss_db,
        "array.antennas_per_chain": 8,
        "design.method": method,
        "seed": seed,
        "drops": 1,
    }
    (point,) = rates("hardware", HANDSET | SAME_TRAFFIC | keys | extra).points
    alone = {way: 2 * point[f"predicted_rate_hd_best_{way}_bps_hz"] for way in ("dl", "ul")}
    shares = [point[f"predicted_rate_{way}_bps_hz"] / rate for way, rate in alone.items() if rate >= 0.1]
    assert sum(shares) >= len(shares) / 2 - 0.01


@pytest.mark.long
def test_it_saves_a_handsets_uplink_from_rough_si(simulate):
    keys = HANDSET | {"si_channel.k_factor_db": 10, "design.objective": ["sum-rate", "same-traffic"], "drops": 6}
    for_sum, for_traffic = simulate("phased-array", keys).points
    assert for_traffic["measured_fd_gain_same_traffic"] > for_sum["measured_fd_gain_same_traffic"] + 0.15
    assert for_traffic[GAIN] == pytest.approx(for_traffic["measured_fd_gain_same_traffic"], rel=0.05)
    assert for_traffic["adc_clipped_fraction"] < 1e-4


def test_the_papers_method_is_refused():
    with pytest.raises(linksim.InputError, match=r'design\.objective.*"sum-rate" or "wideband"'):
        plan_of("paper", PAPER | SAME_TRAFFIC)
