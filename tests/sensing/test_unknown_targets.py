"""The radar knows nothing of its targets: its beams, its pulses and its map follow from its settings alone."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import radars
from support.radars import SINGLE_CARRIER, WITH_UPLINK, target
from support.studies import plan_of

import linksim
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import to_db
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.scenario.reading import parse_overrides
from linksim.simulation.control.designer import Designer

FIRST = target(30, azimuth_deg=17)
ARRAYS = {"array.tx_chains": 2, "array.rx_chains": 2, "array.antennas_per_chain": 4, "dl_channel.model": "clustered"}
ARRAYS |= {"design.sensing_share": 0.3, "sensing.max_range_m": "none"}
FULL_DUPLEX = WITH_UPLINK | {"si_channel.model": "flat", "canceller.taps": 2, "design.objective": "same-traffic"}
OTHER_TARGETS = st.lists(
    st.fixed_dictionaries(
        {
            "range_m": st.floats(20, 2000),
            "speed_m_s": st.floats(-400, 400),
            "azimuth_deg": st.floats(-90, 90),
            "rcs_dbsm": st.floats(-30, 30),
        }
    ),
    min_size=1,
    max_size=3,
)


def designed(targets, keys):
    """A drop's radar, and its tuning."""
    with warnings.catch_warnings(action="ignore", category=linksim.LinksimWarning):
        plan = plan_of("paper", radars.ONE_ANTENNA | keys | {"targets": targets})
    designer = Designer(plan, ChannelRealisation(plan, 0), Seeds(plan.scenario.seed, 0), None)
    return plan.radar, designer.first_tuning()


@pytest.mark.parametrize("keys", [FULL_DUPLEX, SINGLE_CARRIER], ids=["ofdm with an uplink", "single carrier"])
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(others=OTHER_TARGETS, keeps_first=st.booleans())
def test_no_target_changes_the_design_or_the_map(keys, others, keeps_first):
    alone, alone_tuning = designed([FIRST], ARRAYS | keys)
    radar, tuning = designed([FIRST] * keeps_first + others, ARRAYS | keys)
    assert (radar.grid, radar.detector, radar.sector) == (alone.grid, alone.detector, alone.sector)
    assert radar.planned_history == alone.planned_history
    for name in ("tx_beams", "rx_beams"):
        assert np.array_equal(getattr(tuning.nodes["k"], name), getattr(alone_tuning.nodes["k"], name))
    assert np.array_equal(tuning.precoder("k"), alone_tuning.precoder("k"))
    assert np.array_equal(tuning.nodes["k"].taps.weights, alone_tuning.nodes["k"].taps.weights)


def test_an_echo_and_the_stored_map_are_the_same_whatever_else_flies():
    keys = ARRAYS | {"drops": 1, "probes.overview": True}
    others = [target(20, 300, -150, azimuth_deg=-60), target(20, 90, 90, azimuth_deg=60)]
    alone, among = (radars.run(targets, keys) for targets in ([FIRST], [FIRST, *others]))
    for name in ("radar_equation_snr_db", "predicted_echo_snr_db", "echo_snr_db", "predicted_detection_ratio"):
        assert among.points[0][name] == pytest.approx(alone.points[0][name], abs=0.1)
    for axis in ("radar/range_m", "radar/speed_m_s"):
        assert np.array_equal(among.details(0)[axis], alone.details(0)[axis])


@pytest.mark.parametrize(
    ("keys", "reach_m"),
    [
        ({}, 500),
        (SINGLE_CARRIER, 500),
        ({"waveform.subcarrier_spacing_hz": 480e3}, radars.SPEED_OF_LIGHT_M_S / 2 / 480e3),
        ({"waveform.subcarrier_spacing_hz": 15e3, "waveform.subcarriers": 72}, 16 * 138.8),
        (SINGLE_CARRIER | {"waveform.symbols_per_frame": 256}, 4 * 256 / 32 * radars.RANGE_CELL_M),
    ],
    ids=["ofdm", "single carrier", "a short symbol", "a narrow band", "a short map"],
)
def test_the_reach_follows_from_the_waveform(keys, reach_m):
    radar, _ = designed([FIRST], keys | {"sensing.max_range_m": "none"})
    assert radar.grid.farthest_samples * radar.metres_per_sample == pytest.approx(reach_m, rel=0.02)


@pytest.mark.parametrize("sector_deg", [(-60, 60), (10, 40), (-50, -20)])
def test_a_sector_gets_the_gain_that_its_width_allows(sector_deg):
    """Power that is spread evenly over the sines from a to b gains 2 / (b - a)."""
    keys = {"array.tx_chains": 2, "array.antennas_per_chain": 16, "array.rx_antennas_per_chain": 1}
    radar, tuning = designed([FIRST], keys | {"design.sensing_share": 1, "sensing.sector_deg": list(sector_deg)})
    gains_db = to_db([radar.manifold(tuning).beam_gain(azimuth_rad) for azimuth_rad in radar.sector.spread(101)])
    even_db = to_db(2 / np.ptp(np.sin(np.radians(sector_deg))))
    assert even_db - 1.5 < gains_db.mean() < even_db
    assert gains_db.min() > even_db - 6


@pytest.mark.parametrize(("chains", "per_chain"), [(1, 16), (2, 8), (8, 1)])
def test_a_mirrored_sector_and_target_give_the_same_echo(chains, per_chain):
    keys = {"array.tx_chains": chains, "array.rx_chains": 2, "array.antennas_per_chain": per_chain, "drops": 1}
    keys |= {"design.sensing_share": 0.4}
    left, right = (
        radars.run(
            [target(10, azimuth_deg=side * 31)],
            keys | {"sensing.sector_deg": sorted([side * -10, side * 50])},
            linksim.rates,
        ).points[0]
        for side in (1, -1)
    )
    for name in ("predicted_echo_snr_db", "predicted_detection_ratio", "predicted_rate_dl_bps_hz"):
        assert left[name] == pytest.approx(right[name], abs=0.03)


def test_sectors_are_set_swept_and_stored(tmp_path):
    keys = radars.ONE_ANTENNA | ARRAYS | {"targets": [FIRST], "drops": 1, "design.sensing_share": 1}
    keys |= parse_overrides(["sensing.sector_deg=[[-60,60],[10,25]]"])
    path = linksim.rates("paper", keys, out=tmp_path / "sectors.h5", workers=1, figure=False).path
    wide, narrow = linksim.show(path).points
    assert narrow["radar_equation_snr_db"] > wide["radar_equation_snr_db"] + 6
    assert plan_of("sensing", parse_overrides(["sensing.sector_deg=[-20,30]"])).scenario.sensing.sector_deg == (-20, 30)


def test_a_map_of_some_frames_is_that_of_a_drop_of_so_many():
    short, long = (radars.sense([target(40)], keys) for keys in ({}, {"frames": 9, "sensing.map_frames": 4}))
    for name in ("echo_snr_db", "predicted_echo_snr_db", "speed_resolution_m_s"):
        assert long[name] == pytest.approx(short[name], abs=0.05)
