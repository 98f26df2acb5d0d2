"""95 % intervals. Drops are independent, and whatever happens within one may be correlated."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from linksim.arrays import Real
from linksim.dsp.units import to_db

_TAIL = 0.025
_FEW_DROPS = 10


class Estimate(NamedTuple):
    """A value with the limits of its 95 % interval, which are NaN if it has none."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def within(self, lowest: float, highest: float) -> "Estimate":
        """The same with its interval cut to what is possible.

        That still holds the value, which may lie just outside.
        """
        if math.isnan(self.low):
            return self
        return Estimate(self.value, max(self.low, min(lowest, self.value)), min(self.high, max(highest, self.value)))


class RatioSums(NamedTuple):
    """Sums over drops of events e, of chances n, and of their products; and the highest e / n."""

    drops: int = 0
    events: float = 0.0
    chances: float = 0.0
    events_squared: float = 0.0
    products: float = 0.0
    chances_squared: float = 0.0
    highest: float = 0.0

    @classmethod
    def of(cls, events: Real, chances: Real) -> "RatioSums":
        """The sums over these drops."""
        products = (events * events, events * chances, chances * chances)
        highest = float((events / np.maximum(chances, 1)).max())
        return cls(len(events), *(float(values.sum()) for values in (events, chances, *products)))._replace(
            highest=highest
        )

    def plus(self, events: float, chances: float) -> "RatioSums":
        """The sums with one more drop."""
        parts = (1, events, chances, events * events, events * chances, chances * chances)
        totals = (total + part for total, part in zip(self, parts))
        return RatioSums(*totals)._replace(highest=max(self.highest, events / max(chances, 1)))  # type: ignore[arg-type]

    @property
    def variance(self) -> float:
        """The variance of the pooled ratio, from its scatter between drops."""
        ratio = self.events / self.chances
        scatter = self.events_squared - 2 * ratio * self.products + ratio**2 * self.chances_squared
        return max(scatter, 0.0) / self.chances**2 * self.drops / (self.drops - 1)


class AlikeSums(NamedTuple):
    """Sums for a ratio in which every drop weighs alike, however many chances it had.

    A faded drop makes fewer first attempts, and an adaptive one sends fewer bits, so pooling would hide bad drops.
    """

    of_ratios: RatioSums = RatioSums()
    pooled: RatioSums = RatioSums()

    @classmethod
    def of(cls, events: Real, chances: Real) -> "AlikeSums":
        """The sums over those drops that had any chances."""
        if not (counted := chances > 0).any():
            return cls()
        events = events[counted]
        chances = chances[counted]
        return cls(RatioSums.of(events / chances, np.ones(len(events))), RatioSums.of(events, chances))

    def plus(self, events: float, chances: float) -> "AlikeSums":
        """The sums with one more drop, if it had any chances."""
        return (
            AlikeSums(self.of_ratios.plus(events / chances, 1), self.pooled.plus(events, chances)) if chances else self
        )

    def evened(self) -> RatioSums:
        """The sums as if every drop had had the mean number of chances."""
        drops = self.pooled.drops
        ratios = self.of_ratios
        pooled = self.pooled
        if drops * pooled.chances_squared == pooled.chances**2:
            return pooled
        mean = pooled.chances / drops
        squared = (mean**2 * total for total in (ratios.events_squared, ratios.events, drops))
        return RatioSums(drops, mean * ratios.events, pooled.chances, *squared)._replace(highest=ratios.highest)


def quotient_estimate(numerators: Real, denominators: Real) -> Estimate:
    """A ratio of sums with Student's interval. With denominators of 1 it is a plain mean."""
    return summed_quotients_estimate(numerators[None], denominators[None])


def summed_quotients_estimate(numerators: Real, denominators: Real) -> Estimate:
    """The sum of one ratio of sums for each row. Columns are drops, and the interval is by the delta method."""
    totals = denominators.sum(axis=1, keepdims=True)
    if not totals.all():
        return Estimate(math.nan)
    quotients = numerators.sum(axis=1, keepdims=True) / totals
    value = float(quotients.sum())
    drops = numerators.shape[1]
    if drops < 2:
        return Estimate(value)
    influences = np.sum((numerators - quotients * denominators) / totals, axis=0)
    error = math.sqrt(influences @ influences * drops / (drops - 1))
    reach = float(stdtrit(drops - 1, 1 - _TAIL)) * error
    return Estimate(value, value - reach, value + reach)


def _clopper_pearson(sums: RatioSums, size: float, *, from_scatter: bool) -> tuple[float, float]:
    """With `from_scatter`, at the effective sample size (Korn and Graubard, Survey Methodology 24, 1998)."""
    ratio = sums.events / sums.chances
    if from_scatter and sums.variance > 0 and ratio < 1:
        widening = (stdtrit(sums.drops - 1, 1 - _TAIL) / ndtri(1 - _TAIL)) ** 2
        size = min(ratio * (1 - ratio) / sums.variance / widening, sums.chances)
    hits = ratio * size
    high = 1.0 if ratio >= 1 else float(betaincinv(hits + 1, size - hits, 1 - _TAIL))
    return min(float(betaincinv(hits, size - hits + 1, _TAIL)), ratio), max(high, ratio)


def proportion_estimate(sums: RatioSums, independent_trials: float, worst: float = 1.0) -> Estimate:
    """An error ratio with its Clopper-Pearson interval.

    `independent_trials` counts what is surely independent: bits, blocks or only drops. With no events it gives the
    one-sided bound, near 3 / trials, times the `worst` ratio that a trial of many chances can have.
    """
    if not sums.chances:
        return Estimate(math.nan)
    ratio = sums.events / sums.chances
    clustered = independent_trials < sums.chances
    if ratio == 0:
        return Estimate(0.0, 0.0, -(worst if clustered else 1.0) * math.expm1(math.log(2 * _TAIL) / independent_trials))
    by_drop = independent_trials <= sums.drops
    # A few drops tell little about the scatter, so smaller independent units are used if there are any.
    low, high = _clopper_pearson(sums, independent_trials, from_scatter=sums.drops >= (2 if by_drop else _FEW_DROPS))
    if by_drop and clustered and sums.drops > 1 and sums.highest < worst:
        # Rare deep fades make most errors, and a sample that missed them shows too little scatter. So the upper end
        # allows for one more drop, halfway in decibels from the worst one seen to the worst possible.
        chances = sums.chances / sums.drops
        unlucky = sums.plus(math.sqrt(sums.highest * worst) * chances, chances)
        high = max(high, _clopper_pearson(unlucky, unlucky.drops, from_scatter=True)[1])
    return Estimate(ratio, low, high)


def percentile(counts: Real, edges: Real, share: float) -> float:
    """The value that this `share` of the counts stays under, in a histogram with geometric bins."""
    if not (total := counts.sum()):
        return math.nan
    cumulative = np.cumsum(counts)
    index = int(np.searchsorted(cumulative, share * total))
    within = 1 - (cumulative[index] - share * total) / counts[index]
    return float(edges[index] * (edges[index + 1] / edges[index]) ** within)


def geometric_mean_estimate(values: Real) -> Estimate:
    """The geometric mean over drops, with Student's interval for its logarithm. It is 0 if any drop's value is."""
    if not values.all():
        return Estimate(0.0, 0.0, 0.0)
    return Estimate(*np.exp(quotient_estimate(np.log(values), np.ones(len(values)))).tolist())


def clustered_percentile_estimate(values: Real, share: float) -> Estimate:
    """A percentile of `values` shaped (drops, users), with NaN for users that a drop lacks.

    The users of a drop are not independent. So the interval is that of the share of users under the estimate, by its
    scatter between drops, taken back through the distribution (Woodruff, J. Am. Stat. Assoc. 47, 1952).
    """
    is_user = ~np.isnan(values)
    pooled = values[is_user]
    value = float(np.quantile(pooled, share))
    if len(values) < 2:
        return Estimate(value)
    under = quotient_estimate(np.sum(values <= value, axis=1), is_user.sum(axis=1))
    # A few drops can show less scatter than independent users would have.
    independent_reach = float(ndtri(1 - _TAIL)) * math.sqrt(share * (1 - share) / len(pooled))
    reach = max(under.high - under.value, independent_reach)
    return Estimate(value, *np.quantile(pooled, np.clip([share - reach, share + reach], 0, 1)).tolist())


def power_ratio_estimate(numerators: Real, denominators: Real) -> Estimate:
    """The level of one mean power over another. Its interval is Student's for the ratio, taken to dB by its slope."""
    ratio = quotient_estimate(numerators, denominators)
    if not ratio.value > 0:
        return Estimate(math.nan)
    level_db = float(to_db(ratio.value))
    reach_db = 10 / math.log(10) * (ratio.high / ratio.value - 1)
    return Estimate(level_db, level_db - reach_db, level_db + reach_db)


def rms_estimate(values: Real) -> Estimate:
    """The root of the mean square, with the roots of that mean's interval."""
    return Estimate(*np.sqrt(quotient_estimate(values**2, np.ones(len(values))).within(0, math.inf)).tolist())
