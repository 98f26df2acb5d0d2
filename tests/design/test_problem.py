"""What a user's own design function is given."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import linksim


def test_the_effective_si_is_the_channel_between_the_beams():
    seen = []

    def design(problem):
        paper = linksim.paper_design(problem)
        channels = problem.channels
        _, _, si = channels.effective_channels(paper.rx_beams, paper.tx_beams)
        rx_beams = scipy.linalg.block_diag(*paper.rx_beams)
        tx_beams = scipy.linalg.block_diag(*paper.tx_beams)
        seen.append((si.at_carrier, rx_beams.conj() @ channels.self_interference.at_carrier @ tx_beams.T))
        return paper

    linksim.rates("saturation", {"tx_power_dbm": 20, "drops": 1}, design=design, workers=1, save=False)
    effective, expected = seen[0]
    np.testing.assert_allclose(effective, expected, rtol=1e-9)


@pytest.mark.parametrize("topology", ["base-station", "two-way"])
def test_a_users_design_may_ask_for_half_duplex(topology):
    def design(problem):
        return replace(linksim.paper_design(problem), half_duplex=True)

    radio = {"topology": topology, "tx_power_dbm": 10, "drops": 1, "design.baselines": False}
    (point,) = linksim.rates("wifi-siso", radio, design=design, workers=1, save=False).points
    assert point["half_duplex_fraction"] == 1
