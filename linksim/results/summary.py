"""From batches of drops to an archive's contents."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from linksim.archive.contents import ArchiveContents, Origin, Variable, units_of
from linksim.arrays import Real
from linksim.plan.point_plan import Plan
from linksim.prediction.limits import link_limit
from linksim.prediction.radar_limit import sensing_limit
from linksim.results.batch import Batch, full_sizes
from linksim.results.busy_rates import too_few_measured, with_busy_rates
from linksim.results.catalogue import RESULTS, STORED, Kind, Result
from linksim.results.echo_levels import echo_powers, loss_estimate, snr_estimate
from linksim.results.independence import independent_trials
from linksim.results.intervals import (
    AlikeSums,
    Estimate,
    RatioSums,
    clustered_percentile_estimate,
    geometric_mean_estimate,
    percentile,
    proportion_estimate,
    quotient_estimate,
    rms_estimate,
)
from linksim.results.levels import has_mean_of_db, margin_estimate, mean_power_estimate
from linksim.results.lost_links import LEAST_HALF_DUPLEX_BPS_HZ, MOST_KEPT_BY_WEAK_LINK, WEAK_UNDER_BPS_HZ, lost_by_drop
from linksim.results.possible_values import possible_range
from linksim.results.releases import Release, as_combined_by, release_of, uplink_limit_by_noise_rises
from linksim.results.same_traffic import (
    bounded_gains_by_drop,
    bounded_same_traffic_gain,
    same_traffic_gain,
    same_traffic_gains_by_drop,
)
from linksim.results.semi_analytic_validity import semi_analytic_validity
from linksim.scenario.study import Study
from linksim.simulation.mac.traffic import LATENCY_EDGES_S

_WITHOUT_INTERVALS = ("total", "constant", "percentile", "histogram", "lost link")
_COMPARING = ("same traffic", "rate quotient", "geometric mean", "lost share", "lost link")
"""The kinds that judge full duplex, and so must not count the frames in which one direction was idle."""
_DERIVED: dict[Kind, Kind] = {"sum": "mean", "lost share": "share"}
"""The kinds that `_derived_tables` works out, and how each is then combined."""
_MOST_UNRESOLVED = 0.02
"""A mean SINR would be too high if it left out more than this share of drops, for being too weak to resolve."""


_OWN_ESTIMATES: dict[str, Callable[..., Estimate]] = {
    "geometric mean": geometric_mean_estimate,
    "power mean": snr_estimate,
    "power quotient": loss_estimate,
    "rms": rms_estimate,
    "margin": margin_estimate,
}
"""By the kind of result, what makes an estimate of its parts."""


def _reported(batches: list[Batch], counted: list[int]) -> dict[str, np.ndarray]:
    """How many values of each result the counted drops gave, shaped (points, drops)."""
    names = sorted({name for batch in batches for name in batch.sizes})
    reported = {name: np.zeros((len(counted), max(counted)), np.uint16) for name in names}
    limits = np.array(counted)
    for batch in batches:
        kept = batch.drops < limits[batch.points]
        for name, sizes in batch.sizes.items():
            reported[name][batch.points[kept], batch.drops[kept]] = sizes[kept]
    return {name: sizes for name, sizes in reported.items() if sizes.any()}


def _tables(batches: list[Batch], counted: list[int], reported: dict[str, np.ndarray]) -> dict[str, Real]:
    """Each stored result, shaped (points, drops, values)."""
    tables = {name: np.full((*sizes.shape, sizes.max()), np.nan) for name, sizes in reported.items() if name in STORED}
    limits = np.array(counted)
    for batch in batches:
        kept = batch.drops < limits[batch.points]
        for name in batch.columns.keys() & tables.keys():
            column = batch.columns[name][kept, : tables[name].shape[2]]
            tables[name][batch.points[kept], batch.drops[kept], : column.shape[1]] = column
    for name in [name for name in tables if RESULTS[name].when_absent == "zero"]:
        # A point that lacks the link or the radar has no costs for it.
        owner = name.partition("_")[0]
        owned = tables["predicted_echo_snr_db" if owner == "sensing" else f"predicted_rate_{owner}_bps_hz"]
        # Nor has a drop that leaves no echo.
        has_link = np.isfinite(owned) if "_cost_" in name else ~np.isnan(owned)
        tables[name][has_link & np.isnan(tables[name])] = 0
    return tables


def _is_undefined(result: Result, values: Real, denominators: Real, release: Release) -> bool:
    """Whether it would be a ratio of two dead rates, or a mean of dB with a floor in it."""
    if result.kind == "rate quotient":
        return bool(denominators.mean() < LEAST_HALF_DUPLEX_BPS_HZ)
    return release.averages_powers and units_of(result.name) == "dB" and not has_mean_of_db(values)


def _bounded_sum_rate_gain(gain: Estimate, half_duplex_bps_hz: Real) -> Estimate:
    """A ratio of two weak rates can lie far over 2 by chance alone."""
    if half_duplex_bps_hz.mean() < WEAK_UNDER_BPS_HZ and gain.value > 2 * MOST_KEPT_BY_WEAK_LINK:
        return Estimate(*(end - gain.value + 2 for end in gain)).within(0, 2)
    return gain


def _estimate_of_links(result: Result, plan: Plan, rates: Real, release: Release) -> Estimate:
    """The results that turn on whether a link's mean rate is that of a lost link."""
    if result.kind == "lost link":
        return Estimate(float(lost_by_drop(plan, result.name.rpartition("_")[2], rates.mean(axis=1))[0]))
    if release.knows_lost_links:
        return bounded_same_traffic_gain(plan, rates)
    return same_traffic_gain(plan, rates).within(*possible_range(result.name, plan))


def _estimate(
    result: Result, plan: Plan, parts: list[Real], present: np.ndarray, blocks: float, release: Release
) -> Estimate:
    """`parts` hold one point's drops, of which those that are `present` count."""
    values = parts[0][present]
    if not len(values):
        return Estimate(math.nan)
    if result.kind == "percentile":
        return Estimate(percentile(values.sum(axis=0), LATENCY_EDGES_S, result.level))
    if result.kind in _OWN_ESTIMATES:
        return _OWN_ESTIMATES[result.kind](*(part[present] for part in parts))
    if result.kind in ("total", "constant"):
        return Estimate(float(values.sum() if result.kind == "total" else values[0]))
    if result.kind in ("same traffic", "lost link"):
        return _estimate_of_links(result, plan, np.array(parts)[:, present], release)
    if result.kind == "level":
        return mean_power_estimate(values).within(*possible_range(result.name, plan))
    denominators = parts[1][present] if result.parts else np.ones(len(values))
    if _is_undefined(result, values, denominators, release):
        return Estimate(math.nan)
    if result.kind in ("mean", "quotient", "rate quotient"):
        estimate = quotient_estimate(values, denominators)
        if result.kind == "rate quotient":
            estimate = _bounded_sum_rate_gain(estimate, denominators)
        return estimate.within(*possible_range(result.name, plan)) if release.cuts_intervals else estimate
    is_pooled = result.pooled or not release.weighs_drops_alike
    sums = RatioSums.of(values, denominators) if is_pooled else AlikeSums.of(values, denominators).evened()
    return proportion_estimate(sums, independent_trials(plan, result.name, sums, blocks), result.level)


def _estimate_over_users(result: Result, plan: Plan, by_user: Real) -> Estimate:
    """`by_user` holds one point's values, shaped (drops, users)."""
    by_user = by_user[~np.isnan(by_user).all(axis=1)]
    if not len(by_user):
        return Estimate(math.nan)
    if result.kind == "user percentile":
        return clustered_percentile_estimate(by_user, result.level)
    mean = quotient_estimate(np.nansum(by_user, axis=1), np.sum(~np.isnan(by_user), axis=1))
    return mean.within(*possible_range(result.name, plan))


def _summarise(result: Result, plans: list[Plan], tables: dict[str, Real], release: Release) -> Real:
    """Shaped (value, low and high; points; values)."""
    names = result.parts or (result.name,)
    is_echo = result.kind in ("power mean", "power quotient")
    parts = [echo_powers(name, tables) if is_echo else tables[name] for name in names]
    if result.kind in ("users", "user percentile"):
        over_users = [_estimate_over_users(result, plan, by_user) for plan, by_user in zip(plans, parts[0])]
        return np.array(over_users).T[:, :, None]
    if result.parts and result.name in tables:
        # The drop gave its own ratio, which weighs its streams fairly. Rounding must not change a plain count.
        weighted = np.nan_to_num(tables[result.name]) * parts[1]
        parts[0] = np.where(np.isclose(weighted, parts[0], rtol=1e-12), parts[0], weighted)
    blocks = np.nansum(tables.get(result.name.replace("ber_", "blocks_", 1), parts[0]), axis=(1, 2))
    columns: Sequence[int | slice] = [slice(None)] if result.kind == "percentile" else range(parts[0].shape[2])
    present = ~np.isnan(sum(parts))
    estimates = [
        [
            _estimate(
                result, plan, [part[point, :, column] for part in parts], present[point, :, at], blocks[point], release
            )
            for at, column in enumerate(columns)
        ]
        for point, plan in enumerate(plans)
    ]
    summary = np.array(estimates).transpose(2, 0, 1)
    if not release.allows_for_unbiased_estimates:
        return summary
    if result.name.startswith("sinr_"):
        used = ~np.isnan(tables[result.name.replace("sinr_", "evm_")])
        summary[:, np.sum(used & np.isnan(parts[0]), axis=1) > _MOST_UNRESOLVED * used.sum(axis=1)] = np.nan
    # One drop's unbiased rate may be a little under zero, which a mean rate cannot be.
    return np.maximum(summary, 0) if result.name.startswith(("measured_rate_", "semi_analytic_ber_")) else summary


def _lost_by_drop(result: Result, plans: list[Plan], tables: dict[str, Real]) -> Real:
    way = result.name.rpartition("_")[2]
    return np.array([lost_by_drop(plan, way, rates) for plan, rates in zip(plans, tables[result.parts[0]])])


def _percentile_of_present(values: Real, share: float) -> float:
    present = values[~np.isnan(values)]
    return float(np.quantile(present, share)) if len(present) else math.nan


def _by_drop(result: Result, plans: list[Plan], tables: dict[str, Real], release: Release) -> Real:
    if result.kind == "same traffic":
        rates = np.array([tables[name] for name in result.parts])
        gains = bounded_gains_by_drop if release.knows_lost_links else same_traffic_gains_by_drop
        return np.array([gains(plan, rates[:, point]) for point, plan in enumerate(plans)])
    if result.kind == "lost link":
        return _lost_by_drop(result, plans, tables)
    if result.kind == "percentile":
        return np.apply_along_axis(
            lambda counts: [percentile(np.nan_to_num(counts), LATENCY_EDGES_S, result.level)],
            2,
            tables[result.parts[0]],
        )
    if result.kind == "user percentile":
        by_user = tables[result.parts[0]]
        return np.apply_along_axis(lambda values: [_percentile_of_present(values, result.level)], 2, by_user)
    if result.kind == "power quotient":
        references_db, levels_db = (tables[name] for name in result.parts)
        return references_db - np.where(np.isfinite(levels_db), levels_db, np.nan)
    if result.name not in tables:
        numerators, denominators = (tables[name] for name in result.parts)
        is_dead = denominators < LEAST_HALF_DUPLEX_BPS_HZ if result.kind == "rate quotient" else denominators == 0
        return numerators / np.where(is_dead, np.nan, denominators)
    return tables[result.name]


def _derived_tables(plans: list[Plan], tables: dict[str, Real], release: Release) -> dict[str, Real]:
    """The results that follow from others in each drop, and are then combined as if the drop had reported them."""
    derived = {}
    for name, result in RESULTS.items():
        if name in release.lacks or not all(part in tables for part in result.parts):
            continue
        if result.kind == "sum":
            derived[name] = np.sum([tables[part] for part in result.parts], axis=0)
        elif result.kind == "lost share":
            derived[name] = _lost_by_drop(result, plans, with_busy_rates(plans, tables))
    return derived


def _limits(
    summary: dict[str, Variable], plans: list[Plan], shape: tuple[int, ...], release: Release
) -> dict[str, Variable]:
    means = {name: variable.values.reshape(-1) for name, variable in summary.items() if not variable.extra_axes}
    points = [{name: values[number] for name, values in means.items()} for number in range(math.prod(shape))]
    limits = {}
    for way in ("dl", "ul"):
        clipped = f"{way}_adc_clipped_fraction" if f"{way}_adc_clipped_fraction" in means else "adc_clipped_fraction"
        if way == "ul" and not release.has_costs:
            words = list(map(uplink_limit_by_noise_rises, points))
        else:
            words = [link_limit(way, point, point.get(clipped, 0.0)) for point in points]
        if any(words):
            limits[f"{way}_limit"] = Variable(np.reshape(words, shape), (), "1", f"What limits the {way.upper()} most")
        words = [
            semi_analytic_validity(way, point, point.get(clipped, 0.0), plan.scenario.sized_waveform)
            for point, plan in zip(points, plans)
        ]
        if any(words):
            limits[f"semi_analytic_validity_{way}"] = Variable(
                np.reshape(words, shape), (), "1", "Whether it can be trusted"
            )
    if any(words := list(map(sensing_limit, points))):
        limits["sensing_limit"] = Variable(np.reshape(words, shape), (), "1", "What costs the first target's echo most")
    return limits


def _variable(result: Result, shape: tuple[int, ...], values: Real, leading: tuple[str, ...] = ()) -> Variable:
    """`values` with their axis of points replaced by the sweep's `shape`."""
    values = values.reshape(*shape, *values.shape[1:])
    if result.axis:
        return Variable(values, (*leading, result.axis), units_of(result.name), result.description)
    return Variable(values[..., 0], leading, units_of(result.name), result.description)


def _summary_variables(result: Result, shape: tuple[int, ...], estimates: Real) -> dict[str, Variable]:
    """A result, and both limits of its interval if it has one."""
    value, low, high = estimates
    if result.kind == "users":
        # Drops hold each user's value, and the summary holds their mean.
        result = result._replace(axis=None)
    is_count = result.kind == "total" and units_of(result.name) == "1" and not np.isnan(value).any()
    variables = {result.name: _variable(result, shape, value.astype(np.int64) if is_count else value)}
    if result.kind not in _WITHOUT_INTERVALS:
        for end, values in (("low", low), ("high", high)):
            description = f"The {end} end of the 95 % interval"
            variables[f"{result.name}_ci_{end}"] = _variable(result, shape, values)._replace(description=description)
    return variables


def _results(
    plans: list[Plan], tables: dict[str, Real], release: Release
) -> Iterator[tuple[Result, Real, Real | None]]:
    """Each result that the study has, with its value in each drop, and its estimates unless it is a histogram."""
    busy_tables = with_busy_rates(plans, tables)
    for name, listed in RESULTS.items():
        result = as_combined_by(release, listed)
        if result.kind in _DERIVED:
            result = result._replace(kind=_DERIVED[result.kind], parts=())
        if name in release.lacks or not all(part in tables for part in result.parts or (name,)):
            continue
        compares = listed.kind in _COMPARING and release.knows_idle_frames
        own_tables = busy_tables if compares else tables
        by_drop = _by_drop(result, plans, own_tables, release)
        may_be_undefined = result.when_absent == "undefined" and release.allows_for_unbiased_estimates
        is_gain = result.kind == "rate quotient" or (compares and result.kind == "same traffic")
        if not (may_be_undefined or is_gain) and np.isnan(by_drop).all():
            continue
        estimates = None if result.kind == "histogram" else _summarise(result, plans, own_tables, release)
        if compares and estimates is not None:
            parts = [own_tables[part] for part in result.parts or (name,)]
            estimates[:, too_few_measured(plans, tables, parts)] = np.nan
        yield result, by_drop, estimates


def assemble(
    origin: Origin,
    study: Study,
    plans: list[Plan],
    batches: list[Batch],
    counted: list[int],
    failures: Sequence[str] = (),
) -> ArchiveContents:
    """An archive's contents, from each point's first `counted` drops."""
    release = release_of(origin.version)
    reported = _reported(batches, counted)
    tables = _tables(batches, counted, reported)
    tables |= _derived_tables(plans, tables, release)
    summary = {"drops_run": Variable(np.reshape(counted, study.shape), (), "1", "Drops behind the results")}
    drops = {}
    for result, by_drop, estimates in _results(plans, tables, release):
        drops[result.name] = _variable(result, study.shape, by_drop, ("drop",))
        if estimates is not None:
            summary |= _summary_variables(result, study.shape, estimates)
    summary |= _limits(summary, plans, study.shape, release)

    details = {point: arrays for batch in batches for point, arrays in batch.details.items()}
    coordinates = {"latency_s": np.sqrt(LATENCY_EDGES_S[1:] * LATENCY_EDGES_S[:-1])}
    return ArchiveContents(origin, study.axes, summary, drops, details, coordinates, tuple(failures), reported)


def as_batch(contents: ArchiveContents) -> Batch:
    """A finished archive's drops, to go on from."""
    counted = contents.summary["drops_run"].values.reshape(-1)
    points, drops = np.nonzero(np.arange(counted.max()) < counted[:, None])
    # A release that pooled its drops worked their ratios out afterwards, so its unfinished drops have none.
    stores_ratios = release_of(contents.origin.version).weighs_drops_alike
    columns = {
        name: variable.values.reshape(len(counted), counted.max(), -1)[points, drops]
        for name, variable in contents.drops.items()
        if name in STORED and (stores_ratios or not RESULTS[name].parts)
    }
    sizes = {name: counts[points, drops] for name, counts in contents.reported.items()} or full_sizes(columns)
    return Batch(points, drops, columns, sizes, contents.details)
