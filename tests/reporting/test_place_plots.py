"""The figures of the place and of the beams, whose marks must lie where the channels really are."""

import numpy as np
import pytest
from support.studies import PAPER, plan_of

import linksim
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.reporting.place_plots import beam_patterns, geometry_of, marked_azimuths_deg, other_array_azimuths_deg

AZIMUTHS_DEG = np.linspace(-90, 90, 721)
OPEN_FIELD = PAPER | {
    "propagation.model": "free-space",
    "propagation.k_factor_db": 60,
    "nodes.q.position_m": [10, 8, 1.5],
    "nodes.m.position_m": [-30, -20, 1.5],
    "duplex.mode": "half",
    "downlink.antennas": 1,
    "design.beams": "free",
    "drops": 1,
}


def peak_deg(beams, side):
    return AZIMUTHS_DEG[np.argmax(beam_patterns(beams, 1, np.radians(AZIMUTHS_DEG), side)[:, 0])]


@pytest.mark.parametrize(("side", "user"), [("tx", "q"), ("rx", "m")])
def test_a_beam_peaks_at_the_mark_of_its_user(simulate, side, user):
    results = simulate("paper", OPEN_FIELD, command=linksim.rates)
    marks_deg = dict(marked_azimuths_deg(geometry_of(results, 0), side))
    assert abs(marks_deg[user]) > 25
    assert peak_deg(results.details(0)[f"design/{side}_beams"], side) == pytest.approx(marks_deg[user], abs=0.5)


@pytest.mark.parametrize(
    "layout",
    [{"array.separation_wavelengths": 300, "array.angle_deg": 40}, {"array.rx_offset_wavelengths": [0, 150, -260]}],
)
def test_the_beams_that_gather_most_si_peak_at_the_mark_of_the_other_array(layout):
    keys = layout | {"array.tx_chains": 16, "array.rx_chains": 1}
    plan = plan_of("paper", PAPER | keys)
    si = ChannelRealisation(plan, 0).at_start.channels["k", "k"].at_carrier
    left, _, right = np.linalg.svd(si[:, 120:136])
    at_tx_deg, at_rx_deg = (other_array_azimuths_deg(plan.scenario.array, side).mean() for side in ("tx", "rx"))
    assert peak_deg(right[:1].conj(), "tx") == pytest.approx(at_tx_deg, abs=1)
    assert peak_deg(left[:, :1].T, "rx") == pytest.approx(at_rx_deg, abs=1)


@pytest.mark.long
def test_the_report_draws_the_place(simulate, tmp_path):
    results = simulate("paper", OPEN_FIELD | {"interferers": [{"power_dbm": -80}]}, command=linksim.rates)
    linksim.report(results.path, out=tmp_path / "report.html", figures=tmp_path / "figures")
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("The place from above", "Path loss, dB", "Interferers, dB"))
    assert (tmp_path / "figures" / "point-0-place.png").exists()
