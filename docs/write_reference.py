"""Writes keys.md and results.md from the code, so that they cannot drift from it."""

from pathlib import Path
from typing import Annotated, Literal, get_args, get_origin

from linksim.archive.contents import units_of
from linksim.channel.settings import PlaceSettings
from linksim.results.catalogue import (
    CELL,
    CELL_RUN,
    DESIGN,
    LINK,
    RADAR,
    RADAR_RUN,
    direction_results,
    explanation_results,
    user_rate_results,
)
from linksim.scenario.keys import ALL_KEYS, KEYS, TABLE_LISTS, TABLES, describe_clause, needs_of
from linksim.scenario.model import NodeSettings
from linksim.scenario.toml_text import toml_value
from linksim.settings import OR_USERS_OWN

KEYS_HEAD = """# Scenario keys

[A first study](first-study.md) explains scenario files. Besides these keys a file may have `base`, `[sweep]` and
`format_version`, which is 1. A key whose default is `"none"`, and `adc.bits`, may be unset with `"none"`.
"""
NODES_NOTE = """A node's own hardware, as in `nodes.k.adc.bits`. `NAME` is `k`, `q` or `m`, and `TABLE` is one of
{tables}.
A key that a node does not set has the value of the top-level table."""
RESULTS_HEAD = """# Results

A result appears if it applies to the study. One-way links report under `dl`, and give node q's ADC in place of node
k's. Means and ratios also have `<name>_ci_low` and `<name>_ci_high`.

- A level in dBm is that of the mean power over frames and drops, and -300 stands for no power at all. The ADC's
  headroom, the transmitter's EVM and ACLR, and the radar's SNRs come from mean powers too.
- A link's SINR and EVM, its path loss and its noise rises are means of the drops' dB, as its rate is a mean of
  logarithms. Such a mean is undefined if only some drops have a ratio of zero or infinity.
- A gain in sum rate is undefined if half duplex loses both links.

`drops_run` counts the drops behind a point. `ul_limit` and `dl_limit` name the cause with the largest cost, or are
`unexplained`; [the model](model.md#what-limits-a-link) gives the rule.
"""
IMPLIED = (["uplink.enabled"], ["uplink.enabled", "targets"], ["targets"])
COMBINED = {"mean": "mean", "share": "mean", "total": "sum", "constant": "", "histogram": ""}
COMBINED |= {"geometric mean": "geometric mean", "users": "mean over users", "user percentile": "over all users"}
COMBINED |= {"power mean": "mean power", "power quotient": "of mean powers", "rms": "RMS"}
COMBINED |= {"level": "mean power", "margin": "of mean powers", "sum": "mean", "lost share": "mean"}
COMBINED |= {"lost link": "of the mean rate"}


def combined(result):
    return "mean" if result.kind == "proportion" and not result.pooled else COMBINED.get(result.kind, "pooled")


def parts_of(annotation):
    yield annotation
    if get_origin(annotation) is not Literal:
        for member in get_args(annotation):
            yield from parts_of(member)


def allowed(field):
    parts, rules = list(parts_of(field.annotation)), list(field.metadata)
    if words := [word for part in parts if get_origin(part) is Literal for word in get_args(part)]:
        return ", ".join(map(str, words)) + ", or a Python object" * (OR_USERS_OWN in field.metadata)
    rules += [
        rule
        for part in parts
        if get_origin(part) is Annotated
        for rule in getattr(part.__metadata__[0], "metadata", ())
    ]
    signs = {"ge": "from", "gt": "over", "le": "to"}
    return " ".join(
        f"{word} {getattr(rule, name):g}" for name, word in signs.items() for rule in rules if hasattr(rule, name)
    )


def key_rows(fields, prefix):
    yield from ("", "| Key | Default | Allowed | Meaning |", "|---|---|---|---|")
    for name, field in fields.items():
        clauses = needs_of(prefix + name) if prefix + name in ALL_KEYS else []
        own = [describe_clause(clause) for clause in clauses if clause not in IMPLIED]
        meaning = field.description + (f" Needs: {'; '.join(own)}." if own else "")
        default = "required" if field.is_required() else f"`{toml_value(field.default)}`"
        yield f"| `{name}` | {default} | {allowed(field)} | {meaning} |"


def keys_page():
    lines = [KEYS_HEAD, "## Top level", *key_rows({key: field for key, field in KEYS.items() if "." not in key}, "")]
    for key, table in TABLE_LISTS.items():
        lines += ["", f"## `[[{key}]]`", *key_rows(table.model_fields, f"{key}.")]
    tables = ", ".join(f"`{table}`" for table in NodeSettings.model_fields)
    lines += ["", "## `[nodes.NAME]`", *key_rows(PlaceSettings.model_fields, "nodes.k.")]
    lines += ["", "## `[nodes.NAME.TABLE]`", "", NODES_NOTE.format(tables=tables)]
    for table, field in TABLES.items():
        lines += ["", f"## `[{table}]`", "", field.description]
        if table in ("ul_channel", "inter_node_channel"):
            lines[-1] += f' It has the keys of `[dl_channel]`, and its default `model` is `"{field.default.model}"`.'
        else:
            lines += key_rows(type(field.default).model_fields, f"{table}.")
    return "\n".join(lines) + "\n"


def results_page():
    lines = [RESULTS_HEAD.rstrip()]
    for heading, note, results in (
        ("The design", "`linksim rates` gives these, and the `noise_rise` results by formula.", DESIGN),
        (
            "Each direction",
            "Also with `ul` for `dl`; and, but for SINR and EVM, with `hd_dl` and `hd_ul` for half duplex "
            "through the design's own beams: those of its TDD slots if the pattern has any, and in a cell those of "
            "each user's TDD slot.",
            direction_results("dl"),
        ),
        (
            "The link",
            "The `fd` results are those of the link as it was run, even if that is HD. `hd_best` is the best half "
            "duplex, with a design of its own.",
            LINK,
        ),
        (
            "Explanations",
            "Also with `dl` for `ul`. A cost appears if any drop has its cause. `linksim rates` gives the costs too.",
            explanation_results("ul"),
        ),
        (
            "A cell",
            "The users' rates also come with `ul` for `dl`, and with `predicted` for `measured`. In `drops` they have "
            "one value for each user. [The cell](cell.md#results) says what the other results mean there.",
            [*CELL_RUN, *CELL, *user_rate_results("measured", "dl")],
        ),
        (
            "The radar",
            "`linksim rates` gives those from `radar_equation_snr_db` on. `sensing_limit` names the cause with the "
            "largest cost; [sensing](sensing.md#results) gives the rule.",
            [*RADAR_RUN, *RADAR],
        ),
    ):
        lines += ["", f"## {heading}", "", note, "", "| Result | Units | Over drops | Meaning |", "|---|---|---|---|"]
        lines += [
            f"| `{each.name}` | {units_of(each.name)} | {combined(each)} | {each.description} |" for each in results
        ]
    return "\n".join(lines) + "\n"


PAGES = {"keys.md": keys_page, "results.md": results_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (Path(__file__).parent / name).write_text(page())
