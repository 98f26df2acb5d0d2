"""A DL that keeps its spectral density on sub-bands, as in TR 38.858."""

import numpy as np
import pytest
from support.studies import plan_of

import linksim
from linksim.dsp.units import to_db
from linksim.plan.slot_conditions import SlotConditions

ONE_ANTENNA = {
    "array": {"tx_chains": 1, "rx_chains": 1, "antennas_per_chain": 1},
    "downlink.antennas": 1,
    "canceller.taps": 0,
    "si_channel.model": "none",
    "design.method": "sum-rate",
    "dl_channel.model": "fixed",
    "waveform": {"type": "ofdm", "subcarriers": 240, "ofdm_symbols": 40},
    "duplex": {"ul_subcarriers": 96, "guard_subcarriers": 12},
    "tx_power_dbm": 30,
    "drops": 1,
}


@pytest.mark.parametrize("pattern", ["XXXXX", "XXXXU", "DXXXU"])
def test_sbfd_sends_its_share_of_53_dbm_on_208_blocks_from_the_same_pas(pattern):
    plan = plan_of("sbfd", {"duplex.pattern": pattern})
    sub_band, whole_band = (plan.for_slot(mode, SlotConditions()) for mode in ("sub-band", "half"))
    assert to_db(sub_band.downlink.power_mw) == pytest.approx(51.82, abs=0.01)
    assert to_db(whole_band.downlink.power_mw) == pytest.approx(53)
    assert to_db(sub_band.nodes["k"].transmit.full_power_mw) == pytest.approx(53)


@pytest.mark.parametrize("keys", [{"duplex.mode": "sub-band"}, {"duplex.pattern": "X"}])
def test_a_subcarrier_keeps_the_sinr_that_it_has_in_tdd(simulate, keys):
    results = simulate("paper", ONE_ANTENNA | keys | {"downlink.constant_psd": [True, False]}, command=linksim.run)
    kept, boosted = results.points
    assert [kept["sent_power_dl_dbm"], boosted["sent_power_dl_dbm"]] == pytest.approx([30 + to_db(0.5), 30])
    # Half of the band all of the time is then worth all of the band half of the time.
    assert kept["measured_rate_dl_bps_hz"] == pytest.approx(kept["measured_rate_hd_best_dl_bps_hz"], abs=0.05)
    assert boosted["measured_rate_dl_bps_hz"] - kept["measured_rate_dl_bps_hz"] == pytest.approx(
        np.log2(2) / 2, abs=0.05
    )
