"""Keys as a data sheet has them, against their definitions, and the hints for keys that are guessed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.studies import PAPER, plan_of

import linksim
from linksim.dsp.units import from_db, to_db
from linksim.modem.bandwidth import subcarriers_in
from linksim.rf.mixer import Oscillator
from linksim.rf.receive_chain import ReceiveChains
from linksim.scenario.keys import ALL_KEYS, spell
from linksim.scenario.synonyms import _SYNONYMS

ONE_POINT = {"tx_power_dbm": 30}


@pytest.mark.parametrize(
    ("bandwidth_hz", "spacing_hz", "carrier_hz", "blocks"),
    [
        (100e6, 30e3, 3.5e9, 273),
        (20e6, 15e3, 2e9, 106),
        (100e6, 120e3, 28e9, 66),
        (400e6, 120e3, 28e9, 264),
        (100e6, 60e3, 3.5e9, 135),
        (100e6, 60e3, 28e9, 132),
        (100e6, 30e3, 28e9, 273),
    ],
)
def test_nr_bandwidths_have_the_resource_blocks_of_the_table(bandwidth_hz, spacing_hz, carrier_hz, blocks):
    keys = {"waveform.bandwidth_hz": bandwidth_hz, "waveform.subcarrier_spacing_hz": spacing_hz}
    plan = plan_of("nr-ofdm", ONE_POINT | keys | {"carrier_hz": carrier_hz, "waveform.ofdm_symbols": 5})
    framing = plan.downlink.framing()
    assert len(framing.subcarriers) == 12 * blocks
    assert framing.data_ofdm_symbols == 5


@given(st.integers(1, 2000), st.sampled_from([15e3, 30e3, 60e3, 78125, 120e3, 480e3, 960e3]))
def test_subcarriers_fit_their_channel_and_fill_most_of_it(width_mhz, spacing_hz):
    occupied_hz = subcarriers_in(width_mhz * 1e6, spacing_hz, 3.5e9) * spacing_hz
    assert 0.78 * width_mhz * 1e6 - spacing_hz <= occupied_hz <= width_mhz * 1e6


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ({"waveform.bandwidth_hz": "20 MHz"}, {"waveform.symbol_rate_hz": 20e6}),
        (
            {"waveform.type": "ofdm", "waveform.bandwidth_hz": 50e6, "waveform.ofdm_symbols": 3},
            {"waveform.type": "ofdm", "waveform.subcarriers": 384, "waveform.symbols_per_frame": 1152},
        ),
    ],
)
def test_a_bandwidth_runs_as_the_keys_that_it_stands_for(simulate, short, long):
    common = PAPER | {"drops": 1, "lna.noise_figure_db": 5}
    assert simulate("paper", common | short).points == simulate("paper", common | long).points


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"waveform.bandwidth_hz": 1e6}, "waveform.bandwidth_hz = 1e6: it holds 8 subcarriers"),
        ({"waveform.bandwidth_hz": 3e9}, "waveform.bandwidth_hz = 3e9: it holds 25,000"),
        ({"waveform.ofdm_symbols": 100_000}, "waveform.ofdm_symbols = 100000: a frame would have"),
        ({"adc.enob": 12.5}, "adc.enob = 12.5: an ADC of 12 bits"),
    ],
)
def test_impossible_data_sheets_are_refused(keys, message):
    with pytest.raises(linksim.InputError, match=message):
        plan_of("nr-ofdm", ONE_POINT | keys)


def compression_of(amplifier):
    """The input and the output in dBm at which a tone's gain is 1 dB under its small-signal gain."""
    inputs_dbm = np.arange(-80, 70, 0.01)
    outputs_dbm = to_db(np.abs(amplifier(from_db(inputs_dbm[None] / 2) + 0j)[0]) ** 2)
    gains_db = outputs_dbm - inputs_dbm
    first = np.argmax(gains_db < gains_db[0] - 1)
    return inputs_dbm[first], outputs_dbm[first]


@pytest.mark.parametrize("model", ["rapp", "saleh", "gaas-2ghz", "gan-2ghz", "cmos-28ghz", "gan-28ghz"])
@pytest.mark.parametrize(("per_antenna", "chain_dbm"), [(False, 27), (True, 27 + 12.04)])
def test_a_pa_compresses_by_1_db_at_its_p1db(model, per_antenna, chain_dbm):
    keys = {"pa.model": model, "pa.p1db_dbm": 27, "pa.per_antenna": per_antenna}
    hardware = plan_of("hardware", ONE_POINT | keys).nodes["k"].transmit
    amplifier = hardware.amplifier(float(hardware.saturation_dbm(np.ones(4))), 1)
    assert compression_of(amplifier)[1] == pytest.approx(chain_dbm, abs=0.02)


def test_an_lna_compresses_by_1_db_at_its_p1db():
    plan = plan_of("hardware", ONE_POINT | {"nodes.k.lna.p1db_dbm": -22})
    assert compression_of(plan.nodes["k"].receive.amplifier)[0] == pytest.approx(-22, abs=0.02)
    assert plan.nodes["q"].receive.amplifier.iip3_dbm == -5


@pytest.mark.parametrize("enob", [6, 9.3, 13.5, 14])
def test_a_full_scale_tone_has_the_sinad_of_the_enob(enob):
    receive = plan_of("paper", PAPER | {"adc.enob": enob, "adc.full_scale_dbm": 0}).nodes["k"].receive
    tone = from_db(-1 / 2) * np.exp(0.7318j * np.arange(40_000))[None]
    errors = ReceiveChains(receive, 1, Oscillator())(tone, 0).samples - tone
    assert -to_db(np.mean(np.abs(errors) ** 2)) == pytest.approx(6.02 * enob + 1.76, abs=0.1)


@pytest.mark.parametrize("agc", [False, True])
def test_the_prediction_knows_the_enob(simulate, agc):
    keys = {"drops": 2, "ebn0_db": 60, "adc.bits": 12, "adc.enob": 7, "adc.agc": agc, "adc.full_scale_dbm": -30}
    (point,) = simulate("awgn", keys).points
    assert point["dl_limit"] == "quantisation"
    assert point["measured_rate_dl_bps_hz"] == pytest.approx(point["predicted_rate_dl_bps_hz"], abs=0.1)


@pytest.mark.parametrize("kind", ["flat", "delayed", "free space", "file", "function"])
def test_isolation_lowers_any_si(simulate, kind):
    np.save("si.npy", np.random.default_rng(0).standard_normal((32, 64)) * 0.01 + 0j)
    keys = {
        "free space": {"si_channel.free_space": True},
        "file": {"si_channel.file": "si.npy"},
        "function": {"si_channel.model": lambda generator, shape: 0.01 * generator.standard_normal(shape)},
    }.get(kind, {"si_channel.model": kind})
    swept = {"drops": 1, "si_channel.isolation_db": [0, 17], "canceller.taps": 0, "design.si_limit_dbm": 100}
    bare, shielded = simulate("paper", PAPER | keys | swept).summary["si_after_beams_dbm"]
    assert bare - shielded == pytest.approx(17, abs=0.01)


@pytest.mark.parametrize(
    ("guess", "hint"),
    [
        ("cfo", "mixer.carrier_offset_hz"),
        ("mixer.CFO_Hz", "mixer.carrier_offset_hz"),
        ("distance_m", "nodes.q.position_m"),
        ("dl_channel.distance", "nodes.q.position_m"),
        ("snr_db", "ebn0_db"),
        ("dpd", "pa.predistortion"),
        ("nodes.k.pa.dpd", "pa.predistortion"),
        ("bandwidth_hz", "waveform.bandwidth_hz"),
        ("lna.p1db", "mean 'lna.p1db_dbm'"),
        ("enob", "adc.enob"),
    ],
)
def test_a_usual_name_gets_the_right_hint(guess, hint):
    with pytest.raises(linksim.InputError, match=hint):
        spell(guess)


def test_every_hint_names_real_keys():
    assert {key for hint in _SYNONYMS for key in hint.split("'")[1::2]} <= ALL_KEYS.keys()
