"""From batches of drops to an archive's contents."""

import math

import numpy as np

from linksim.archive.contents import Contents, Origin, Variable, units_of
from linksim.arrays import Real
from linksim.campaign.catalogue import RESULTS, STORED, Result
from linksim.campaign.intervals import Estimate, RatioSums, percentile, proportion_estimate, quotient_estimate
from linksim.campaign.stopping import independent_trials
from linksim.campaign.units import Batch
from linksim.design.prediction import CAUSES
from linksim.link.traffic import LATENCY_EDGES_S
from linksim.scenario.plan import Plan
from linksim.scenario.study import Study

_WITH_INTERVALS = ("mean", "share", "proportion", "quotient")
_NOTICEABLE_RISE_DB = 3.0
_DECISIVE_CLIPPING_DB = 10.0


def _tables(batches: list[Batch], counted: list[int]) -> dict[str, Real]:
    """Each stored result, shaped (points, drops, values)."""
    widths: dict[str, int] = {}
    for batch in batches:
        widths |= {name: max(column.shape[1], widths.get(name, 0)) for name, column in batch.columns.items()}
    tables = {name: np.full((len(counted), max(counted), width), np.nan) for name, width in widths.items()}
    limits = np.array(counted)
    for batch in batches:
        kept = batch.drops < limits[batch.points]
        for name, column in batch.columns.items():
            tables[name][batch.points[kept], batch.drops[kept], : column.shape[1]] = column[kept]
    return tables


def _estimate(result: Result, plan: Plan, parts: list[Real], blocks: float) -> Estimate:
    """`parts` hold one point's drops."""
    present = ~np.isnan(sum(part if part.ndim == 1 else part[:, 0] for part in parts))
    values = parts[0][present]
    if not len(values):
        return Estimate(math.nan)
    if result.kind == "percentile":
        return Estimate(percentile(values.sum(axis=0), LATENCY_EDGES_S, result.level))
    if result.kind in ("total", "constant"):
        return Estimate(float(values.sum() if result.kind == "total" else values[0]))
    denominators = parts[1][present] if result.parts else np.ones(len(values))
    if result.kind in ("mean", "quotient"):
        return quotient_estimate(values, denominators)
    sums = RatioSums.of(values, denominators)
    return proportion_estimate(sums, independent_trials(plan, result.name, sums, blocks), result.level)


def _summarise(result: Result, plans: list[Plan], tables: dict[str, Real]) -> Real:
    """Shaped (value, low and high; points; values)."""
    parts = [tables[name] for name in result.parts or (result.name,)]
    blocks = np.nansum(tables.get(result.name.replace("ber_", "blocks_", 1), parts[0]), axis=(1, 2))
    columns = [slice(None)] if result.kind == "percentile" else range(parts[0].shape[2])
    estimates = [
        [_estimate(result, plan, [part[point, :, column] for part in parts], blocks[point]) for column in columns]
        for point, plan in enumerate(plans)
    ]
    return np.array(estimates).transpose(2, 0, 1)


def _by_drop(result: Result, tables: dict[str, Real]) -> Real:
    if result.kind == "percentile":
        return np.apply_along_axis(
            lambda counts: [percentile(np.nan_to_num(counts), LATENCY_EDGES_S, result.level)],
            2,
            tables[result.parts[0]],
        )
    if result.parts:
        numerators, denominators = (tables[name] for name in result.parts)
        return numerators / np.where(denominators == 0, np.nan, denominators)
    return tables[result.name]


def _uplink_limit(rises_db: dict[str, float]) -> str:
    """Heavy clipping is named first, since no later stage can undo it."""
    worst = max(rises_db, key=lambda cause: rises_db[cause])
    if math.isnan(rises_db[worst]):
        return ""
    if rises_db["clipping"] >= _DECISIVE_CLIPPING_DB:
        return "clipping"
    return worst if rises_db[worst] >= _NOTICEABLE_RISE_DB else "thermal_noise"


def assemble(origin: Origin, study: Study, plans: list[Plan], batches: list[Batch], counted: list[int]) -> Contents:
    """Only each point's first `counted` drops are used."""
    tables, shape = _tables(batches, counted), study.shape

    def variable(result: Result, values: Real, leading: tuple[str, ...] = ()) -> Variable:
        values = values.reshape(*shape, *values.shape[1:])
        axes = (*leading, result.axis) if result.axis else leading
        return Variable(values if result.axis else values[..., 0], axes, units_of(result.name), result.description)

    summary = {"drops_run": Variable(np.reshape(counted, shape), (), "1", "Drops behind the results")}
    drops = {}
    for name, result in RESULTS.items():
        if (
            not all(part in tables for part in result.parts or (name,))
            or np.isnan(by_drop := _by_drop(result, tables)).all()
        ):
            continue
        drops[name] = variable(result, by_drop, ("drop",))
        if result.kind == "histogram":
            continue
        value, low, high = _summarise(result, plans, tables)
        is_count = result.kind == "total" and units_of(name) == "1" and not np.isnan(value).any()
        summary[name] = variable(result, value.astype(np.int64) if is_count else value)
        if result.kind in _WITH_INTERVALS:
            for end, values in (("low", low), ("high", high)):
                summary[f"{name}_ci_{end}"] = variable(result, values)._replace(
                    description=f"The {end} end of the 95 % interval"
                )
    if "noise_rise_clipping_db" in summary:
        rises = np.stack([summary[f"noise_rise_{cause}_db"].values.reshape(-1) for cause in CAUSES[1:]], axis=1)
        limits = np.reshape([_uplink_limit(dict(zip(CAUSES[1:], row))) for row in rises], shape)
        summary["ul_limit"] = Variable(limits, (), "1", "What limits the UL most")
    details = {point: arrays for batch in batches for point, arrays in batch.details.items()}
    return Contents(
        origin, study.axes, summary, drops, details, {"latency_s": np.sqrt(LATENCY_EDGES_S[1:] * LATENCY_EDGES_S[:-1])}
    )


def as_batch(contents: Contents) -> Batch:
    """A finished archive's drops, to go on from."""
    counted = contents.summary["drops_run"].values.reshape(-1)
    points, drops = np.nonzero(np.arange(counted.max()) < counted[:, None])
    columns = {
        name: variable.values.reshape(len(counted), counted.max(), -1)[points, drops]
        for name, variable in contents.drops.items()
        if name in STORED
    }
    return Batch(points, drops, columns, contents.details)
