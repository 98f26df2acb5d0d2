"""Searches and rates with more chains than are tried one by one."""

import numpy as np
import pytest
from support.carriers import chains
from support.signals import gaussian

import linksim
from linksim.design.methods import favoured_chains
from linksim.dsp.matrices import hermitian, outer_product
from linksim.noise_budget.mmse import mmse_sinr


@pytest.mark.parametrize("count", [2, 9])
def test_the_mmse_sinr_is_that_of_its_formula(count):
    signal = gaussian(6 * count, count - 1).reshape(2, 3, count, -1)
    noise = outer_product(gaussian(2 * count, 30, seed=1).reshape(2, 1, count, -1))
    errors = np.linalg.inv(np.eye(count - 1) + hermitian(signal) @ np.linalg.solve(noise, signal))
    assert mmse_sinr(signal, noise, multicarrier=True) == pytest.approx(1 / errors.diagonal(0, 2, 3).real - 1)


@pytest.mark.long
@pytest.mark.parametrize("ul_antennas", [1, 10])
def test_trying_only_some_chains_costs_under_two_percent(monkeypatch, ul_antennas):
    keys = chains(10) | {"array.tx_chains": 4, "downlink.antennas": 4, "uplink.antennas": ul_antennas, "drops": 4}
    keys |= {"design.method": "wideband", "tx_power_dbm": 40, "design.baselines": False, "duplex.compare_half": False}

    def rate():
        return linksim.rates("hardware", keys, workers=1, save=False).points[0]["predicted_rate_fd_bps_hz"]

    with_some = rate()
    monkeypatch.setattr(favoured_chains, "MAX_EXHAUSTIVE_CHAINS", 10)
    assert with_some > 0.98 * rate()
