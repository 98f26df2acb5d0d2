"""Channels as field solvers, ray tracers and channel generators save them."""

import logging
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import skrf
from hypothesis import given
from hypothesis import strategies as st
from support.signals import decibels, gaussian
from support.studies import plan_of

from linksim import InputError, LinksimWarning
from linksim.channel.array_channels import read_array_channel
from linksim.channel.measured import Band
from linksim.channel.settings import ChannelFileSettings
from linksim.formats.touchstone import read_touchstone

RADIO = {"drops": 1, "tx_power_dbm": 0, "duplex.compare_half": False}
PORTS = RADIO | {"si_channel.file": "si.s2p", "si_channel.tx_ports": 1, "si_channel.rx_ports": 2}
BAND = Band(3.5e9, 80e6, 200e6)
OFFSETS_HZ = np.linspace(-100e6, 100e6, 21)


def numbers(values):
    return " ".join(f"{value.real:.12g} {value.imag:.12g}" for value in np.ravel(values))


def write_as_hfss(name, ghz, parameters, ohms, *, head="# GHZ S RI", as_matrix=False):
    """With comments that run on over several lines, and no space after the words."""
    lines = ["! Touchstone file exported from HFSS", "!Data is not renormalized", head, "! Port[1] = 1:1"]
    for frequency, matrix, own in zip(ghz, parameters, ohms):
        lines.append(f"{frequency} " + "\n  ".join(map(numbers, matrix.T if len(matrix) == 2 else matrix)))
        for words, values in (
            ("Gamma         !   ", own * 0 + 43j),
            ("Port Impedance", np.diag(own) if as_matrix else own),
        ):
            parts = np.split(values.ravel(), range(4, values.size, 4))
            lines.append(f"! {words}" + " \n!      ".join(map(numbers, parts)))
        lines.append("")
    Path(name).write_text("\r\n".join(lines))


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@given(st.integers(1, 9), st.booleans(), st.sampled_from(["# GHZ S RI", "# GHZ S RI R 50.000000"]))
def test_port_impedances_may_be_complex_and_differ_by_port_and_frequency(ports, as_matrix, head):
    impedances = 40 * gaussian(3, ports, ports)
    ohms = 60 + 15 * gaussian(3, ports, seed=1)
    roots = np.sqrt(ohms)[..., None]
    one = np.eye(ports)
    normalised = impedances / roots / roots.swapaxes(1, 2)
    parameters = (normalised - one) @ np.linalg.inv(normalised + one)
    write_as_hfss(f"a.s{ports}p", [1, 2, 3], parameters, ohms, head=head, as_matrix=as_matrix)
    expected = (impedances - 50 * one) @ np.linalg.inv(impedances + 50 * one)
    np.testing.assert_allclose(read_touchstone(Path(f"a.s{ports}p"), 50.0)[1], expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("waves", ["traveling", "power", "pseudo"])
def test_scikit_rfs_own_exports_are_read_as_it_means_them(waves):
    ohms = 40 + 10 * gaussian(2, 3)
    network = skrf.Network(f=[1, 2], f_unit="GHz", s=0.2 * gaussian(2, 3, 3, seed=2), z0=ohms, s_def=waves)
    network.write_touchstone("a.s3p", write_z0=True)
    network.renormalize(50)
    np.testing.assert_allclose(read_touchstone(Path("a.s3p"), 50.0)[1], network.s, atol=1e-8)


def test_a_coupling_at_10_ohms_is_run_at_50(simulate):
    impedances = np.array([[10, 1], [1, 10]])
    one = np.eye(2)
    ghz = np.linspace(2.3, 2.6, 151)
    parameters = (impedances - 10 * one) @ np.linalg.inv(impedances + 10 * one)
    write_as_hfss("si.s2p", ghz, [parameters + 0j] * len(ghz), np.full((len(ghz), 2), 10 + 0j))
    with pytest.warns(LinksimWarning, match="reference of 10 ohms"):
        point = simulate("wifi-siso", PORTS).points[0]
    assert point["si_after_beams_dbm"] - point["si_after_pa_dbm"] == pytest.approx(decibels((100 / 3599) ** 2), abs=0.1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("!Data is not renormalized\n# GHZ S RI\n1 0 0\n", "lacks the comments"),
        ("# GHZ S RI\n1 0 0\n! Port Impedance 9 0\n2 0 0\n! Port Impedance 9 0\n3 0 0\n", "cut short"),
        ("# GHZ S RI\n1 0 0\n! Port Impedance 0 0\n", "zero or negative"),
        ("# GHZ Z RI\n1 5 0\n! Port Impedance 9 0\n", "export S-parameters"),
    ],
)
def test_an_unknown_reference_is_not_guessed(text, cause):
    Path("a.s1p").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_touchstone(Path("a.s1p"), 50.0)


def test_one_frequency_is_a_flat_channel_with_a_word(simulate):
    Path("si.s2p").write_text("# GHz S DB R 50\n2.437 -20 0 -40 30 -40 30 -20 0\n")
    with pytest.warns(LinksimWarning, match="one frequency.*flat"):
        point = simulate("wifi-siso", PORTS).points[0]
    assert point["si_after_beams_dbm"] - point["si_after_pa_dbm"] == pytest.approx(-40, abs=0.05)
    with pytest.raises(InputError, match=r"set carrier_hz = 2\.437e\+09"):
        simulate("wifi-siso", PORTS | {"carrier_hz": 5e9})


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_an_array_of_hundreds_of_ports(caplog):
    parameters = 1e-3 * gaussian(1, 200, 200)
    write_as_hfss("si.s200p", [28], parameters, np.full((1, 200), 50 + 0j))
    keys = {"si_channel.file": "si.s200p", "si_channel.tx_ports": "1:128", "si_channel.rx_ports": "129:192"}
    with caplog.at_level(logging.INFO, "linksim"):
        plan = plan_of("paper", keys | {"array.antennas_per_chain": 32, "tx_power_dbm": 30})
    np.testing.assert_allclose(plan.files.channels["si_channel"].draw(0, 0).at_carrier, parameters[0, 128:192, :128])
    assert "8 of its 200 ports" in caplog.text


def response(gains, delays_s):
    """Of rays shaped (paths, RX antennas, TX antennas), over the sampled band."""
    return np.sum(gains * np.exp(-2j * np.pi * OFFSETS_HZ[:, None, None, None] * delays_s), axis=1)


def read(name, shape, **settings):
    return read_array_channel("si_channel", ChannelFileSettings(file=name, **settings), shape, BAND)


def assert_is(name, gains, delays_s, **settings):
    channel = read(name, gains.shape[1:], **settings).draw(0, 0)
    found = response(channel.gains, channel.delays_s[:, None, None])
    np.testing.assert_allclose(found, response(gains, delays_s), atol=2e-5 * np.abs(gains).sum(axis=0).max())


def as_matlab_saves(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


# From gains and delays shaped (paths, RX antennas, TX antennas) to each program's variables.
def sionna(values):
    return values.transpose(1, 2, 0)[None, :, None]


EACH_PAIRS_DELAYS = {
    "Sionna RT": lambda a, tau: {"a": sionna(a)[..., None], "tau": sionna(tau)},
    "Sionna RT without time": lambda a, tau: {"a": sionna(a), "tau": sionna(tau)},
    "Sionna RT's pair": lambda a, tau: {"a": np.array([sionna(a).real, sionna(a).imag])[..., None], "tau": sionna(tau)},
    "Sionna RT's parts": lambda a, tau: {"a_real": sionna(a).real, "a_imag": sionna(a).imag, "tau": sionna(tau)},
    "Sionna with a batch": lambda a, tau: {"a": sionna(a)[None, ..., None], "tau": sionna(tau)[None]},
    "QuaDRiGa": lambda a, tau: {
        "coeff": np.stack([a, 0 * a], -1).transpose(1, 2, 0, 3),
        "delay": np.stack([tau, 0 * tau], -1).transpose(1, 2, 0, 3),
    },
    "QuaDRiGa's struct": lambda a, tau: {
        "c": {"coeff": as_matlab_saves(a.transpose(1, 2, 0)), "delay": as_matlab_saves(tau.transpose(1, 2, 0))}
    },
    "ours in nanoseconds": lambda a, tau: {"gains": a, "delays_ns": 1e9 * tau},
}
SHARED_DELAYS = {
    "a synthetic array": lambda a, tau: {"a": sionna(a)[..., None], "tau": tau[None, None]},
    "QuaDRiGa": lambda a, tau: {"coeff": as_matlab_saves(a.transpose(1, 2, 0)), "delay": tau[:, None]},
    "MATLAB": lambda a, tau: {"pathGains": as_matlab_saves(np.array([a, -a, a]).swapaxes(2, 3)), "pathDelays": tau},
    "MATLAB's info": lambda a, tau: {"pathGains": as_matlab_saves(a.swapaxes(1, 2)[None]), "info": {"PathDelays": tau}},
    "ours": lambda a, tau: {"H": a, "tau": tau},
}
SHAPES = st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 4))


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("maker", EACH_PAIRS_DELAYS)
@given(shape=SHAPES, spread_s=st.sampled_from([1e-9, 30e-9, 1e-6]))
def test_each_antenna_pair_keeps_its_own_delays(maker, shape, spread_s):
    gains = 0.01 * gaussian(*shape)
    delays_s = spread_s * np.random.default_rng(1).random(shape)
    scipy.io.savemat("a.mat", EACH_PAIRS_DELAYS[maker](gains, delays_s))
    assert_is("a.mat", gains, delays_s)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("maker", SHARED_DELAYS)
@given(shape=SHAPES)
def test_each_makers_axes(maker, shape):
    gains = 0.01 * gaussian(*shape)
    delays_s = 1e-7 * np.random.default_rng(1).random(shape[0])
    scipy.io.savemat("a.mat", SHARED_DELAYS[maker](gains, delays_s))
    assert_is("a.mat", gains, delays_s[:, None, None])


def test_matlabs_own_hdf5_has_its_axes_reversed():
    gains = 0.01 * gaussian(4, 2, 3)
    delays_s = np.array([0, 1e-8, 2e-8, 7e-8])
    with h5py.File("a.mat", "w") as file:
        stored = gains.swapaxes(1, 2)[None].T
        file["pathGains"] = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
        file["pathDelays"] = delays_s
    assert_is("a.mat", gains, delays_s[:, None, None])


def test_large_arrays_need_few_paths_and_missing_rays_count_for_nothing():
    generator = np.random.default_rng(0)
    delays_s = 1e-7 * generator.random((20, 1, 1)) + 1e-9 * generator.random((20, 32, 64))
    gains = 1e-3 * gaussian(20, 32, 64)
    missing = generator.random(delays_s.shape) < 0.2
    order = generator.random(delays_s.shape).argsort(axis=0)
    saved = (np.take_along_axis(values, order, 0) for values in (gains, np.where(missing, -1, delays_s)))
    np.savez("a.npz", **EACH_PAIRS_DELAYS["Sionna RT"](*saved))
    assert_is("a.npz", gains * ~missing, delays_s)
    assert read("a.npz", (32, 64)).gains.shape[1] < 100
    assert read("a.npz", (32, 64)).mean_gain == pytest.approx(0.8 * 20e-6, rel=0.03)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("maker", ["Sionna RT", "Sionna RT without time"])
def test_taps_cancel_the_early_rays_in_whichever_order_they_come(simulate, maker):
    gains = np.array([[0.05, 0.004], [0.005j, 0.04j]])
    delays_s = np.array([[1e-9, 90e-9], [90e-9, 1e-9]])
    np.savez("si.npz", **EACH_PAIRS_DELAYS[maker](gains[..., None], delays_s[..., None]))
    taps = {"array.rx_chains": 2, "canceller.taps": 4, "canceller.delays_ns": [0, 3], "si_channel.file": "si.npz"}
    assert simulate("wifi-siso", RADIO | taps).points[0]["residual_si_dbm"] == pytest.approx(
        decibels(0.005**2), abs=0.5
    )


@pytest.mark.parametrize("names", [("coeff", "delay"), ("pathGains", "pathDelays"), ("h", "delays")])
def test_delays_count_under_any_of_their_names(simulate, names):
    rays = [0.05, 0.02j, -0.004], [2e-9, 9e-9, 300e-9]
    points = []
    for spelling in (("a", "tau"), names):
        scipy.io.savemat("si.mat", dict(zip(spelling, rays)))
        points += simulate("wifi-siso", RADIO | {"si_channel.file": "si.mat"}).points
    assert points[0] == points[1]
    assert points[0]["si_after_beams_dbm"] - points[0]["residual_si_dbm"] == pytest.approx(15.5, abs=0.3)


def test_what_is_left_unused_gets_a_word():
    gains = 0.01 * gaussian(3, 2, 2)
    np.savez("a.npz", h=gains, arrival_times=np.ones(3))
    with pytest.warns(LinksimWarning, match="left unused: arrival_times"):
        read("a.npz", (2, 2))
    with warnings.catch_warnings(action="error"):
        assert "Left unused: arrival_times" in read("a.npz", (2, 2), variable="h").description
    np.savez("a.npz", coeff=gains.transpose(1, 2, 0))
    with pytest.raises(InputError, match="QuaDRiGa's gains and no delays"):
        read("a.npz", (2, 2))
    np.savez("a.npz", a=sionna(gains), tau=np.zeros((1, 1, 3)))
    with pytest.warns(LinksimWarning, match="lacks the carrier's phase"):
        read("a.npz", (2, 2))
    with pytest.raises(InputError, match=r"needs \(4, 2\).*Sionna has the axes \(receivers, RX antennas, senders"):
        read("a.npz", (4, 2))


def test_sionnas_gains_without_the_carriers_phase_are_refused():
    gains = sionna(0.01 * gaussian(3, 2, 2))
    np.savez("a.npz", a=(gains.real, gains.imag), tau=np.zeros((1, 1, 3)))
    with pytest.raises(InputError, match=r"shaped like Sionna's paths\.a.*paths\.cir"):
        read("a.npz", (2, 2))


def test_sionnas_arrays_are_not_bent_to_fit():
    np.savez("a.npz", a=gaussian(1, 2, 1, 1, 2, 1), tau=np.zeros((1, 1, 2)))
    with pytest.raises(InputError, match=r"needs \(1, 2\)"):
        read("a.npz", (1, 2))
    np.savez("a.npz", taps=gaussian(1, 2, 1, 2, 1, 9))
    with pytest.raises(InputError, match="a delay for each path"):
        read("a.npz", (2, 2))


def test_a_model_that_draws_only_zeros_is_blamed_itself(simulate):
    with pytest.raises(InputError, match=r"dl_channel\.model = .* only zeros"):
        simulate("awgn", {"dl_channel.model": lambda generator, shape: np.zeros(shape)})
