"""The tables of headline results, as cells with a note on what their columns mean."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

from linksim.noise_budget.causes import CAUSES
from linksim.reporting.cell_tables import cell_columns
from linksim.reporting.columns import Column, Point, any_has, dl_and_ul_columns, fixed_point, gain_interval, level_dbm
from linksim.reporting.papers_formula import formula_holds
from linksim.reporting.radar_tables import radar_columns
from linksim.reporting.verdicts import sum_rate_gain, verdict_column
from linksim.scenario.toml_text import shortened, toml_value


class Table(NamedTuple):
    """A table of results, as text. Its first `keys` columns say which point a row is."""

    caption: str
    columns: list[Column]
    rows: list[list[str]]
    keys: int
    note: str = ""


def groups_of(table: Table) -> list[tuple[str, int]]:
    """Each group's heading, and the number of its columns."""
    return [(group, len(list(same))) for group, same in itertools.groupby(column.group for column in table.columns)]


def label(value: Any) -> str:
    """A key's value as tables and figures show it."""
    if isinstance(value, str):
        return shortened(value)
    return f"{value:g}" if isinstance(value, float) else toml_value(value)


def keys_in_words(point: Point, keys: Iterable[str]) -> str:
    """These keys with their values at a point, such as "adc.bits = 8, canceller.taps = 4"."""
    return ", ".join(f"{key} = {label(point[key])}" for key in keys)


def _ratio(point: Point, name: str) -> str:
    """An error ratio; or with no errors seen, the number of trials."""
    kind, _, direction = name.rpartition("_")
    trials = {"ber": "bits", "bler": "blocks", "packet_loss": "packets_offered"}[kind]
    return f"{point[name]:.2e}" if point[name] else f"0 in {point[f'{trials}_{direction}']:,.0f}"


def _interval(point: Point, name: str) -> str:
    low, high = (point[f"{name}_ci_{end}"] for end in ("low", "high"))
    return f"{low:.2e} to {high:.2e}" if point[name] else f"under {high:.1e}"


def _share(point: Point, name: str) -> str:
    return f"{point[name]:.2g}"


def _words(point: Point, name: str) -> str:
    return CAUSES.get(point[name], str(point[name]))


def _sinr_loss(point: Point, name: str) -> str:
    """An SINR that is too low to resolve has fallen by at least so much."""
    is_bound = point.get(f"sinr_{name.partition('_')[0]}_db_0") is None
    return f"{'over ' if is_bound else ''}{point[name]:z.1f}"


_FORMULA = "Formula: the paper's, for ideal hardware at the carrier. It is left out where it misses the prediction."
_PREDICTED = "Predicted: a formula that knows the delays and the hardware."
_SIMULATED = "Simulated: log2(1 + SINR) of the received symbols, summed over streams."
_BEST = "Best HD: half duplex with a design of its own."
_SAME_TRAFFIC = "Gain: the time that half duplex needs for the traffic that full duplex carries in a second; 2 at best."
_LIMIT = "Limited by: the cause whose removal would gain most, counting what the design gave up to avoid it."
_NOISE_RISE = "Noise rise: the sensitivity that full duplex costs the receiver."
_SUM_RATE = "Sum rate over HD: the faster link dominates it, so it says nothing once the other is lost."
_BER = 'BER: wrong bits in first attempts, with all moments and drops weighing alike; "0 in N" means none in N bits.'


def _rate_columns(*, simulated: bool) -> list[Column]:
    """The rates that the gain is made from come first."""

    def all_rates(group: str, source: str, meaning: str) -> list[Column]:
        columns = [
            Column(group, direction.upper(), f"{source}_rate_{direction}_bps_hz", fixed_point(1), meaning)
            for direction in ("dl", "ul", "fd")
        ]
        return [*columns, Column(group, "best HD", f"{source}_rate_hd_best_bps_hz", fixed_point(1), _BEST)]

    if simulated:
        predicted = dl_and_ul_columns("Predicted", "predicted_rate_{}_bps_hz", fixed_point(1), _PREDICTED)
        return [*all_rates("Simulated", "measured", _SIMULATED), *predicted]
    backed_off = Column("Backed", "off", "infeasible_fraction", _share, "Backed off: drops without full power.")
    return [*all_rates("Predicted", "predicted", _PREDICTED), backed_off]


def _is_papers_comparison(point: Point) -> bool:
    """A ratio of sum rates needs equal shares: DDDSU would gain just by giving the faster link more time."""
    return formula_holds(point) and point.get("resource_fraction_dl") == point.get("resource_fraction_ul")


def _formula_columns(*, simulated: bool) -> list[Column]:
    rates = [
        Column("Formula", direction.upper(), f"rate_{direction}_bps_hz", fixed_point(1), _FORMULA, formula_holds)
        for direction in ("dl", "ul", "fd")
    ]
    baselines = [
        Column("HD", "best", "rate_hd_best_bps_hz", fixed_point(1), "Best HD: with beams of its own."),
        Column("HD", "same", "rate_hd_bps_hz", fixed_point(1), "Same: through the design's beams, as in the paper."),
        Column("FD/HD", "best", "fd_gain_best", sum_rate_gain),
        Column("FD/HD", "same", "fd_gain", sum_rate_gain),
    ]
    return rates if simulated else rates + [column._replace(applies=_is_papers_comparison) for column in baselines]


def _gain_columns(*, simulated: bool) -> list[Column]:
    leading = f"{'measured' if simulated else 'predicted'}_fd_gain_same_traffic"
    columns = [
        Column("Same traffic", "gain" if simulated else "predicted gain", leading, fixed_point(2), _SAME_TRAFFIC),
        Column("Same traffic", "95 % interval", f"{leading}_ci_low", gain_interval),
        verdict_column("Same traffic", leading),
    ]
    if simulated:
        columns.append(Column("Same traffic", "predicted", "predicted_fd_gain_same_traffic", fixed_point(2)))
    rise = "Noise rise" if simulated else "Predicted noise rise"
    columns.append(Column(rise, "UL, dB", "ul_noise_rise_db", fixed_point(1), _NOISE_RISE))
    columns.append(Column(rise, "DL, dB", "dl_noise_rise_db", fixed_point(1)))
    if simulated:
        columns.append(Column("Sum rate", "over HD", "measured_fd_gain_best", sum_rate_gain, _SUM_RATE))
    return columns


_ERRORS = [
    *dl_and_ul_columns("BER", "ber_{}", _ratio, _BER),
    *dl_and_ul_columns(
        "Goodput, Mbit/s", "goodput_{}_bps", fixed_point(1, 1e-6), "Goodput: bits of whole blocks, over all air time."
    ),
]
_SATURATION = [
    Column("SI,", "dBm", "residual_si_median_dbm", level_dbm, "SI: at node k's worst LNA, in the median frame."),
    Column(
        "UL SINR loss,",
        "dB",
        "ul_desensitisation_db",
        _sinr_loss,
        "SINR loss: how far node k's own sending lowers the UL's SINR.",
    ),
    Column("DL SINR loss,", "dB", "dl_desensitisation_db", _sinr_loss, "The DL's is the same for node q."),
    Column("ADC clipped", "DL", "dl_adc_clipped_fraction", _share, "Clipped: the share of samples at each receiver."),
    Column("ADC clipped", "UL", "adc_clipped_fraction", _share),
]
_LISTENERS_CLIPPING = [
    Column("ADC clipped", "node q", "dl_adc_clipped_fraction", _share, "Clipped: the share of samples."),
    Column("ADC clipped", "node k", "adc_clipped_fraction", _share),
]
_LIMITS = [Column(direction.upper(), "limited by", f"{direction}_limit", _words, _LIMIT) for direction in ("dl", "ul")]
_ONE_WAY_ERRORS = [
    Column("BER", "simulated", "ber_dl", _ratio, _BER),
    Column("BER", "95 % interval", "ber_dl", _interval),
    Column(
        "BER",
        "exact",
        "exact_ber_dl",
        lambda point, name: f"{point[name]:.2e}",
        "Exact: by theory, with ideal hardware.",
    ),
    Column("", "BLER", "bler_dl", _ratio, "BLER: the same for blocks."),
]
_ONE_WAY_RATES = [
    Column("", "simulated", "measured_rate_dl_bps_hz", fixed_point(2), _SIMULATED),
    Column("", "predicted", "predicted_rate_dl_bps_hz", fixed_point(2), _PREDICTED),
    Column("", "formula", "rate_dl_bps_hz", fixed_point(2), _FORMULA, formula_holds),
    Column("ADC", "clipped", "adc_clipped_fraction", _share),
    Column("", "limited by", "dl_limit", _words, _LIMIT),
]
_SEMI_ANALYTIC = [
    column
    for direction in ("dl", "ul")
    for column in (
        Column(
            direction.upper(),
            "BER",
            f"semi_analytic_ber_{direction}",
            lambda point, name: f"{point[name]:.2e}",
            "The thermal noise is integrated exactly, and all else is simulated.",
        ),
        Column(direction.upper(), "validity", f"semi_analytic_validity_{direction}", _words),
    )
]
_PLACE = [
    *dl_and_ul_columns(
        "Path loss, dB", "path_loss_{}_db", fixed_point(1), "Path loss: from the positions, without antenna gains."
    ),
    Column("Path loss, dB", "users", "path_loss_inter_node_db", fixed_point(1), "Users: between the two of them."),
    *dl_and_ul_columns(
        "Interferers, dB",
        "{}_interferer_noise_rise_db",
        fixed_point(1),
        "Interferers: how far they raise the receiver's noise.",
    ),
]
_TRANSMITTER = [
    Column(
        "PAPR,", "dB", "papr_db", fixed_point(1), "PAPR: the level that 0.1 % of the samples pass, over their mean."
    ),
    Column("EVM,", "dB", "tx_evm_db", fixed_point(1), "EVM: of the strongest chain, without phase noise."),
    Column("ACLR,", "dB", "tx_aclr_db", fixed_point(1), "ACLR: its power over that in the worse adjacent channel."),
]
_PACKETS = [
    *dl_and_ul_columns(
        "Mean, us", "latency_mean_{}_s", fixed_point(1, 1e6), "Latency runs from a packet's arrival to its decoding."
    ),
    *dl_and_ul_columns("99th percentile", "latency_p99_{}_s", fixed_point(1, 1e6)),
    *dl_and_ul_columns(
        "HD mean",
        "latency_mean_hd_{}_s",
        fixed_point(1, 1e6),
        "HD: half duplex through the design's own beams, with equal shares of the time.",
    ),
    *dl_and_ul_columns("Loss", "packet_loss_{}", _ratio, "Loss: packets that met a full queue or ran out of retries."),
]


_START_UP = Column(
    "Start-up,",
    "%",
    "start_up_fraction",
    fixed_point(1, 100),
    "Start-up: the time for sounding and training, which goodput pays.",
)
_SHARES = dl_and_ul_columns("Share, %", "resource_fraction_{}", fixed_point(1, 100), "Share: of the band and the time.")


def _has_notable_shares(point: Point) -> bool:
    """It needs no table that all links have the whole band and time, or all of them half."""
    shares = {share for column in _SHARES if (share := point.get(column.name))}
    return not (shares <= {1} or shares == {0.5})


def _duplex_columns(points: list[Point]) -> dict[str, list[Column]]:
    """By the captions of their tables."""
    simulated = any_has(points, "bits_ul")
    gains = _gain_columns(simulated=simulated)
    if not any(point.get("dl_noise_rise_db") for point in points):
        gains = [column for column in gains if column.name != "dl_noise_rise_db"]
    if all(point.get("coupling_loss_db") is not None for point in points):
        gains = [column for column in gains if column.name.endswith("noise_rise_db")]
    saturation = _SATURATION
    median_si = _SATURATION[0]
    if not any_has(points, median_si.name):
        saturation = [median_si._replace(name="residual_si_dbm", meaning="SI: at node k's worst LNA."), *saturation]
    return {
        "Full duplex against half duplex" if gains[0].group == "Same traffic" else "The busiest pair": gains,
        "Rates in bit/s/Hz": _rate_columns(simulated=simulated),
        "The paper's formula in bit/s/Hz": _formula_columns(simulated=simulated),
        "Errors": _ERRORS,
        "Self-interference": saturation,
        "Limits": _LIMITS,
    }


def _key_columns(axes: list[str], points: list[Point]) -> list[Column]:
    """The swept keys; and the number of drops, if it varies or there is nothing else to show."""
    columns = []
    for key in axes:
        table, _, name = key.rpartition(".")
        columns.append(Column(table, name, key, lambda point, swept_key: label(point[swept_key])))
    if len({point["drops_run"] for point in points}) > 1 or not any_has(points, "rate_dl_bps_hz"):
        columns.append(Column("", "drops", "drops_run", fixed_point(0)))
    return columns


def _table(caption: str, keys: list[Column], results: list[Column], points: list[Point]) -> Table:
    columns = keys + results
    rows = [[column.cell(point, column.name) if column.has(point) else "-" for column in columns] for point in points]
    note = " ".join(dict.fromkeys(column.meaning for column in results if column.meaning))
    return Table(caption, columns, rows, len(keys), note)


def tables(axes: list[str], points: list[Point]) -> list[Table]:
    """The tables of a study that sweeps the keys in `axes`. Each holds only the results that some point has."""
    one_way = {"Errors": _ONE_WAY_ERRORS, "Rates in bit/s/Hz": _ONE_WAY_RATES}
    by_caption = _duplex_columns(points) if any_has(points, "rate_ul_bps_hz") else one_way
    by_caption = radar_columns(points) | cell_columns(points) | by_caption
    if not any_has(points, "rate_ul_bps_hz") and any_has(points, "residual_si_dbm"):
        by_caption["Rates in bit/s/Hz"] = [column for column in _ONE_WAY_RATES if column.group != "ADC"]
        by_caption["Self-interference"] = [_SATURATION[0], *_LISTENERS_CLIPPING]
    if any_has(points, "tx_evm_db"):
        by_caption["Node k's transmitter"] = _TRANSMITTER
    if any(map(_has_notable_shares, points)):
        by_caption["Slots"] = [*_SHARES, _START_UP]
    by_caption["The place"] = _PLACE
    by_caption["Semi-analytic BER"] = _SEMI_ANALYTIC
    by_caption["Packet latency and loss"] = _PACKETS

    keys = _key_columns(axes, points)
    made: list[Table] = []
    for caption, columns in by_caption.items():
        shown = [column for column in columns if any(map(column.has, points))]
        if shown:
            made.append(_table(caption, keys, shown, points))
    return made or [_table("Errors", keys, [], points)]
