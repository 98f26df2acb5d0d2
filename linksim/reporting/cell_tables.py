"""The columns of the tables that sum a cell up."""

from collections.abc import Callable

from linksim.reporting.columns import Column, Point, any_has, fixed_point, gain_interval
from linksim.reporting.verdicts import verdict_column

_CELL_GAIN = "Gain: a user's rate over its rate in TDD, as a geometric mean over users and drops."
_USERS = (
    "5 %: the cell-edge user, whom 95 % of all users outdo. TDD shares the time equally among the users in coverage."
)


def _judged_columns(group: str, heading: str, name: str) -> list[Column]:
    return [
        Column(group, heading, name, fixed_point(2), _CELL_GAIN),
        Column(group, "95 % interval", f"{name}_ci_low", gain_interval),
        verdict_column(group, name),
    ]


def _cell_gain_columns(source: str) -> list[Column]:
    columns = _judged_columns(
        "Simulated gain" if source == "measured" else "Predicted gain", "all", f"{source}_cell_gain"
    )
    if source == "measured":
        columns.append(Column("Predicted", "all", "predicted_cell_gain", fixed_point(2)))
    return [
        *columns,
        Column("In pairs,", "%", "paired_fraction", fixed_point(0, 100), "In pairs: the time scheduled for them."),
    ]


def _user_rate_columns(source: str, units: str, cell: Callable[[Point, str], str]) -> list[Column]:
    return [
        Column(direction.upper() + words, heading, f"{source}_user_rate_{scheme}{direction}_{units}{end}", cell, _USERS)
        for direction in ("dl", "ul")
        for scheme, words in (("", ""), ("tdd_", " in TDD"))
        for end, heading in (("", "mean"), ("_p5", "5 %"))
    ]


def cell_columns(points: list[Point]) -> dict[str, list[Column]]:
    """The columns of a cell, by the captions of their tables."""
    source = "measured" if any_has(points, "measured_cell_gain") else "predicted"
    words = "Simulated" if source == "measured" else "Predicted"
    geometry = [
        Column(group, f"{percent} %", f"{name}_p{percent}", fixed_point(1), meaning)
        for group, name, meaning in (
            ("Coupling loss, dB", "coupling_loss_db", "Coupling loss: to one antenna of node k."),
            ("Geometry SIR, dB", "geometry_sir_db", "Geometry SIR: node k over all other base stations."),
        )
        for percent in (5, 50, 95)
    ]
    uncovered = "Uncovered: users under 0.1 bit/s/Hz even in a slot of their own. Their gain counts as 1."
    return {
        "The cell against TDD": _cell_gain_columns(source),
        f"{words} gain of each direction": [
            column
            for direction in ("dl", "ul")
            for column in _judged_columns(f"{direction.upper()} users", "gain", f"{source}_cell_gain_{direction}")
        ],
        f"{words} rate of a user in Mbit/s": _user_rate_columns(source, "bps", fixed_point(1, 1e-6)),
        f"{words} rate of a user in bit/s/Hz": _user_rate_columns(source, "bps_hz", fixed_point(3)),
        "The users' places": [
            *geometry,
            Column("Uncovered,", "%", "uncovered_user_fraction", fixed_point(1, 100), uncovered),
        ],
    }
