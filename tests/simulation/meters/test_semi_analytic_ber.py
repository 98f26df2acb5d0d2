import numpy as np
import pytest
from support.studies import FIXED_PAIR

from linksim import InputError

ON = {"receiver.semi_analytic_ber": True, "drops": 4, "frames": 4}


@pytest.mark.parametrize(
    ("modulation", "ebn0_db", "waveform"),
    [
        ("bpsk", 12.5, "single-carrier"),
        ("8psk", 16, "single-carrier"),
        ("16qam", 16.5, "ofdm"),
        ("256qam", 26, "single-carrier"),
    ],
)
def test_it_meets_the_exact_curve_down_to_1e_9(simulate, modulation, ebn0_db, waveform):
    link = ON | {"waveform.modulation": modulation, "waveform.type": waveform, "ebn0_db": [0, ebn0_db]}
    high, low = simulate("awgn", link).points
    assert low["exact_ber_dl"] < 2e-9
    for point in (high, low):
        assert point["semi_analytic_ber_dl"] == pytest.approx(point["exact_ber_dl"], rel=0.04)
        assert point["semi_analytic_validity_dl"] == "valid"


@pytest.mark.parametrize(
    ("change", "way"),
    [
        ({"pa.model": "rapp", "pa.backoff_db": 3}, "dl"),
        (FIXED_PAIR | {"si_channel.path_loss_db": 68}, "ul"),
        ({"dl_channel.delays_ns": [0, 1300], "dl_channel.powers_db": [0, -6], "receiver.knowledge": "estimated"}, "dl"),
        ({"waveform.type": "ofdm", "mixer.phase_noise": "wiener", "dl_channel.model": "tdl-a"}, "dl"),
    ],
)
def test_it_meets_the_counted_ber(simulate, change, way):
    point = simulate("awgn", ON | {"ebn0_db": 9, "frames": 10} | change).points[0]
    assert point[f"bit_errors_{way}"] > 1000
    assert point[f"semi_analytic_ber_{way}"] == pytest.approx(point[f"ber_{way}"], rel=0.07)


@pytest.mark.parametrize(
    ("change", "validity"),
    [
        ({"adc.bits": 10, "adc.agc": True, "adc.agc_backoff_db": 1}, "non-linear receiver"),
        ({"ebn0_db": 30, "pa.noise_dbc": -24}, "run too short"),
    ],
)
def test_it_says_where_it_does_not_hold(simulate, change, validity):
    assert simulate("awgn", ON | {"ebn0_db": 14} | change).points[0]["semi_analytic_validity_dl"] == validity


def test_it_changes_nothing_else_and_needs_an_uncoded_link(simulate):
    off, on = simulate("awgn", ON | {"ebn0_db": 8, "receiver.semi_analytic_ber": [False, True]}).drops["bit_errors_dl"]
    np.testing.assert_array_equal(off, on)
    with pytest.raises(InputError, match="needs no code"):
        simulate("awgn", ON | {"coding.scheme": "nr-ldpc"})


def test_a_sign_does_not_care_about_the_gain_of_its_rail(simulate):
    link = ON | {"waveform.modulation": "qpsk", "ebn0_db": 14, "nodes.q.mixer.iq_gain_db": 1}
    (point,) = simulate("awgn", link).points
    assert point["semi_analytic_ber_dl"] == pytest.approx(6.8e-13, rel=0.03)
    assert point["semi_analytic_validity_dl"] == "valid"


@pytest.mark.parametrize(
    "change",
    [
        {"waveform.modulation": "8psk", "ebn0_db": 7},
        {"waveform.modulation": "bpsk", "dl_channel.phases_deg": 70},
        {"waveform.modulation": "bpsk", "dl_channel.phases_deg": 20, "receiver.knowledge": "estimated"},
        {"waveform.modulation": "bpsk", "mixer.carrier_offset_hz": 3000, "dl_channel.delay_ns": 300},
        {"waveform.modulation": "qpsk", "dl_channel.delays_ns": [0, 1300], "dl_channel.powers_db": [0, -9]},
        {"waveform.modulation": "qpsk", "waveform.type": "ofdm"},
    ],
)
def test_it_meets_the_counted_ber_where_the_noise_is_not_circular(simulate, change):
    mixer = {"nodes.q.mixer.iq_gain_db": 3, "nodes.q.mixer.iq_phase_deg": 10}
    (point,) = simulate("awgn", ON | mixer | {"ebn0_db": 4, "frames": 25} | change).points
    assert point["bit_errors_dl"] > 2000
    assert point["semi_analytic_ber_dl"] == pytest.approx(point["ber_dl"], rel=0.05)


@pytest.mark.parametrize("samples_per_symbol", [1, 2, 4])
def test_behind_a_coarse_adc_it_is_right_or_not_valid(simulate, samples_per_symbol):
    link = ON | {
        "waveform.modulation": "qpsk",
        "ebn0_db": 6,
        "adc.agc": True,
        "adc.bits": [3, 4, 5, 6, 9],
        "frames": 20,
    }
    points = simulate("awgn", link | {"waveform.samples_per_symbol": samples_per_symbol}).points
    valid = [point for point in points if point["semi_analytic_validity_dl"] == "valid"]
    assert 0 < len(valid) < len(points)
    for point in valid:
        assert point["semi_analytic_ber_dl"] == pytest.approx(point["ber_dl"], rel=0.12)
