import numpy as np
import pytest
from helpers import FIXED_PAIR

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
