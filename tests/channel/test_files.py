from pathlib import Path

import numpy as np
import pytest
from support.signals import decibels
from support.studies import FIXED_PAIR

from linksim import InputError, LinksimWarning

LEAK = FIXED_PAIR | {"ebn0_db": 10, "drops": 1, "frames": 1, "waveform.symbol_rate_hz": 20e6, "carrier_hz": 2.4e9}
PORTS = {"si_channel.file": "leak.s2p", "si_channel.tx_ports": 1, "si_channel.rx_ports": 2}


@pytest.fixture(autouse=True)
def _touchstone_file(_in_a_scratch_folder):
    """S21 is -30 dB behind 13 ns, and S12 is -50 dB."""
    frequencies_hz = np.linspace(2.3e9, 2.5e9, 101)
    rows = (f"{frequency_hz} 0 0 -30 {-360 * frequency_hz * 13e-9 % 360} -50 0 0 0" for frequency_hz in frequencies_hz)
    Path("leak.s2p").write_text("\n".join(["# Hz S DB R 50", *rows]))


def test_touchstone_ports_choose_the_path(simulate):
    forward = simulate("awgn", LEAK | PORTS).points[0]
    backward = simulate("awgn", LEAK | PORTS | {"si_channel.tx_ports": 2, "si_channel.rx_ports": 1}).points[0]
    assert forward["residual_si_dbm"] - forward["si_after_pa_dbm"] == pytest.approx(-30, abs=0.05)
    assert backward["residual_si_dbm"] - backward["si_after_pa_dbm"] == pytest.approx(-50, abs=0.05)


def test_a_tap_at_the_measured_delay_cancels_it(simulate):
    taps = {"canceller.taps": 1, "canceller.delays_ns": [[0], [13]]}
    wrong, right = simulate("awgn", LEAK | PORTS | taps).points
    assert wrong["residual_si_dbm"] > -40
    assert right["residual_si_dbm"] < -80


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"carrier_hz": 2.495e9}, "carrier_hz.*outside"),
        ({"si_channel.rx_ports": 3}, "ports 1 to 2"),
        ({"si_channel.rx_ports": 0}, "rx_ports"),
        ({"si_channel.tx_ports": []}, "name one port"),
    ],
)
def test_bad_bands_and_ports_are_refused(simulate, change, cause):
    with pytest.raises(InputError, match=cause):
        simulate("awgn", LEAK | PORTS | change)


def test_drops_take_the_draws_of_an_array_file_in_turn(simulate):
    np.save("draws.npy", np.array([1e-2, 1e-3j]).reshape(2, 1, 1, 1))
    settings = {"dl_channel.file": "draws.npy", "ebn0_db": "none", "noise.floor_dbm": -80, "drops": 3}
    drops = simulate("awgn", settings).drops
    assert decibels(2 ** drops["rate_dl_bps_hz"] - 1) == pytest.approx([40, 20, 40])
    assert drops["sinr_dl_db"][:, 0] == pytest.approx([40, 20, 40], abs=0.15)
    np.save("draws.npy", np.ones((3, 2)))
    with pytest.raises(InputError, match=r"shaped \(3, 2\).*needs \(1, 1\)"):
        simulate("awgn", settings)


def test_a_direction_that_was_never_measured_is_refused(simulate):
    Path("leak.s2p").write_text("# GHz S RI R 50\n2.3 0 0 .1 0 0 0 0 0\n2.5 0 0 .1 0 0 0 0 0\n")
    with pytest.raises(InputError, match=r"S12 is all zero.*S21 is not"):
        simulate("awgn", LEAK | PORTS | {"si_channel.tx_ports": 2, "si_channel.rx_ports": 1})


def write_leak(step_hz, late_gain):
    frequencies_hz = np.arange(2.3e9, 2.5e9, step_hz)
    leaks = 0.01 * np.exp(-2j * np.pi * np.outer(frequencies_hz, [5e-9, 233e-9])) @ [1, late_gain]
    rows = (f"{frequency_hz} 0 0 {leak.real} {leak.imag} 0 0 0 0" for frequency_hz, leak in zip(frequencies_hz, leaks))
    Path("leak.s2p").write_text("\n".join(["# Hz S RI R 50", *rows]))


@pytest.mark.parametrize(
    ("step_hz", "doubt"), [(10e6, "only 3 points.*too coarse"), (2e6, "points that were held out")]
)
def test_a_coarse_grid_is_named(simulate, step_hz, doubt):
    write_leak(step_hz, late_gain=0.03)
    with pytest.warns(LinksimWarning, match=doubt):
        simulate("awgn", LEAK | PORTS)


def test_a_grid_that_misses_a_strong_path_is_refused(simulate):
    write_leak(2e6, late_gain=0.7)
    with pytest.raises(InputError, match=r"too coarse for its delays; measure with more points"):
        simulate("awgn", LEAK | PORTS)


def test_a_ray_tracers_gains_and_delays(simulate):
    gains = np.array([1e-4, 0.5e-4j, 7])
    delays_s = np.array([330e-9, 330e-9, -1])
    np.savez("paths.npz", a=gains.reshape(1, 1, 1, 1, 3, 1), tau=delays_s.reshape(1, 1, 1, 3))
    settings = {
        "dl_channel.file": "paths.npz",
        "ebn0_db": "none",
        "tx_power_dbm": 0,
        "noise.floor_dbm": -110,
        "drops": 1,
    }
    point = simulate("awgn", settings).points[0]
    assert point["rate_dl_bps_hz"] == pytest.approx(np.log2(1251))
    assert point["sinr_dl_db_0"] == pytest.approx(decibels(1250), abs=0.3)
