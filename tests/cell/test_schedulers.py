"""The schedulers on made-up rates, and through the product."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cells import PLAIN_CELL, best_log_rates, solver_scheduler, users_each_way

import linksim
from linksim.cell.schedulers import SlotChoice, time_shares


def made_up_choices(seed, dl_users, ul_users, letters="FFF"):
    """Users whose rates lie decades apart. `letters` are those of the pairs, the DL's singles and the UL's."""
    generator = np.random.default_rng(seed)
    dl_rates, ul_rates = (10 ** generator.uniform(-4, 1.5, count) for count in (dl_users, ul_users))
    choices = [
        SlotChoice(dl_user, ul_user, dl_rate * generator.random(), ul_rate * generator.random(), letters[0])
        for dl_user, dl_rate in enumerate(dl_rates)
        for ul_user, ul_rate in enumerate(ul_rates)
    ]
    choices += [SlotChoice(user, None, rate, 0.0, letters[1]) for user, rate in enumerate(dl_rates)]
    choices += [SlotChoice(None, user, 0.0, rate, letters[2]) for user, rate in enumerate(ul_rates)]
    rates = [[choice.dl_bps_hz * (choice.dl_user == user) for choice in choices] for user in range(dl_users)]
    rates += [[choice.ul_bps_hz * (choice.ul_user == user) for choice in choices] for user in range(ul_users)]
    return choices, np.array(rates)


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(1, 5))
def test_proportional_fairness_meets_a_convex_solver_with_few_kinds(seed, dl_users, ul_users):
    choices, rates = made_up_choices(seed, dl_users, ul_users)
    shares = time_shares("proportional-fair", choices, np.ones(len(rates)), "")
    assert shares.sum() == pytest.approx(1)
    assert np.count_nonzero(shares) <= dl_users + ul_users + 1
    assert np.log(rates @ shares).mean() == pytest.approx(best_log_rates(rates)[0].mean(), abs=1e-4)


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 4))
def test_each_letter_of_a_pattern_keeps_its_time(seed, dl_users, ul_users):
    choices, rates = made_up_choices(seed, dl_users, ul_users, "XDU")
    groups = np.array(["XDU".index(choice.letter) for choice in choices])
    for scheduler in ("round-robin", "max-rate", "proportional-fair"):
        shares = time_shares(scheduler, choices, np.ones(len(rates)), "XXXDDU")
        np.testing.assert_allclose(np.bincount(groups, shares), [3 / 6, 2 / 6, 1 / 6])
    best = best_log_rates(rates, groups, (3 / 6, 2 / 6, 1 / 6))[0]
    assert np.log(rates @ shares).mean() == pytest.approx(best.mean(), abs=1e-4)


def test_the_largest_cell_is_solved_to_its_optimality_condition():
    """No kind of slot may be worth more, in rates over the users' own, than the number of users."""
    choices, rates = made_up_choices(0, 64, 64)
    shares = time_shares("proportional-fair", choices, np.ones(len(rates)), "")
    assert np.max(rates.T @ (1 / (rates @ shares))) == pytest.approx(128, rel=2e-3)


@pytest.fixture
def cell(simulate):
    return lambda keys: simulate("paper", PLAIN_CELL | {"drops": 3} | keys, command=linksim.rates)


def test_few_designs_find_what_a_solver_finds_among_all_pairs(cell):
    few, every = (
        cell(users_each_way(6) | {"cell.scheduler": own}).drops for own in ("proportional-fair", solver_scheduler)
    )
    np.testing.assert_allclose(few["predicted_cell_gain"], every["predicted_cell_gain"], rtol=0.003)
    assert np.all(few["cell_designs"] <= 3 * 12)
    assert np.all(every["cell_designs"] == 36 + 6)


def test_round_robin_gives_every_pair_its_turn(cell):
    details = cell({"cell.dl_users": 3, "cell.ul_users": 2, "cell.scheduler": "round-robin"}).details()
    pairs = sorted(zip(details["cell/slot_dl_user"], details["cell/slot_ul_user"]))
    assert pairs == [(dl_user, ul_user) for dl_user in range(3) for ul_user in range(2)]
    np.testing.assert_allclose(details["cell/slot_share"], 1 / 6)


def test_max_rate_has_the_highest_sum_and_starves_the_others(cell):
    fair, greedy = cell(users_each_way(4) | {"cell.scheduler": ["proportional-fair", "max-rate"]}).points
    assert greedy["predicted_rate_fd_bps_hz"] > 1.1 * fair["predicted_rate_fd_bps_hz"]
    assert greedy["predicted_cell_gain"] == greedy["predicted_user_rate_dl_bps_hz_p5"] == 0
    assert greedy["slot_kinds"] == 1


def test_a_users_scheduler_that_serves_singles_alike_is_tdd(cell):
    point = cell(users_each_way(2) | {"cell.scheduler": lambda slots: [not slot.is_pair for slot in slots]}).points[0]
    assert point["predicted_cell_gain"] == pytest.approx(1)
    assert point["paired_fraction"] == 0


def test_a_direction_that_is_never_served_has_no_rate(simulate):
    keys = users_each_way(2) | {"drops": 2, "cell.scheduler": lambda slots: [slot.ul_user is None for slot in slots]}
    (point,) = simulate("paper", PLAIN_CELL | keys).points
    assert point["measured_cell_gain_dl"] == pytest.approx(2, rel=0.02)
    assert point["measured_cell_gain_ul"] == point["measured_rate_ul_bps_hz"] == point["goodput_ul_bps"] == 0


@pytest.mark.parametrize("weights", [None, [1.0], "all", [0, 0, 0], [1, -1, 1], [1, np.nan, 1]])
def test_wrong_weights_are_named(cell, weights):
    with pytest.raises(linksim.InputError, match=r"cell\.scheduler returned .* each of the 3 slots"):
        cell(users_each_way(1) | {"cell.scheduler": lambda slots: weights})
