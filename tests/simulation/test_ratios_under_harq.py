"""Repeats fall into a channel's bad moments, and yet its error ratios and rates are those without HARQ."""

import pytest
from support.studies import inside_interval

FADING = {
    "dl_channel.model": "rayleigh",
    "dl_channel.doppler_hz": 300,
    "waveform.modulation": "qpsk",
    "waveform.symbols_per_frame": 64,
    "ebn0_db": 8,
    "frames": 200,
    "drops": 3,
    "harq.retries": [0, 3],
}
PACKETS = {"traffic.model": "poisson", "traffic.packet_bits": 128, "traffic.packets_per_s": 4000}
ADAPTIVE = {"waveform.modulation": "adaptive", "ebn0_db": "none", "tx_power_dbm": -55}
CASES = {
    "uncoded": {"receiver.semi_analytic_ber": True},
    "ldpc": {"coding.scheme": "nr-ldpc"},
    "convolutional": {"coding.scheme": "convolutional"},
    "packets": PACKETS,
    "adaptive ldpc": ADAPTIVE | {"coding.scheme": "nr-ldpc"},
    "adaptive uncoded": ADAPTIVE | {"tx_power_dbm": -45, "receiver.semi_analytic_ber": True},
}


@pytest.mark.parametrize("case", CASES)
def test_first_attempts_are_judged_as_without_harq(simulate, case):
    once, repeated = simulate("awgn", FADING | CASES[case]).points
    assert repeated["retransmissions_dl"] > 0.1 * repeated["blocks_dl"]
    for name in once.keys() & {"ber_dl", "bler_dl", "semi_analytic_ber_dl"}:
        assert repeated[name] == pytest.approx(once[name], rel=0.1)
    for name in ("measured_rate_dl_bps_hz", "predicted_rate_dl_bps_hz", "sinr_dl_db_0", "evm_dl_db_0"):
        assert repeated[name] == pytest.approx(once[name], rel=0.02)


@pytest.mark.long
def test_the_ber_with_harq_is_that_of_rayleigh_fading(simulate):
    (point,) = simulate("awgn", FADING | {"ebn0_db": 15, "drops": 60, "frames": 100, "harq.retries": 3}).points
    snr = 10**1.5
    assert inside_interval(point, "ber_dl", (1 - (snr / (1 + snr)) ** 0.5) / 2, widened=1)
    assert point["bit_errors_dl"] / point["bits_dl"] < point["ber_dl"] / 2
