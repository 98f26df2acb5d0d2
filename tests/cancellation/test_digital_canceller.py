import numpy as np
import pytest
from support.signals import gaussian, power_db
from support.studies import FIXED_PAIR

from linksim.cancellation.digital_canceller import DigitalCanceller
from linksim.cancellation.settings import DigitalCancellerSettings

# SI 60 dB over the noise, and an UL 20 dB over it.
LEAKY = FIXED_PAIR | {
    "ebn0_db": "none",
    "noise.floor_dbm": -70,
    "si_channel.path_loss_db": 10,
    "si_channel.model": "delayed",
    "si_channel.delays_ns": [500, 1000, 1500],
    "duplex.compare_half": False,
    "drops": 2,
}
MODELS = {"digital_canceller.model": ["linear", "widely-linear", "polynomial", "auto"]}


@pytest.mark.parametrize(
    ("impairment", "first_cure"),
    [({}, 0), ({"mixer.iq_phase_deg": 2, "mixer.lo_leakage_dbc": -25}, 1), ({"pa.model": "rapp", "dac.bits": 8}, 2)],
)
def test_each_model_cures_what_it_contains(simulate, impairment, first_cure):
    left_dbm = simulate("awgn", LEAKY | MODELS | impairment).summary["si_after_digital_dbm"]
    assert np.all(left_dbm[:first_cure] > -60)
    assert np.all(left_dbm[first_cure:] < -73)


def test_training_noise_is_unknowns_over_samples(simulate):
    settings = LEAKY | {
        "digital_canceller.model": "linear",
        "digital_canceller.training": ["quiet", "under-uplink"],
        "drops": 30,
    }
    quiet, under_uplink = simulate(
        "awgn", settings | {"waveform.samples_per_symbol": 1, "si_channel.delays_ns": [1000, 2000, 3000]}
    ).points
    share_db = 10 * np.log10(5 / 4096)
    assert quiet["si_after_digital_dbm"] == pytest.approx(-70 + share_db, abs=1.5)
    assert under_uplink["si_after_digital_dbm"] == pytest.approx(-50 + share_db, abs=1.5)
    assert under_uplink["simulated_s"] < 0.85 * quiet["simulated_s"]


def test_tracking_follows_a_changing_channel(simulate):
    settings = LEAKY | {
        "digital_canceller.model": "linear",
        "si_channel.doppler_hz": 0.5,
        "si_channel.k_factor_db": 20,
        "frames": 60,
    }
    fixed, tracking = simulate("awgn", settings | {"digital_canceller.tracking_symbols": ["none", 2048]}).points
    assert tracking["si_after_digital_dbm"] < fixed["si_after_digital_dbm"] - 20


def test_auto_finds_the_order_memory_and_cross_lags_of_a_mimo_leak():
    sent = gaussian(2, 8020)
    late = np.roll(sent, 3, axis=1)
    later = np.roll(sent, 4, axis=1)
    received = gaussian(2, 2, seed=1) @ (
        late + 0.3 * later - 0.02 * late * np.abs(late) ** 2 + 0.01 * late * np.abs(later) ** 2
    )
    received += 1e-4 * gaussian(2, 8020, seed=2)
    canceller = DigitalCanceller(DigitalCancellerSettings(model="auto", cross_lags=2), range(12), 2, 1.0)
    canceller.send(sent)
    canceller.train(received[:, 20:])
    structure = canceller.model.structure
    assert power_db(canceller.cancel(received)[:, 20:]) == pytest.approx(-80, abs=0.3)
    assert (structure.order, structure.cross_lags, structure.image) == (3, 1, False)
    assert len(structure.linear_lags) <= 5


def test_a_shared_oscillator_cancels_its_own_phase_noise(simulate):
    """What is left of a path delayed by t is 2 pi linewidth t of its power."""
    settings = LEAKY | {
        "digital_canceller.model": "linear",
        "mixer.phase_noise": "wiener",
        "mixer.linewidth_hz": 5,
        "si_channel.model": "flat",
    }
    del settings["si_channel.delays_ns"]
    shared, separate = simulate(
        "awgn", settings | {"si_channel.delay_ns": 8000, "mixer.shared_oscillator": [True, False]}
    ).points
    assert shared["si_after_digital_dbm"] - shared["residual_si_dbm"] == pytest.approx(
        10 * np.log10(2 * np.pi * 5 * 8e-6), abs=0.7
    )
    assert separate["si_after_digital_dbm"] > shared["si_after_digital_dbm"] + 20
    assert shared["ul_limit"] == "phase_noise"
