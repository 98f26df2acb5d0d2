"""Figures of a cell: how its users' rates are spread, and the map of one drop with its pairs."""

import numpy as np
from matplotlib.axes import Axes

from linksim.formats.figures import COLOURS, legend_above
from linksim.reporting.per_drop import finite_values
from linksim.reporting.point_plots import Arrays
from linksim.results.study_results import StudyResults

_LINK_STYLES = {"dl": (COLOURS[0], "v"), "ul": (COLOURS[1], "^")}
_SHOWN_DECADES = 4


def draw_user_rates(axes: Axes, results: StudyResults, number: int) -> None:
    """Draw the distribution (CDF) of the users' rates over all drops, beside that in TDD."""
    point = results.points[number]
    source = "predicted" if point.get("measured_cell_gain") is None else "measured"
    for direction, (colour, _) in _LINK_STYLES.items():
        for scheme, words, line in (("", "", "-"), ("tdd_", " in TDD", "--")):
            rates_mbps = finite_values(results, f"{source}_user_rate_{scheme}{direction}_bps", number) / 1e6
            if rates_mbps.any():
                axes.ecdf(rates_mbps, linestyle=line, color=colour, label=direction.upper() + words)
    axes.set_xscale("log")
    lowest, highest = axes.get_xlim()
    words = "Simulated" if source == "measured" else "Predicted"
    axes.set(
        xlabel=f"{words} rate of a user (Mbit/s)",
        ylabel="Share of users at or below",
        xlim=(max(lowest, highest / 10**_SHOWN_DECADES), highest),
        ylim=(0, 1.02),
    )
    legend_above(axes, columns=2)


def _draw_pairs(axes: Axes, details: Arrays) -> None:
    slots = zip(*(details[f"cell/slot_{name}"] for name in ("dl_user", "ul_user", "share")))
    pairs = [(dl_user, ul_user, share) for dl_user, ul_user, share in slots if min(dl_user, ul_user) >= 0]
    largest = max((share for _, _, share in pairs), default=1.0)
    for number, (dl_user, ul_user, share) in enumerate(pairs):
        ends_m = np.array([details["cell/dl_positions_m"][dl_user], details["cell/ul_positions_m"][ul_user]])
        label = None if number else "pair"
        axes.plot(*ends_m.T[:2], color="0.55", linewidth=0.3 + 2.2 * share / largest, zorder=1, label=label)


def draw_map(axes: Axes, details: Arrays) -> None:
    """Draw the sites and the users from above. A line joins each pair, and is wider the more time that pair has."""
    _draw_pairs(axes, details)
    sites_m = details["cell/site_positions_m"]
    axes.plot(*sites_m[0, :2], "s", color=COLOURS[6], markersize=8, label="node k")
    if len(sites_m) > 1:
        axes.plot(*sites_m[1:, :2].T, "s", color=COLOURS[6], markerfacecolor="none", label="other sites")
    if "cell/neighbour_positions_m" in details:
        others_m = details["cell/neighbour_positions_m"]
        axes.plot(
            *others_m[:, :2].T, "^", color=COLOURS[1], markerfacecolor="none", markersize=4, label="their UL users"
        )
    for direction, (colour, marker) in _LINK_STYLES.items():
        if (positions_m := details.get(f"cell/{direction}_positions_m")) is not None:
            axes.plot(*positions_m[:, :2].T, marker, color=colour, label=f"{direction.upper()} user")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    legend_above(axes, columns=3)
