"""From batches of drops to an archive's contents: each result per drop, and its estimate per point."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from linksim.archive.contents import ArchiveContents, Origin, Variable, units_of
from linksim.arrays import Real
from linksim.plan.point_plan import Plan
from linksim.prediction.limits import link_limit
from linksim.prediction.radar_limit import sensing_limit
from linksim.results import levels
from linksim.results.batch import Batch, full_sizes
from linksim.results.busy_rates import too_few_measured, with_busy_rates
from linksim.results.catalogue import RESULTS, STORED, Kind, Result
from linksim.results.independence import independent_trials
from linksim.results.intervals import (
    EqualWeightSums,
    Estimate,
    RatioSums,
    clustered_percentile_estimate,
    geometric_mean_estimate,
    percentile,
    proportion_estimate,
    quotient_estimate,
    rms_estimate,
)
from linksim.results.lost_links import MIN_HALF_DUPLEX_BPS_HZ, LostLinks, excess_ratio
from linksim.results.possible_values import possible_range
from linksim.results.same_traffic import bounded_gains_by_drop, bounded_same_traffic_gain
from linksim.results.semi_analytic_validity import semi_analytic_validity
from linksim.scenario.study import Study
from linksim.simulation.evaluation.drop import has_idle_frames
from linksim.simulation.mac.traffic import LATENCY_EDGES_S

Tables = dict[str, Real]
"""Results by name, each shaped (points, drops, values)."""
_WITHOUT_INTERVALS = ("total", "constant", "percentile", "histogram", "lost link")
_DERIVED: dict[Kind, Kind] = {"sum": "mean", "lost share": "share"}
"""The kinds that `_derived_tables` works out, and how each is then combined."""
_MAX_GAIN = 2.0
_MAX_UNRESOLVED_FRACTION = 0.02
"""A mean SINR would be biased upwards if it left out more of the drops, for being too weak to resolve."""
_ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    "geometric mean": geometric_mean_estimate,
    "power mean": levels.snr_estimate,
    "power quotient": levels.loss_estimate,
    "rms": rms_estimate,
    "margin": levels.margin_estimate,
}
"""The estimator of each kind of result that needs nothing but its parts."""


def _reported(batches: list[Batch], counted: list[int]) -> dict[str, np.ndarray]:
    """How many values of each result the counted drops gave, shaped (points, drops)."""
    names = sorted({name for batch in batches for name in batch.sizes})
    reported = {name: np.zeros((len(counted), max(counted)), np.uint16) for name in names}
    limits = np.array(counted)
    for batch in batches:
        is_counted = batch.drops < limits[batch.points]
        for name, sizes in batch.sizes.items():
            reported[name][batch.points[is_counted], batch.drops[is_counted]] = sizes[is_counted]
    return {name: sizes for name, sizes in reported.items() if sizes.any()}


def _tables(batches: list[Batch], counted: list[int], reported: dict[str, np.ndarray]) -> Tables:
    tables = {name: np.full((*sizes.shape, sizes.max()), np.nan) for name, sizes in reported.items() if name in STORED}
    limits = np.array(counted)
    for batch in batches:
        is_counted = batch.drops < limits[batch.points]
        for name in batch.columns.keys() & tables.keys():
            column = batch.columns[name][is_counted, : tables[name].shape[2]]
            tables[name][batch.points[is_counted], batch.drops[is_counted], : column.shape[1]] = column
    for name in [name for name in tables if RESULTS[name].when_absent == "zero"]:
        # A point that lacks the link or the radar has no costs for it.
        owner = name.partition("_")[0]
        owners_result = tables["predicted_echo_snr_db" if owner == "sensing" else f"predicted_rate_{owner}_bps_hz"]
        # Nor has a drop that leaves no echo.
        has_link = np.isfinite(owners_result) if "_cost_" in name else ~np.isnan(owners_result)
        tables[name][has_link & np.isnan(tables[name])] = 0
    return tables


def _estimate_over_users(result: Result, bounds: tuple[float, float], by_user: Real) -> Estimate:
    """`by_user` holds one point's values, shaped (drops, users)."""
    by_user = by_user[~np.isnan(by_user).all(axis=1)]
    if not len(by_user):
        return Estimate(math.nan)
    if result.kind == "user percentile":
        return clustered_percentile_estimate(by_user, result.level)
    mean = quotient_estimate(np.nansum(by_user, axis=1), np.sum(~np.isnan(by_user), axis=1))
    return mean.within(*bounds)


def _percentile_of_present(values: Real, share: float) -> float:
    present = values[~np.isnan(values)]
    return float(np.quantile(present, share)) if len(present) else math.nan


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


class Summariser:
    """The rules by which the drops of each point, whose plan is in `plans`, are combined into its results."""

    catalogue: Mapping[str, Result] = RESULTS
    busy_kinds: tuple[Kind, ...] = ("same traffic", "rate quotient", "geometric mean", "lost share", "lost link")
    """The kinds that judge full duplex, and so must not count the frames in which one direction was idle."""
    same_traffic_gain = staticmethod(bounded_same_traffic_gain)
    """R_dl / C_dl + R_ul / C_ul of the mean rates."""
    same_traffic_gains_by_drop = staticmethod(bounded_gains_by_drop)
    """The same in each drop alone."""
    limit = staticmethod(link_limit)
    """The cause that limits a link most."""

    def __init__(self, plans: list[Plan]) -> None:
        self._plans = plans
        self._lost = [LostLinks.of(plan.scenario, plan.links) for plan in plans]
        self._may_idle = np.array(list(map(has_idle_frames, plans)))

    def mean_or_ratio(self, result: Result, bounds: tuple[float, float], values: Real, denominators: Real) -> Estimate:
        """The ratio estimator. It is undefined for two lost links, and for a mean of dB with a floor in it."""
        is_gain = result.kind == "rate quotient"
        if is_gain and denominators.mean() < MIN_HALF_DUPLEX_BPS_HZ:
            return Estimate(math.nan)
        if units_of(result.name) == "dB" and not levels.has_mean_of_db(values):
            return Estimate(math.nan)
        estimate = quotient_estimate(values, denominators)
        if is_gain and (excess := float(excess_ratio(values.mean(), denominators.mean(), _MAX_GAIN))):
            return Estimate(*(end - excess for end in estimate)).within(0, _MAX_GAIN)
        return estimate.within(*bounds)

    def censored(self, name: str, estimates: Real, tables: Tables) -> Real:
        """The `estimates` without what unbiased meters can leave: a mean of too few resolved SINRs, or one under 0."""
        if name.startswith("sinr_"):
            used = ~np.isnan(tables[name.replace("sinr_", "evm_")])
            unresolved = np.sum(used & np.isnan(tables[name]), axis=1)
            return np.where(unresolved > _MAX_UNRESOLVED_FRACTION * used.sum(axis=1), np.nan, estimates)
        return np.maximum(estimates, 0) if name.startswith(("measured_rate_", "semi_analytic_ber_")) else estimates

    def _estimate(self, result: Result, point: int, parts: list[Real], blocks: float) -> Estimate:
        """`parts` hold the drops of one point that have all of them."""
        plan = self._plans[point]
        lost = self._lost[point]
        bounds = possible_range(result.name, plan.links)
        values = parts[0]
        if not len(values):
            return Estimate(math.nan)
        if result.kind == "percentile":
            return Estimate(percentile(values.sum(axis=0), LATENCY_EDGES_S, result.level))
        if result.kind in _ESTIMATORS:
            return _ESTIMATORS[result.kind](*parts)
        if result.kind in ("total", "constant"):
            return Estimate(float(values.sum() if result.kind == "total" else values[0]))
        if result.kind == "same traffic":
            return self.same_traffic_gain(lost, np.array(parts))
        if result.kind == "lost link":
            return Estimate(float(lost.indicator(result.name.rpartition("_")[2], values.mean())))
        if result.kind == "level":
            return levels.mean_power_estimate(values).within(*bounds)
        denominators = parts[1] if result.parts else np.ones(len(values))
        if result.kind in ("mean", "quotient", "rate quotient"):
            return self.mean_or_ratio(result, bounds, values, denominators)
        if result.pooled:
            sums = RatioSums.of(values, denominators)
        else:
            sums = EqualWeightSums.of(values, denominators).equally_weighted()
        trials = independent_trials(result.name, sums, blocks, plan.downlink, fades=plan.fades)
        return proportion_estimate(sums, trials, result.level)

    def _estimates(self, result: Result, tables: Tables) -> Real:
        """Shaped (value, low and high; points; values)."""
        names = result.parts or (result.name,)
        is_echo = result.kind in ("power mean", "power quotient")
        parts = [levels.echo_powers(name, tables) if is_echo else tables[name] for name in names]
        if result.kind in ("users", "user percentile"):
            bounds = (possible_range(result.name, plan.links) for plan in self._plans)
            over_users = [_estimate_over_users(result, *point) for point in zip(bounds, parts[0])]
            return np.array(over_users).T[:, :, None]
        if result.parts and result.name in tables:
            # The drop gave its own ratio, which weighs its streams fairly. Rounding must not change a plain count.
            weighted = np.nan_to_num(tables[result.name]) * parts[1]
            parts[0] = np.where(np.isclose(weighted, parts[0], rtol=1e-12), parts[0], weighted)
        blocks = np.nansum(tables.get(result.name.replace("ber_", "blocks_", 1), parts[0]), axis=(1, 2))
        columns: Sequence[int | slice] = [slice(None)] if result.kind == "percentile" else range(parts[0].shape[2])
        present = ~np.isnan(sum(parts))
        estimates = np.empty((3, len(self._plans), len(columns)))
        for point in range(len(self._plans)):
            for index, column in enumerate(columns):
                drops = [part[point, :, column][present[point, :, index]] for part in parts]
                estimates[:, point, index] = self._estimate(result, point, drops, blocks[point])
        return self.censored(result.name, estimates, tables)

    def _by_drop(self, result: Result, tables: Tables) -> Real:
        parts = [tables[name] for name in result.parts]
        if result.kind == "same traffic":
            rates = np.stack(parts, axis=1)
            return np.array(list(map(self.same_traffic_gains_by_drop, self._lost, rates)))
        if result.kind in ("lost link", "lost share"):
            link = result.name.rpartition("_")[2]
            return np.array([lost.indicator(link, rates) for lost, rates in zip(self._lost, parts[0])])
        if result.kind == "percentile":
            counts = np.nan_to_num(parts[0])
            return np.apply_along_axis(percentile, 2, counts, LATENCY_EDGES_S, result.level)[..., None]
        if result.kind == "user percentile":
            return np.apply_along_axis(_percentile_of_present, 2, parts[0], result.level)[..., None]
        if result.kind == "power quotient":
            references_db, levels_db = parts
            return references_db - np.where(np.isfinite(levels_db), levels_db, np.nan)
        if result.name not in tables:
            numerators, denominators = parts
            is_lost = denominators < MIN_HALF_DUPLEX_BPS_HZ if result.kind == "rate quotient" else denominators == 0
            return numerators / np.where(is_lost, np.nan, denominators)
        return tables[result.name]

    def _derived_tables(self, tables: Tables) -> Tables:
        """The results that follow from others in each drop, and are combined as if the drop had reported them."""
        derived = {}
        for name, result in self.catalogue.items():
            if not all(part in tables for part in result.parts):
                continue
            if result.kind == "sum":
                derived[name] = np.sum([tables[part] for part in result.parts], axis=0)
            elif result.kind == "lost share":
                derived[name] = self._by_drop(result, with_busy_rates(tables, self._may_idle))
        return derived

    def _results(self, tables: Tables) -> Iterator[tuple[Result, Real, Real | None]]:
        """Each result that the study has, with its value in each drop, and its estimates unless it is a histogram."""
        busy_tables = with_busy_rates(tables, self._may_idle)
        for name, listed in self.catalogue.items():
            result = listed._replace(kind=_DERIVED[listed.kind], parts=()) if listed.kind in _DERIVED else listed
            parts = result.parts or (name,)
            if not all(part in tables for part in parts):
                continue
            needs_busy = listed.kind in self.busy_kinds
            sources = busy_tables if needs_busy else tables
            by_drop = self._by_drop(result, sources)
            is_gain = needs_busy and result.kind in ("rate quotient", "same traffic")
            if not (result.when_absent == "undefined" or is_gain) and np.isnan(by_drop).all():
                continue
            estimates = None if result.kind == "histogram" else self._estimates(result, sources)
            if needs_busy and estimates is not None:
                estimates[:, too_few_measured(tables, self._may_idle, [sources[part] for part in parts])] = np.nan
            yield result, by_drop, estimates

    def _diagnoses(self, summary: dict[str, Variable]) -> Iterator[tuple[str, str, list[str]]]:
        """The results that are words: the name, the description and each point's word."""
        means = {name: variable.values.reshape(-1) for name, variable in summary.items() if not variable.extra_axes}
        points = [{name: values[number] for name, values in means.items()} for number in range(len(self._plans))]
        for link in ("dl", "ul"):
            meter = (
                f"{link}_adc_clipped_fraction" if f"{link}_adc_clipped_fraction" in means else "adc_clipped_fraction"
            )
            limits = [self.limit(link, point, point.get(meter, 0.0)) for point in points]
            yield f"{link}_limit", f"What limits the {link.upper()} most", limits
            validities = [
                semi_analytic_validity(link, point, point.get(meter, 0.0), plan.scenario.sized_waveform)
                for point, plan in zip(points, self._plans)
            ]
            yield f"semi_analytic_validity_{link}", "Whether it can be trusted", validities
        yield "sensing_limit", "What costs the first target's echo most", list(map(sensing_limit, points))

    def assemble(
        self, origin: Origin, study: Study, batches: list[Batch], counted: list[int], failures: Sequence[str] = ()
    ) -> ArchiveContents:
        """An archive's contents, from each point's first `counted` drops."""
        reported = _reported(batches, counted)
        tables = _tables(batches, counted, reported)
        tables |= self._derived_tables(tables)
        summary = {"drops_run": Variable(np.reshape(counted, study.shape), (), "1", "Drops behind the results")}
        drops = {}
        for result, by_drop, estimates in self._results(tables):
            drops[result.name] = _variable(result, study.shape, by_drop, ("drop",))
            if estimates is not None:
                summary |= _summary_variables(result, study.shape, estimates)
        summary |= {
            name: Variable(np.reshape(words, study.shape), (), "1", description)
            for name, description, words in self._diagnoses(summary)
            if any(words)
        }

        details = {point: arrays for batch in batches for point, arrays in batch.details.items()}
        coordinates = {"latency_s": np.sqrt(LATENCY_EDGES_S[1:] * LATENCY_EDGES_S[:-1])}
        return ArchiveContents(origin, study.axes, summary, drops, details, coordinates, tuple(failures), reported)


def as_batch(contents: ArchiveContents, catalogue: Mapping[str, Result]) -> Batch:
    """A finished archive's drops, to go on from. A pooled ratio is left out, since it follows from its counts."""
    counted = contents.summary["drops_run"].values.reshape(-1)
    points, drops = np.nonzero(np.arange(counted.max()) < counted[:, None])
    columns = {
        name: variable.values.reshape(len(counted), counted.max(), -1)[points, drops]
        for name, variable in contents.drops.items()
        if name in STORED and not catalogue[name].pooled
    }
    sizes = {name: counts[points, drops] for name, counts in contents.reported.items()} or full_sizes(columns)
    return Batch(points, drops, columns, sizes, contents.details)
