"""The rates that gains are made from. A frame in which the other direction is idle says nothing of full duplex.

`may_idle` marks the points that have such frames.
"""

import numpy as np

from linksim.arrays import Flags, Real

_MAX_UNMEASURED_FRACTION = 0.05
"""The drops that light traffic measures are a biased sample: they have slower links, or fewer kinds of slot."""


def with_busy_rates(tables: dict[str, Real], may_idle: Flags) -> dict[str, Real]:
    """The `tables`, with each link's rate conditioned on the other direction being busy."""
    replaced = dict(tables)
    for source in ("predicted", "measured"):
        dl, ul = (tables.get(f"{source}_rate_busy_{link}_bps_hz") for link in ("dl", "ul"))
        if dl is None or ul is None:
            continue
        for link, rates in (("dl", dl), ("ul", ul), ("fd", dl + ul)):
            name = f"{source}_rate_{link}_bps_hz"
            replaced[name] = np.where(may_idle[:, None, None], rates, tables[name])
    return replaced


def too_few_measured(tables: dict[str, Real], may_idle: Flags, parts: list[Real]) -> Flags:
    """For each point, whether packet traffic has left too many of its drops without these `parts` of a gain."""
    run = np.sum(~np.isnan(tables["predicted_rate_dl_bps_hz"]), axis=(1, 2))
    measured = np.sum(~np.isnan(sum(parts)), axis=(1, 2))
    return may_idle & (run - measured > _MAX_UNMEASURED_FRACTION * run)
