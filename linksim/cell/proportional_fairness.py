"""Proportional fairness (Kelly, 1997): the time shares x that maximise sum_u w_u log(sum_k R_uk x_k).

The problem is convex. R_uk is the rate of user u in the kind of slot k, and w_u the user's weight. The kinds come in
groups, each of which has its own budget of time.
"""

import numpy as np

from linksim.arrays import Integers, Real
from linksim.compiled import kernel

_MAX_DUALITY_GAP = 1e-5
"""The search ends once the mean logarithm is proven to be this near to its maximum."""
_MAX_ITERATIONS = 20_000
_MIN_SHARE = 1e-7


@kernel
def _ascend(
    users: Integers, kinds: Integers, rates: Real, weights: Real, groups: Integers, budgets: Real, shares: Real
) -> None:
    """Cover's multiplicative steps (IEEE Trans. Inf. Theory 30, 1984), for a matrix given by its nonzero entries.

    A kind's price is the gradient sum_u w_u R_uk / (R x)_u. Each share is multiplied by its price over its group's
    mean, and the highest prices bound the duality gap.
    """
    for _ in range(_MAX_ITERATIONS):
        totals = np.zeros(len(weights))
        for entry in range(len(rates)):
            totals[users[entry]] += rates[entry] * shares[kinds[entry]]
        prices = np.zeros(len(shares))
        for entry in range(len(rates)):
            prices[kinds[entry]] += weights[users[entry]] * rates[entry] / totals[users[entry]]
        spent = np.zeros(len(budgets))
        highest = np.zeros(len(budgets))
        for kind in range(len(shares)):
            spent[groups[kind]] += shares[kind] * prices[kind]
            highest[groups[kind]] = max(highest[groups[kind]], prices[kind])
        if np.sum(highest * budgets - spent) <= _MAX_DUALITY_GAP * weights.sum():
            return
        for kind in range(len(shares)):
            # The floor keeps a share that dies away out of the slow denormal numbers.
            shares[kind] = max(shares[kind] * prices[kind] * budgets[groups[kind]] / spent[groups[kind]], 1e-100)


def _sparse_shares(relative_rates: Real, weights: Real, groups: Integers, budgets: Real) -> Real:
    """Shares that give each user a relative rate of 1 or more. The simplex method's solution is sparse."""
    import scipy.optimize

    solution = scipy.optimize.linprog(
        -weights @ relative_rates,
        A_ub=-relative_rates,
        b_ub=np.full(len(relative_rates), -1 + 1e-7),
        A_eq=groups == np.arange(len(budgets))[:, None],
        b_eq=budgets,
        method="highs-ds",
    )
    if not solution.success:
        raise ArithmeticError(f"the scheduler's linear program failed: {solution.message}")
    return np.where(solution.x > _MIN_SHARE, solution.x, 0.0)


def proportional_fair_shares(rates: Real, weights: Real, groups: Integers, budgets: Real) -> Real:
    """Each kind's share of the time. The kinds of the group g share `budgets[g]`, and every kind serves some user."""
    is_served = rates.any(axis=1)
    served = rates[is_served] / rates[is_served].max(axis=1, keepdims=True)
    weights = weights[is_served] / weights.max()
    users, kinds = np.nonzero(served)
    shares = (budgets / np.bincount(groups))[groups]
    _ascend(users.copy(), kinds.copy(), served[users, kinds], weights, groups, budgets, shares)
    return _sparse_shares(served / (served @ shares)[:, None], weights, groups, budgets)
