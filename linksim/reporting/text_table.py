"""The tables of headline results, as cells and as plain text."""

from collections.abc import Callable
from typing import Any, NamedTuple

from linksim.formats.terminal import printable
from linksim.scenario.toml_text import toml_value

Point = dict[str, Any]


class Column(NamedTuple):
    """It appears only if some point has the result called `name`."""

    group: str
    heading: str
    name: str
    cell: Callable[[Point, str], str]


class Table(NamedTuple):
    caption: str
    columns: list[Column]
    rows: list[list[str]]


def label(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:g}" if isinstance(value, float) else toml_value(value)


def _fixed(digits: int, scale: float = 1.0) -> Callable[[Point, str], str]:
    return lambda point, name: f"{point[name] * scale:,.{digits}f}"


def ratio_text(point: Point, name: str) -> str:
    """With no errors seen, the upper bound."""
    return f"{point[name]:.2e}" if point[name] else f"<{point[f'{name}_ci_high']:.1e}"


def _interval(point: Point, name: str) -> str:
    return f"{point[f'{name}_ci_low']:.2e} to {point[f'{name}_ci_high']:.2e}"


def _share(point: Point, name: str) -> str:
    return f"{point[name]:.2g}"


def _words(point: Point, name: str) -> str:
    return point[name].replace("_", " ")


def _pair(group: str, name: str, cell: Callable[[Point, str], str], prefix: str = "") -> list[Column]:
    return [Column(group, way.upper(), name.format(prefix + way), cell) for way in ("dl", "ul")]


def _two_way_tables(*, measured: bool) -> dict[str, list[Column]]:
    rates = []
    for way in ("dl", "ul", "fd", "hd"):
        rates.append(Column(way.upper(), "formula", f"rate_{way}_bps_hz", _fixed(1)))
        rates += [Column("FD", "predicted", "predicted_rate_fd_bps_hz", _fixed(1))] * (way == "fd")
        rates.append(Column(way.upper(), "measured", f"measured_rate_{way}_bps_hz", _fixed(1)))
    rates += [Column("HD", "best", "rate_hd_best_bps_hz", _fixed(1)), Column("FD/HD", "formula", "fd_gain", _fixed(2))]
    if not measured:
        return {
            "Rates in bit/s/Hz": [
                *rates,
                Column("FD/HD", "best", "fd_gain_best", _fixed(2)),
                Column("Backed", "off", "infeasible_fraction", _share),
            ]
        }
    return {
        "Rates in bit/s/Hz": [*rates, Column("FD/HD", "measured", "measured_fd_gain", _fixed(2))],
        "Errors and saturation": [
            *_pair("BER", "ber_{}", ratio_text),
            *_pair("Goodput, Mbit/s", "goodput_{}_bps", _fixed(1, 1e-6)),
            Column("SI,", "dBm", "residual_si_dbm", _fixed(1)),
            Column("ADC", "clipped", "adc_clipped_fraction", _share),
            Column("UL", "limited by", "ul_limit", _words),
        ],
    }


_ONE_WAY = [
    Column("BER", "measured", "ber_dl", ratio_text),
    Column("BER", "95 % interval", "ber_dl", _interval),
    Column("BER", "exact", "exact_ber_dl", lambda point, name: f"{point[name]:.2e}"),
    Column("", "errors", "bit_errors_dl", _fixed(0)),
    Column("", "bits", "bits_dl", _fixed(0)),
    Column("", "BLER", "bler_dl", ratio_text),
    Column("bit/s/Hz", "formula", "rate_dl_bps_hz", _fixed(2)),
    Column("bit/s/Hz", "measured", "measured_rate_dl_bps_hz", _fixed(2)),
]
_PACKETS = [
    *_pair("Mean latency, us", "latency_mean_{}_s", _fixed(1, 1e6)),
    *_pair("99th percentile", "latency_p99_{}_s", _fixed(1, 1e6)),
    *_pair("HD mean", "latency_mean_{}_s", _fixed(1, 1e6), "hd_"),
    *_pair("Loss", "packet_loss_{}", ratio_text),
]


def tables(axes: list[str], points: list[Point]) -> list[Table]:
    def present(name: str) -> bool:
        return any(point.get(name) is not None for point in points)

    chosen = (
        _two_way_tables(measured=present("ber_ul")) if present("rate_ul_bps_hz") else {"Errors and rates": _ONE_WAY}
    )
    if present("packets_offered_dl"):
        chosen["Packets"] = _PACKETS
    keys = [Column(*key.rpartition(".")[::2], key, lambda point, name: label(point[name])) for key in axes]
    if len({point["drops_run"] for point in points}) > 1 or not present("rate_dl_bps_hz"):
        keys.append(Column("", "drops", "drops_run", _fixed(0)))
    made = []
    for caption, results in chosen.items():
        columns = keys + [column for column in results if present(column.name)]
        rows = [
            ["-" if point.get(each.name) is None else each.cell(point, each.name) for each in columns]
            for point in points
        ]
        made.append(Table(caption, columns, rows))
    return made


def _as_text(table: Table) -> str:
    widths = [
        max(len(column.heading), *(len(row[index]) for row in table.rows)) for index, column in enumerate(table.columns)
    ]
    groups, start = [], 0
    for index, column in enumerate(table.columns):
        if index + 1 == len(widths) or table.columns[index + 1].group != column.group:
            span = sum(widths[start : index + 1]) + 2 * (index - start)
            widths[index] += max(len(column.group) - span, 0)
            groups.append(
                column.group.center(span, "-" if column.group and index > start else " ")
                if index > start
                else column.group.rjust(span)
            )
            start = index + 1
    lines = (
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths))
        for row in ([each.heading for each in table.columns], *table.rows)
    )
    return printable("\n".join([table.caption, "  ".join(groups).rstrip(), *lines]))


def text_tables(axes: list[str], points: list[Point]) -> str:
    return "\n\n".join(map(_as_text, tables(axes, points)))
