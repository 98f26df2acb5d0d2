"""What a user's own design function is given."""

import numpy as np
import pytest
import scipy.linalg

import linksim


@pytest.mark.parametrize("name", ["effective_channels", "folded"])
def test_the_effective_si_is_the_channel_between_the_beams_under_either_name(name):
    seen = []

    def design(problem):
        paper = linksim.paper_design(problem)
        channels = problem.channels
        _, _, si = getattr(channels, name)(paper.rx_beams, paper.tx_beams)
        rx_beams = scipy.linalg.block_diag(*paper.rx_beams)
        tx_beams = scipy.linalg.block_diag(*paper.tx_beams)
        seen.append((si.at_carrier, rx_beams.conj() @ channels.self_interference.at_carrier @ tx_beams.T))
        return paper

    linksim.rates("saturation", {"tx_power_dbm": 20, "drops": 1}, design=design, workers=1, save=False)
    effective, expected = seen[0]
    np.testing.assert_allclose(effective, expected, rtol=1e-9)
