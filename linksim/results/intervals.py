"""Estimators with 95 % confidence intervals. Drops are i.i.d. clusters, within which anything may be correlated."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from linksim.arrays import Real
from linksim.dsp.units import to_db

_TAIL = 0.025
_MIN_DROPS_FOR_VARIANCE = 10
"""Fewer drops tell little about the variance, so smaller independent units are used if there are any."""


class Estimate(NamedTuple):
    """A point estimate with the limits of its 95 % confidence interval, which are NaN if it has none."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def within(self, lowest: float, highest: float) -> "Estimate":
        """The same with its interval truncated to these bounds, but never past the value, which may lie outside."""
        if math.isnan(self.low):
            return self
        return Estimate(self.value, max(self.low, min(lowest, self.value)), min(self.high, max(highest, self.value)))


class RatioSums(NamedTuple):
    """The sufficient statistics of a ratio: sums over drops of events e, trials n and their products; and max e / n."""

    drops: int = 0
    events: float = 0.0
    trials: float = 0.0
    events_squared: float = 0.0
    products: float = 0.0
    trials_squared: float = 0.0
    highest: float = 0.0

    @classmethod
    def of(cls, events: Real, trials: Real) -> "RatioSums":
        """The sums over these drops."""
        terms = (events, trials, events * events, events * trials, trials * trials)
        highest = float((events / np.maximum(trials, 1)).max())
        return cls._make([len(events), *(float(term.sum()) for term in terms), highest])

    def plus(self, events: float, trials: float) -> "RatioSums":
        """The sums with one more drop."""
        terms = (1, events, trials, events * events, events * trials, trials * trials)
        totals = (total + term for total, term in zip(self, terms))
        return RatioSums._make([*totals, max(self.highest, events / max(trials, 1))])

    @property
    def variance(self) -> float:
        """That of p = sum e / sum n over D drops: D / (D - 1) sum (e - p n)^2 / (sum n)^2 (Cochran, 1977)."""
        ratio = self.events / self.trials
        squared_residuals = self.events_squared - 2 * ratio * self.products + ratio**2 * self.trials_squared
        return max(squared_residuals, 0.0) / self.trials**2 * self.drops / (self.drops - 1)


class EqualWeightSums(NamedTuple):
    """Sums for a mean of the drops' ratios, in which every drop has the same weight, however many trials it had.

    A faded drop makes fewer first attempts, and an adaptive one sends fewer bits, so pooling would hide bad drops.
    """

    of_ratios: RatioSums = RatioSums()
    pooled: RatioSums = RatioSums()

    @classmethod
    def of(cls, events: Real, trials: Real) -> "EqualWeightSums":
        """The sums over those drops that had any trials."""
        if not (counted := trials > 0).any():
            return cls()
        events = events[counted]
        trials = trials[counted]
        return cls(RatioSums.of(events / trials, np.ones(len(events))), RatioSums.of(events, trials))

    def plus(self, events: float, trials: float) -> "EqualWeightSums":
        """The sums with one more drop, if it had any trials."""
        if not trials:
            return self
        return EqualWeightSums(self.of_ratios.plus(events / trials, 1), self.pooled.plus(events, trials))

    def equally_weighted(self) -> RatioSums:
        """The sums as if every drop had had the mean number of trials."""
        drops = self.pooled.drops
        ratios = self.of_ratios
        pooled = self.pooled
        if drops * pooled.trials_squared == pooled.trials**2:
            return pooled
        mean = pooled.trials / drops
        squared = (mean**2 * total for total in (ratios.events_squared, ratios.events, drops))
        return RatioSums._make([drops, mean * ratios.events, pooled.trials, *squared, ratios.highest])


def quotient_estimate(numerators: Real, denominators: Real) -> Estimate:
    """The ratio estimator sum y / sum x. With denominators of 1 it is the sample mean, with Student's t interval."""
    return summed_quotients_estimate(numerators[None], denominators[None])


def mean_estimate(values: Real) -> Estimate:
    """The sample mean, with Student's t interval."""
    return quotient_estimate(values, np.ones(len(values)))


def summed_quotients_estimate(numerators: Real, denominators: Real) -> Estimate:
    """The sum over rows of the ratio estimators R = sum y / sum x. The D columns are drops.

    By the delta method its variance is D / (D - 1) sum u^2, where a drop's u is (y - R x) / sum x, summed over the
    rows (Cochran, Sampling Techniques, 1977, ch. 6). The interval is Student's t with D - 1 degrees of freedom.
    """
    totals = denominators.sum(axis=1, keepdims=True)
    if not totals.all():
        return Estimate(math.nan)
    quotients = numerators.sum(axis=1, keepdims=True) / totals
    value = float(quotients.sum())
    drops = numerators.shape[1]
    if drops < 2:
        return Estimate(value)
    influences = np.sum((numerators - quotients * denominators) / totals, axis=0)
    standard_error = math.sqrt(influences @ influences * drops / (drops - 1))
    half_width = float(stdtrit(drops - 1, 1 - _TAIL)) * standard_error
    return Estimate(value, value - half_width, value + half_width)


def _clopper_pearson(sums: RatioSums, size: float, *, effective: bool) -> tuple[float, float]:
    """For `size` trials, or for the effective sample size p (1 - p) / variance (z / t)^2 (Korn and Graubard, 1998)."""
    ratio = sums.events / sums.trials
    if effective and sums.variance > 0 and ratio < 1:
        widening = (stdtrit(sums.drops - 1, 1 - _TAIL) / ndtri(1 - _TAIL)) ** 2
        size = min(ratio * (1 - ratio) / sums.variance / widening, sums.trials)
    hits = ratio * size
    high = 1.0 if ratio >= 1 else float(betaincinv(hits + 1, size - hits, 1 - _TAIL))
    return min(float(betaincinv(hits, size - hits + 1, _TAIL)), ratio), max(high, ratio)


def proportion_estimate(sums: RatioSums, independent_trials: float, worst: float = 1.0) -> Estimate:
    """A binomial proportion with its Clopper-Pearson interval (Biometrika 26, 1934), allowing for clustering.

    `independent_trials` counts what is surely independent: bits, blocks or only drops. With no events it gives the
    one-sided bound 1 - 0.05^(1 / trials), the rule of three, times the `worst` ratio that a cluster can have.
    """
    if not sums.trials:
        return Estimate(math.nan)
    ratio = sums.events / sums.trials
    clustered = independent_trials < sums.trials
    if ratio == 0:
        return Estimate(0.0, 0.0, -(worst if clustered else 1.0) * math.expm1(math.log(2 * _TAIL) / independent_trials))
    by_drop = independent_trials <= sums.drops
    min_drops = 2 if by_drop else _MIN_DROPS_FOR_VARIANCE
    low, high = _clopper_pearson(sums, independent_trials, effective=sums.drops >= min_drops)
    if by_drop and clustered and sums.drops > 1 and sums.highest < worst:
        # Rare deep fades make most errors, and a sample that missed them underestimates the variance. So the upper end
        # allows for one more drop, halfway in decibels from the worst one seen to the worst possible.
        trials = sums.trials / sums.drops
        with_deep_fade = sums.plus(math.sqrt(sums.highest * worst) * trials, trials)
        high = max(high, _clopper_pearson(with_deep_fade, with_deep_fade.drops, effective=True)[1])
    return Estimate(ratio, low, high)


def percentile(counts: Real, edges: Real, share: float) -> float:
    """The `share` quantile of a histogram with geometric bins, interpolated on a log scale within its bin."""
    if not (total := counts.sum()):
        return math.nan
    cumulative = np.cumsum(counts)
    index = int(np.searchsorted(cumulative, share * total))
    within = 1 - (cumulative[index] - share * total) / counts[index]
    return float(edges[index] * (edges[index + 1] / edges[index]) ** within)


def geometric_mean_estimate(values: Real) -> Estimate:
    """exp(mean ln x) over drops, with Student's t interval for the mean. It is 0 if any drop's value is."""
    if not values.all():
        return Estimate(0.0, 0.0, 0.0)
    return Estimate(*np.exp(mean_estimate(np.log(values))).tolist())


def clustered_percentile_estimate(values: Real, share: float) -> Estimate:
    """A percentile of `values` shaped (drops, users), with NaN for users that a drop lacks.

    The users of a drop are not independent. So the interval is Woodruff's (J. Am. Stat. Assoc. 47, 1952): that of the
    share of users under the estimate, from its variance between drops, taken through the inverse empirical CDF.
    """
    is_user = ~np.isnan(values)
    pooled = values[is_user]
    value = float(np.quantile(pooled, share))
    if len(values) < 2:
        return Estimate(value)
    under = quotient_estimate(np.sum(values <= value, axis=1), is_user.sum(axis=1))
    # A few drops can show less variance than independent users would have.
    binomial_half_width = float(ndtri(1 - _TAIL)) * math.sqrt(share * (1 - share) / len(pooled))
    half_width = max(under.high - under.value, binomial_half_width)
    return Estimate(value, *np.quantile(pooled, np.clip([share - half_width, share + half_width], 0, 1)).tolist())


def power_ratio_estimate(numerators: Real, denominators: Real) -> Estimate:
    """10 log10 R of the ratio estimator R. By the delta method, its half-width is 10 / ln 10 times R's over R."""
    ratio = quotient_estimate(numerators, denominators)
    if not ratio.value > 0:
        return Estimate(math.nan)
    level_db = float(to_db(ratio.value))
    half_width_db = 10 / math.log(10) * (ratio.high / ratio.value - 1)
    return Estimate(level_db, level_db - half_width_db, level_db + half_width_db)


def rms_estimate(values: Real) -> Estimate:
    """The root of the mean square, with the roots of that mean's interval."""
    return Estimate(*np.sqrt(mean_estimate(values**2).within(0, math.inf)).tolist())
