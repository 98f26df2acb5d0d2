"""The time shares that maximise the weighted sum of the logarithms of the users' rates (Kelly, 1997).

The problem is convex. The rates are a matrix with a row for each user and a column for each kind of slot. The kinds
come in groups, each of which has its own part of the time.
"""

import numpy as np

from linksim.arrays import Integers, Real
from linksim.compiled import kernel

_GAP = 1e-5
"""The search ends once the mean logarithm is proven to be this near to its maximum."""
_MOST_STEPS = 20_000
_LEAST_SHARE = 1e-7


@kernel
def _ascend(
    users: Integers, kinds: Integers, rates: Real, weights: Real, groups: Integers, budgets: Real, shares: Real
) -> None:
    """Cover's multiplicative steps (IEEE Trans. Inf. Theory 30, 1984), for a matrix given by its nonzero entries.

    A kind's price is the weighted sum of its users' rates in it over their rates so far. Each share grows by its price
    over its group's mean, and the highest prices bound what is still to be gained.
    """
    for _ in range(_MOST_STEPS):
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
        if np.sum(highest * budgets - spent) <= _GAP * weights.sum():
            return
        for kind in range(len(shares)):
            # The floor keeps a share that dies away out of the slow denormal numbers.
            shares[kind] = max(shares[kind] * prices[kind] * budgets[groups[kind]] / spent[groups[kind]], 1e-100)


def _with_few_kinds(relative_rates: Real, weights: Real, groups: Integers, budgets: Real) -> Real:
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
    return np.where(solution.x > _LEAST_SHARE, solution.x, 0.0)


def proportional_fair_shares(rates: Real, weights: Real, groups: Integers, budgets: Real) -> Real:
    """Each kind's share of the time. The kinds of the group g share `budgets[g]`, and every kind serves some user."""
    is_served = rates.any(axis=1)
    served = rates[is_served] / rates[is_served].max(axis=1, keepdims=True)
    weights = weights[is_served] / weights.max()
    users, kinds = np.nonzero(served)
    shares = (budgets / np.bincount(groups))[groups]
    _ascend(users.copy(), kinds.copy(), served[users, kinds], weights, groups, budgets, shares)
    return _with_few_kinds(served / (served @ shares)[:, None], weights, groups, budgets)
