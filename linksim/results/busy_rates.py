"""The rates that gains are made from. A frame in which the other direction is idle says nothing of full duplex."""

import numpy as np

from linksim.arrays import Real
from linksim.plan.point_plan import Plan
from linksim.simulation.evaluation.drop import has_idle_frames

_MOST_UNMEASURED = 0.05
"""The drops that light traffic measures are no fair sample: they have slower links, or fewer kinds of slot."""


def with_busy_rates(plans: list[Plan], tables: dict[str, Real]) -> dict[str, Real]:
    """The `tables`, in which a link's rate is that with the other direction busy wherever a run has told them apart."""
    replaced = dict(tables)
    may_idle = np.array(list(map(has_idle_frames, plans)))[:, None, None]
    for source in ("predicted", "measured"):
        busy = {way: tables.get(f"{source}_rate_busy_{way}_bps_hz") for way in ("dl", "ul")}
        if busy["dl"] is None or busy["ul"] is None:
            continue
        for way, rates in (("dl", busy["dl"]), ("ul", busy["ul"]), ("fd", busy["dl"] + busy["ul"])):
            name = f"{source}_rate_{way}_bps_hz"
            replaced[name] = np.where(may_idle, rates, tables[name])
    return replaced


def too_few_measured(plans: list[Plan], tables: dict[str, Real], parts: list[Real]) -> np.ndarray:
    """For each point, whether packet traffic has left too many of its drops without these `parts` of a gain."""
    run = np.sum(~np.isnan(tables["predicted_rate_dl_bps_hz"]), axis=(1, 2))
    measured = np.sum(~np.isnan(sum(parts)), axis=(1, 2))
    return np.array(list(map(has_idle_frames, plans))) & (run - measured > _MOST_UNMEASURED * run)
