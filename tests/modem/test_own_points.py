"""The user's own constellations, in a link and in `blocks`."""

import subprocess
import sys

import numpy as np
import pytest
from commpy.modulation import Modem, PSKModem, QAMModem
from hypothesis import given
from hypothesis import strategies as st
from support.signals import gaussian
from support.studies import assert_same_results, inside_interval

import linksim
from linksim import InputError
from linksim.blocks import Constellation
from linksim.dsp.error_rates import exact_ber

APSK = np.r_[np.exp(0.5j * np.pi * (np.arange(4) + 0.5)), 2.7 * np.exp(1j * np.pi * (np.arange(12) + 0.5) / 6)]
MODEMS = {"psk": PSKModem(8), "qam": QAMModem(16), "pam": Modem([-3, -1, 1, 3]), "turned": Modem([-1j, 1j])}


def run(keys):
    return linksim.run("awgn", {"ebn0_db": 7} | keys, workers=1, save=False)


@pytest.mark.parametrize("modem", MODEMS.values(), ids=MODEMS)
def test_a_modem_maps_and_decides_as_in_commpy(modem):
    own = Constellation(modem)
    size = np.sqrt(modem.Es)
    bits = np.random.default_rng(0).integers(0, 2, 120)
    assert own(bits) * size == pytest.approx(modem.modulate(bits))
    noisy = own(bits) + 0.3 * gaussian(1, 120 // own.bits_per_symbol)[0]
    assert np.array_equal(own.decide(noisy), modem.demodulate(noisy * size, "hard"))
    # The max-log rule leaves out all but the nearest point on each side.
    theirs = modem.demodulate(noisy * size, "soft", 0.05 * modem.Es)
    assert own.soft_bits(noisy, 0.05) == pytest.approx(-theirs, abs=np.log(modem.m / 2) + 1e-9)


@pytest.mark.parametrize(
    "given",
    [
        [1, 1j, -1j, -1],
        np.array([5, 5j, -5j, -5]),
        {3: -1, 0: 1, 1: 1j, 2: -1j},
        {"00": 1, "01": 1j, "11": -1, "10": -1j},
        {(0, 0): 1e-200, (0, 1): 1e-200j, (1, 1): -1e-200, (1, 0): -1e-200j},
        "Points: 1, 1i, 0 - 1J, -1",
        Constellation([1, 1j, -1j, -1]),
    ],
)
def test_every_way_of_giving_points_means_the_same(given):
    assert Constellation(given).points == pytest.approx([1, 1j, -1j, -1])


@pytest.mark.parametrize("name", ["bpsk", "8psk", "16qam", "64qam"])
@pytest.mark.parametrize("rayleigh", [False, True])
@given(snr_db=st.floats(-10, 25))
def test_the_exact_ber_of_any_points_meets_the_closed_forms(name, rayleigh, snr_db):
    turned = Constellation(Constellation(name).points * np.exp(0.3j)).name
    ours, theirs = (exact_ber(points, 10 ** (snr_db / 10), rayleigh=rayleigh) for points in (turned, name))
    assert ours == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize("keys", [{}, {"waveform.type": "ofdm"}], ids=["single carrier", "ofdm"])
def test_a_link_meets_the_exact_ber_of_its_points(keys):
    for point in run(keys | {"waveform.modulation": [APSK, *MODEMS.values()]}).points:
        assert inside_interval(point, "ber_dl", point["exact_ber_dl"])


@pytest.mark.parametrize("scheme", ["none", "nr-ldpc", "convolutional"])
def test_the_points_of_16_qam_give_its_results_through_real_hardware(scheme):
    keys = {"waveform.modulation": ["16qam", Constellation("16qam").points], "coding.scheme": scheme}
    keys |= {"tx_power_dbm": 20, "drops": 1, "frames": 2, "duplex.compare_half": False, "design.baselines": False}
    named, own = linksim.run("hardware", keys, workers=1, save=False).points
    for name in ("ber_dl", "ber_ul", "measured_rate_fd_bps_hz", "predicted_rate_fd_bps_hz"):
        assert own[name] == pytest.approx(named[name], rel=1e-4)


def test_the_archive_holds_the_points_and_tables_name_them_shortly(tmp_path):
    keys = {"waveform.modulation": [QAMModem(1024), APSK, "qpsk"], "ebn0_db": [8, 12], "drops": 2}
    results = linksim.run("awgn", keys, out=tmp_path / "points.h5", workers=1)
    assert_same_results(results, linksim.run(results.path, workers=1, save=False))
    assert results.points[0]["exact_ber_dl"] is None
    for text in (str(results), linksim.report(results.path).read_text().partition("<details")[0]):
        assert "1024 points" in text
        assert "points:" not in text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"waveform.modulation": [1, -1, 1j]}, "not 3"),
        ({"waveform.modulation": np.arange(8192) - 4095.5}, "up to 4096 points"),
        ({"waveform.modulation": np.ones((4, 2))}, "one vector"),
        ({"waveform.modulation": [1, -1, 1, -1]}, "the same point"),
        ({"waveform.modulation": [0, 0]}, "the same point"),
        ({"waveform.modulation": [1, np.nan]}, "NaN"),
        ({"waveform.modulation": [1, "qpsk"]}, "must be a number"),
        ({"waveform.modulation": {1: 1, 2: -1}}, "labels of 2 points"),
        ({"waveform.modulation": [0, 1]}, "mean is not zero"),
        ({"waveform.modulation": PSKModem}, "one vector"),
        ({"waveform.modulation": APSK, "receiver.semi_analytic_ber": True}, "built-in modulations only"),
    ],
)
def test_wrong_points_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        run(keys)


@pytest.mark.long
def test_linksim_never_imports_commpy_itself():
    keys = {"coding.scheme": "convolutional", "waveform.modulation": [-1, 1], "drops": 1}
    code = f"import sys, linksim; linksim.run('awgn', {keys}, workers=1, save=False); sys.exit('commpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
