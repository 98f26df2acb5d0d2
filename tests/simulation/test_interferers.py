"""Interferers from outside the link, through the real chain, against closed forms."""

import math

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from support.studies import FIXED_PAIR, PAPER, plan_of

import linksim
from linksim.design.tuning import NodeTuning, Tuning
from linksim.dsp.band_noise import band_noise
from linksim.dsp.pulse import raised_cosine_spectrum
from linksim.dsp.units import from_db, to_db
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.outside_sources import outside_sources

RATE_HZ = 10e6
SAMPLE_RATE_HZ = 16 * RATE_HZ
FLOOR_DBM = -100
RISE = "ul_interferer_noise_rise_db"
# One antenna with no SI, whose UL arrives 20 dB over the noise. The long pulse rejects what lies outside its band.
RADIO = FIXED_PAIR | {
    "ebn0_db": "none",
    "noise.floor_dbm": FLOOR_DBM,
    "ul_channel.path_loss_db": 80,
    "dl_channel.path_loss_db": 70,
    "si_channel.model": "none",
    "waveform.symbol_rate_hz": RATE_HZ,
    "waveform.samples_per_symbol": 16,
    "waveform.roll_off": 0.25,
    "waveform.span_symbols": 128,
    "duplex.compare_half": False,
    "drops": 2,
    "frames": 2,
}


def tone(power_dbm, offset_hz, **keys):
    return {"power_dbm": power_dbm, "offset_hz": offset_hz} | keys


def noise(power_dbm, offset_hz, **keys):
    return tone(power_dbm, offset_hz, kind="noise", **keys)


def assert_rise(simulate, keys, added_mw, cause=None):
    """The meter, the prediction, the cause's own share and the UL's SINR must all show it."""
    rise_db = to_db(1 + added_mw / from_db(FLOOR_DBM))
    assert rise_db > 3
    (run,) = simulate("awgn", RADIO | keys).points
    (predicted,) = simulate("awgn", RADIO | keys, command=linksim.rates).points
    assert run[RISE] == pytest.approx(rise_db, abs=0.5)
    assert predicted[RISE] == pytest.approx(rise_db, abs=0.5)
    assert run[f"noise_rise_{cause or 'outside_interference'}_db"] == pytest.approx(rise_db, abs=0.5)
    assert 20 - run["sinr_ul_db_0"] == pytest.approx(rise_db, abs=0.5)
    assert run["ul_limit"] in ("outside_interference", cause)
    assert run["ul_noise_rise_db"] == pytest.approx(0, abs=0.01)


def in_band_mw(autocorrelation):
    """What a matched filter takes of a signal whose autocorrelation is this function of the lag in seconds."""
    lags_s = scipy.fft.fftfreq(1 << 16, 1 / (1 << 16)) / SAMPLE_RATE_HZ
    powers_mw = scipy.fft.fft(autocorrelation(lags_s), norm="forward").real
    return powers_mw @ raised_cosine_spectrum(scipy.fft.fftfreq(1 << 16, RATE_HZ / SAMPLE_RATE_HZ), 0.25)


@given(width=st.floats(1e-3, 1), first=st.integers(0, 10**12), cut=st.integers(1, 9999))
def test_band_noise_does_not_depend_on_how_it_is_cut(width, first, cut):
    pieces = [band_noise(width, 5, first, cut), band_noise(width, 5, first + cut, 10_000 - cut)]
    np.testing.assert_array_equal(np.concatenate(pieces), band_noise(width, 5, first, 10_000))


@pytest.mark.parametrize("width", [0.02, 0.3, 1])
def test_band_noise_has_unit_power_and_keeps_to_its_band(width):
    samples = band_noise(width, 1, 0, 1 << 20)
    frequencies, density = scipy.signal.welch(samples, window=("kaiser", 16), nperseg=4096, detrend=False)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1, abs=0.03)
    assert density[np.abs(frequencies) < 0.4 * width].mean() == pytest.approx(1 / width, rel=0.03)
    assert np.all(to_db(width * density[np.abs(frequencies) > width / 2 + 0.01]) < -90)


@pytest.mark.parametrize(
    ("interferer", "share"),
    [
        (tone(-90, 1.3e6), 1),
        (tone(-90, -5e6), 0.5),
        (noise(-90, 0, bandwidth_hz=2e6), 1),
        (noise(-80, 20e6, bandwidth_hz=100e6), 0.1),
    ],
)
def test_what_lies_in_the_band_adds_to_the_noise(simulate, interferer, share):
    assert_rise(simulate, {"interferers": [interferer]}, share * from_db(interferer["power_dbm"]))


@pytest.mark.long
@pytest.mark.parametrize("power_dbm", [-41, -38])
def test_two_tones_make_a_third_order_product(simulate, power_dbm):
    """It lies at 2 f1 - f2, and has the power P^3 / IIP3^2."""
    keys = {"lna.iip3_dbm": -15, "interferers": [tone(power_dbm, 15.2e6), tone(power_dbm, 29.1e6)]}
    assert_rise(simulate, keys, from_db(3 * power_dbm + 2 * 15), "lna_distortion")


def test_a_neighbouring_channel_regrows_into_the_band(simulate):
    """Gaussian noise with the correlation r has third-order products with the correlation 2 P^3 |r|^2 r / IIP3^2."""
    keys = {"lna.iip3_dbm": -15, "interferers": [noise(-36, 20e6, bandwidth_hz=20e6)]}
    share = in_band_mw(lambda lags_s: np.sinc(20e6 * lags_s) ** 3 * np.exp(2j * np.pi * 20e6 * lags_s))
    assert_rise(simulate, keys, 2 * share * from_db(-3 * 36 + 2 * 15), "lna_distortion")


@pytest.mark.long
@pytest.mark.parametrize("backoff_db", [0, 3])
def test_a_gaussian_blocker_clips_as_prices_theorem_says(simulate, backoff_db):
    """A clipper at a standard deviations turns the correlation r into the sum of c_n r^n, over odd n.

    Here c_n = (2 pdf(a) He_(n-2)(a))^2 / n! from n = 3 on, and the gain is erf(a / sqrt 2). It acts on I and Q apart.
    """
    level = math.sqrt(2 * from_db(backoff_db))

    def distortion(correlation):
        hermite = {n: scipy.special.eval_hermitenorm(n - 2, level) for n in range(3, 61, 2)}
        density = scipy.stats.norm.pdf(level)
        return sum((2 * density * value) ** 2 / math.factorial(n) * correlation**n for n, value in hermite.items())

    def autocorrelation(lags_s):
        blocker = np.sinc(20e6 * lags_s) * np.exp(2j * np.pi * 23e6 * lags_s)
        return distortion(blocker.real) + 1j * distortion(blocker.imag)

    keys = {
        "adc.bits": 14,
        "adc.full_scale_dbm": -52 + backoff_db,
        "interferers": [noise(-52, 23e6, bandwidth_hz=20e6)],
    }
    added_mw = from_db(-52) * in_band_mw(autocorrelation) / math.erf(level / math.sqrt(2)) ** 2
    assert_rise(simulate, keys, added_mw, "clipping")


def test_a_clipped_tones_third_harmonic_folds_into_the_band(simulate):
    """A sine that is clipped at sin(t) of its peak has a third harmonic of 4 sin(t) cos(t)^3 / (3 pi).

    A weak signal beside it has the gain 2 t / pi.
    """
    keys = {"adc.bits": 14, "adc.full_scale_dbm": -62, "interferers": [tone(-60, 52.71e6)]}
    angle = math.asin(from_db(-1))
    harmonic = 4 * math.sin(angle) * math.cos(angle) ** 3 / (3 * math.pi)
    for command in (linksim.run, linksim.rates):
        (point,) = simulate("awgn", RADIO | keys, command=command).points
        added_mw = from_db(-60) * (harmonic / (2 * angle / math.pi)) ** 2
        assert point[RISE] == pytest.approx(to_db(1 + added_mw / from_db(FLOOR_DBM)), abs=0.5)


def test_gain_control_makes_room_for_a_blocker_and_a_filter_spares_it_that(simulate):
    """The full scale follows the blocker, 13 to 14 dB over it, and b bits round to 2/3 x 4^-b of that."""
    keys = {"adc.bits": 8, "adc.agc": True, "adc.agc_max_gain_db": 60, "interferers": [tone(-40.05, 40.3e6)]}
    assert_rise(simulate, keys, from_db(-27) * 2 / 3 * 4.0**-8 / 16, "quantisation")
    (filtered,) = simulate("awgn", RADIO | keys | {"adc.filter_order": 5}).points
    assert filtered[RISE] < 0.3


def test_phase_noise_spreads_a_blocker_into_the_band(simulate):
    """Reciprocal mixing: a Wiener phase of linewidth w has the density w / (2 pi f^2), f from the blocker."""
    keys = {"nodes.k.mixer.phase_noise": "wiener", "nodes.k.mixer.linewidth_hz": 10, "interferers": [tone(-15, 20e6)]}
    added_mw = from_db(-15) * 10 / (2 * np.pi) * (1 / 15e6 - 1 / 25e6)
    for command in (linksim.run, linksim.rates):
        (point,) = simulate("awgn", RADIO | keys | {"waveform.roll_off": 0.5}, command=command).points
        assert point[RISE] == pytest.approx(to_db(1 + added_mw / from_db(FLOOR_DBM)), abs=0.5)


@pytest.mark.parametrize("mode", ["full", "half"])
def test_several_antennas_null_a_jammer_from_another_direction(simulate, mode):
    """Behind the best combiner the SNR falls by 1 - |a^H b|^2 / N^2, for the two directions' steering vectors."""
    keys = {"array.rx_chains": 4, "duplex.mode": mode, "interferers": [noise(-60, 0, azimuth_deg=10)]}
    (point,) = simulate("awgn", RADIO | keys).points
    overlap = abs(np.mean(np.exp(1j * np.pi * np.arange(4) * math.sin(math.radians(10))))) ** 2
    assert point[RISE] == pytest.approx(-to_db(1 - overlap), abs=0.2)
    assert point["sinr_ul_db_0"] == pytest.approx(20 + to_db(4 * (1 - overlap)), abs=0.3)
    assert point["predicted_rate_ul_bps_hz"] == pytest.approx(point["measured_rate_ul_bps_hz"], abs=0.1)


@pytest.mark.parametrize(
    ("node", "sender", "azimuth_deg"), [("k", "m", math.degrees(math.atan2(-20, 60))), ("q", "k", 0)]
)
def test_an_interferer_arrives_as_a_node_in_its_direction_does(node, sender, azimuth_deg):
    keys = PAPER | {
        "propagation.model": "free-space",
        "propagation.k_factor_db": 200,
        "nodes.q.position_m": [40, 30, 10],
        "nodes.m.position_m": [60, -20, 10],
        "interferers": [tone(-50, 0, at=node.upper(), azimuth_deg=azimuth_deg)],
    }
    plan = plan_of("paper", keys)
    channel_state = ChannelRealisation(plan, 0).at_start
    from_node = channel_state.channels[sender, node].at_carrier[:, 0]
    (source,) = outside_sources(plan, node, Tuning({node: NodeTuning()}, {}), channel_state)
    np.testing.assert_allclose(source.gains[:, 0] / 10 ** (-50 / 20), from_node / from_node[0], atol=1e-6)


@pytest.mark.parametrize("interferer", [tone(-75, 10.03e6), tone(-45, 60.01e6), noise(-72, -20e6, bandwidth_hz=20e6)])
def test_ofdm_is_predicted_subcarrier_by_subcarrier(simulate, interferer):
    keys = {"waveform.type": "ofdm", "ebn0_db": "none", "noise.floor_dbm": FLOOR_DBM, "dl_channel.path_loss_db": 70}
    (point,) = simulate("awgn", keys | {"drops": 2, "interferers": [interferer | {"at": "q"}]}).points
    assert point["measured_rate_dl_bps_hz"] < math.log2(1001) - 1
    assert point["predicted_rate_dl_bps_hz"] == pytest.approx(point["measured_rate_dl_bps_hz"], abs=0.15)
    assert "exact_ber_dl" not in point


@pytest.mark.long
@pytest.mark.parametrize("blocker", [tone(-35, 90e6), noise(-40, 90e6, bandwidth_hz=40e6)])
def test_a_blocker_does_not_spoil_the_digital_cancellers_fit(simulate, blocker):
    keys = PAPER | {"design.method": "wideband", "drops": 2}
    plain, blocked = (simulate("hardware", keys | extra).points[0] for extra in ({}, {"interferers": [blocker]}))
    assert blocked["measured_rate_ul_bps_hz"] == pytest.approx(plain["measured_rate_ul_bps_hz"], abs=0.2)


def test_nor_does_its_filter_where_the_si_beside_the_band_is_the_stronger(simulate):
    keys = PAPER | {"digital_canceller.model": "linear", "adc.bits": "none", "dac.bits": 5, "drops": 2}
    keys |= {"si_channel.model": "delayed", "waveform.symbol_rate_hz": 30e6, "design.si_limit_dbm": 0}
    blocker = {"interferers": [tone(-75, 25e6)]}
    plain, blocked = (simulate("paper", keys | extra).points[0] for extra in ({}, blocker))
    assert blocked["measured_rate_ul_bps_hz"] == pytest.approx(plain["measured_rate_ul_bps_hz"], abs=0.3)


@pytest.mark.parametrize("offset_hz", [5e6, 12.6e6])
def test_a_tone_spoils_an_ofdm_estimate_mostly_near_itself(simulate, offset_hz):
    keys = {"uplink.enabled": False, "array.tx_chains": 1, "downlink.antennas": 1, "tx_power_dbm": 40}
    keys |= {"drops": 2, "frames": 1, "interferers": [tone(-50, offset_hz, at="q")]}
    (point,) = simulate("nr-ofdm", keys).points
    assert point["dl_limit"] == "outside_interference"
    assert point["predicted_rate_dl_bps_hz"] == pytest.approx(point["measured_rate_dl_bps_hz"], rel=0.08)


@pytest.mark.parametrize(("interferer", "bound"), [(noise(-120, 0), 1e-3), (tone(-120, 0), 0.1)])
def test_only_wide_noise_leaves_the_bits_of_a_drop_independent(simulate, interferer, bound):
    (point,) = simulate("awgn", {"ebn0_db": 20, "drops": 3, "interferers": [interferer | {"at": "q"}]}).points
    assert point["ber_dl"] == 0
    assert bound / 100 < point["ber_dl_ci_high"] < 5 * bound


def test_the_boost_sweeps_their_power_and_the_archive_keeps_them(simulate):
    keys = {"interferers": {"power_dbm": "-80 dBm", "Offset_Hz": "1 MHz"}, "interferer_boost_db": [0, 10]}
    results = simulate("awgn", RADIO | keys, command=linksim.rates, save=True)
    assert results.summary[RISE] == pytest.approx(to_db(np.array([101, 1001])), abs=0.05)
    assert linksim.show(results.path).points == results.points


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interferers": [tone(-50, 81e6)]}, "reaches 81 MHz.*raise waveform.samples_per_symbol"),
        ({"interferers": [noise(-50, -78e6)]}, "reaches 83 MHz"),
        ({"interferers": [noise(-50, 0, bandwidth_hz=10)]}, 'set kind = "tone"'),
        ({"interferers": [tone(-25, 78e6)], "lna.iip3_dbm": -10}, "samples_per_symbol = 16: .* would fold back"),
        ({"interferers": [tone(-40, 60e6), tone(-40, -40e6)], "lna.iip3_dbm": -10}, "would fold back"),
        ({"interferers": [tone(-50, 0, at="m")]}, 'no receiver here; set at = "q" or "k"'),
        ({"interferers": [{"kind": "tone"}]}, "interferers.power_dbm is missing"),
        ({"interferers": [{"power": -50}]}, "did you mean 'interferers.power_dbm'"),
        ({"interferers": [tone(-50, 0)] * 9}, "up to 8 tables"),
        ({"interferers.power_dbm": -50}, "list of tables.*interferer_boost_db"),
        ({"blocker": -50}, "did you mean 'interferers'"),
    ],
)
def test_impossible_interferers_are_refused(keys, message):
    with pytest.raises(linksim.InputError, match=message):
        plan_of("awgn", RADIO | keys)


def test_a_lone_tone_whose_products_hardly_matter_is_taken(simulate):
    keys = RADIO | {"interferers": [tone(-40, 78e6)], "lna.iip3_dbm": -10, "waveform.samples_per_symbol": [16, 32]}
    coarse, fine = simulate("awgn", keys).summary["measured_rate_dl_bps_hz"]
    assert coarse == pytest.approx(fine, rel=0.03)


def test_a_tones_bandwidth_gets_a_warning():
    with pytest.warns(linksim.LinksimWarning, match="no effect on a tone"):
        plan_of("awgn", RADIO | {"interferers": [tone(-50, 0, bandwidth_hz=1e6)]})


@pytest.mark.parametrize("offset_hz", [-6e6, 6e6])
def test_a_single_carriers_equaliser_weighs_a_narrow_jammer_by_its_frequency(simulate, offset_hz):
    """Two paths put a fade on one side of the band, where the equaliser raises the jammer most."""
    keys = {"ebn0_db": 30, "drops": 1, "frames": 8, "waveform.symbol_rate_hz": 24e6, "dl_channel.model": "rayleigh"}
    keys |= {"dl_channel.delays_ns": [0, 1e3 / 24], "dl_channel.powers_db": [0, 0], "waveform.samples_per_symbol": 2}
    (quiet,) = simulate("awgn", keys).points
    jammer = {"kind": "noise", "at": "q", "power_dbm": quiet["noise_floor_dbm"] + 15, "bandwidth_hz": 4e6}
    (point,) = simulate("awgn", keys | {"interferers": [jammer | {"offset_hz": offset_hz}]}).points
    assert point["predicted_rate_dl_bps_hz"] == pytest.approx(point["measured_rate_dl_bps_hz"], abs=0.25)
    assert point["measured_rate_dl_bps_hz"] < quiet["measured_rate_dl_bps_hz"] - 2
