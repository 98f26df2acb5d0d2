"""Schedulers: from the slots that a cell could use to the share of the time that each gets."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from linksim.arrays import Integers, Real
from linksim.cell.proportional_fairness import proportional_fair_shares
from linksim.errors import InputError

_MIN_RATE_BPS_HZ = 1e-30
"""It keeps a user who cannot be reached at all inside the logarithm's domain."""


class SlotChoice(NamedTuple):
    """A kind of slot that a scheduler may choose. A user's number is None where the slot serves nobody.

    The rates are the predicted ones, if all slots were of this kind. `letter` is that of a slot pattern.
    """

    dl_user: int | None
    ul_user: int | None
    dl_bps_hz: float
    ul_bps_hz: float
    letter: str

    @property
    def is_pair(self) -> bool:
        """Whether it serves a user in each direction."""
        return self.dl_user is not None and self.ul_user is not None


Scheduler = Callable[[list[SlotChoice]], Sequence[float] | Real]
"""A user's own, which gives each choice a weight. Time is shared in proportion to the weights."""


def _groups(choices: list[SlotChoice], pattern: str) -> tuple[Integers, Real]:
    """The group of each choice, and each group's budget of time. A pattern gives each letter its own."""
    if not pattern:
        return np.zeros(len(choices), int), np.ones(1)
    letters, groups = np.unique([choice.letter for choice in choices], return_inverse=True)
    return groups, np.array([pattern.count(letter) / len(pattern) for letter in letters])


def _rates_by_user(users: list[int | None], rates_bps_hz: list[float]) -> Real:
    """With a row for each user of one direction, and a column for each choice."""
    numbers = np.array([-1 if user is None else user for user in users])
    return (np.arange(numbers.max() + 1)[:, None] == numbers) * np.maximum(rates_bps_hz, _MIN_RATE_BPS_HZ)


def _rate_matrix(choices: list[SlotChoice]) -> Real:
    downlink = _rates_by_user([choice.dl_user for choice in choices], [choice.dl_bps_hz for choice in choices])
    uplink = _rates_by_user([choice.ul_user for choice in choices], [choice.ul_bps_hz for choice in choices])
    return np.vstack([downlink, uplink])


def _weights_of_rows(choices: list[SlotChoice], user_weights: Real) -> Real:
    """Those of the users in the rate matrix, which has no rows for a direction that the pattern leaves out."""
    rows = len(_rate_matrix(choices))
    has_downlink = any(choice.dl_user is not None for choice in choices)
    return user_weights[:rows] if has_downlink else user_weights[-rows:]


def _weight_products(choices: list[SlotChoice], user_weights: Real) -> Real:
    """The product of the weights of each choice's users."""
    return np.where(_rate_matrix(choices) > 0, user_weights[:, None], 1.0).prod(axis=0)


def _proportional_fair(choices: list[SlotChoice], user_weights: Real, groups: Integers, budgets: Real) -> Real:
    """Where no pair is worth any time, the users' weights are the exact optimum, which the search only comes near."""
    shares = proportional_fair_shares(_rate_matrix(choices), user_weights, groups, budgets)
    is_pair = np.array([choice.is_pair for choice in choices])
    if shares[is_pair].any() or len(budgets) > 1:
        return shares
    return _weight_products(choices, user_weights) * ~is_pair


def _round_robin(choices: list[SlotChoice], user_weights: Real, groups: Integers) -> Real:
    """Every pair in turn, or where there are no pairs every user."""
    is_pair = np.array([choice.is_pair for choice in choices])
    has_pairs = np.bincount(groups, is_pair) > 0
    return _weight_products(choices, user_weights) * (is_pair == has_pairs[groups])


def _max_rate(choices: list[SlotChoice], groups: Integers) -> Real:
    """All of the time for the highest sum rate."""
    sums = np.array([choice.dl_bps_hz + choice.ul_bps_hz for choice in choices])
    weights = np.zeros(len(choices))
    for group in np.unique(groups):
        weights[np.argmax(np.where(groups == group, sums, -np.inf))] = 1
    return weights


def _custom_weights(scheduler: Scheduler, choices: list[SlotChoice]) -> Real:
    returned = scheduler(list(choices))
    try:
        weights = np.array(returned, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (len(choices),) or not np.all(np.isfinite(weights) & (weights >= 0)) or not weights.any():
        raise InputError(
            f"cell.scheduler returned {returned!r:.100}; it must return a weight of 0 or more for each of the "
            f"{len(choices)} slots that it is given, and not only zeros"
        )
    return weights / weights.max()


def time_shares(scheduler: str | Scheduler, choices: list[SlotChoice], user_weights: Real, pattern: str) -> Real:
    """Each choice's share of all time. A letter of the pattern for which no choice has any weight stays idle.

    `user_weights` holds each DL user's scheduling weight, and then each UL user's.
    """
    groups, budgets = _groups(choices, pattern)
    user_weights = _weights_of_rows(choices, user_weights)
    if callable(scheduler):
        weights = _custom_weights(scheduler, choices)
    elif scheduler == "proportional-fair":
        weights = _proportional_fair(choices, user_weights, groups, budgets)
    elif scheduler == "round-robin":
        weights = _round_robin(choices, user_weights, groups)
    else:
        weights = _max_rate(choices, groups)
    totals = np.bincount(groups, weights)
    return weights * (budgets / np.where(totals > 0, totals, 1))[groups]


def maximised_rate(scheduler: str | Scheduler, choices: list[SlotChoice], user_weights: Real, shares: Real) -> float:
    """A built-in scheduler's objective: the sum of the users' rates, or their weighted geometric mean."""
    rates = _rate_matrix(choices) @ shares
    if scheduler == "max-rate":
        return float(rates.sum())
    weights = _weights_of_rows(choices, user_weights)
    return float(np.exp(np.average(np.log(np.maximum(rates, _MIN_RATE_BPS_HZ)), weights=weights)))
