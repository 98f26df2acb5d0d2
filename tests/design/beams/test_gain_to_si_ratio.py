import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.studies import PAPER, plan_of, problem_of

from linksim.design.beams.gain_to_si_ratio import maximise_beam_ratio
from linksim.design.methods.paper import paper_beams, paper_design


@given(st.integers(1, 3), st.integers(1, 3), st.integers(1, 4), st.integers(0, 10**6))
def test_op2_equals_brute_force(rx_chains, tx_chains, beams, seed):
    generator = np.random.default_rng(seed)
    gains = generator.lognormal(size=(tx_chains, beams))
    leaks = generator.lognormal(0, 3, (rx_chains, beams, tx_chains, beams))

    def ratio(rx, tx):
        leak = sum(leaks[row, rx[row], column, tx[column]] for row in range(rx_chains) for column in range(tx_chains))
        return sum(gains[column, tx[column]] for column in range(tx_chains)) / leak

    every = itertools.product(range(beams), repeat=rx_chains + tx_chains)
    found = maximise_beam_ratio(gains, leaks)
    assert found.exact
    assert ratio(found.rx_indices, found.tx_indices) == pytest.approx(
        max(ratio(choice, choice[rx_chains:]) for choice in every)
    )


def test_op2_on_drawn_channels_with_whole_matrices():
    channels = problem_of(plan_of("paper", PAPER | {"array.antennas_per_chain": 3}), 0).channels

    def objective(indices):
        downlink, _, si = channels.effective_channels(
            channels.rx_codebook[list(indices[:2])], channels.tx_codebook[list(indices[2:])]
        )
        return np.linalg.norm(downlink.at_carrier) / np.linalg.norm(si.at_carrier)

    found = paper_beams(channels)
    assert (*found.rx_indices, *found.tx_indices) == max(itertools.product(range(3), repeat=6), key=objective)


def test_large_searches_say_whether_they_were_complete():
    assert paper_design(problem_of(plan_of("paper", PAPER | {"array.antennas_per_chain": 128}), 0)).beam_search_exact
    many = paper_design(problem_of(plan_of("paper", PAPER | {"array.rx_chains": 8, "canceller.taps": 12}), 0))
    assert not many.beam_search_exact
    assert not many.all_placements_tried
