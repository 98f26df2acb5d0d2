"""`linksim plot`: any results against any swept key, or their distribution over drops."""

import itertools
import sys
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from linksim.errors import InputError
from linksim.formats.figures import COLOURS, legend_above, new_figure, plain
from linksim.formats.spelling import did_you_mean, similar_names
from linksim.formats.words import joined
from linksim.reporting.curves import Curve, curves_of, words_for
from linksim.reporting.labels import axis_label, in_words, units_in_words
from linksim.reporting.per_drop import finite_values
from linksim.reporting.series import Series, draw_series, is_ratio, style_of
from linksim.reporting.value_axes import scale_for
from linksim.results.catalogue import RESULTS
from linksim.results.study_results import StudyResults
from linksim.scenario.keys import spell

COLUMN_INCHES = 3.5
"""One column of an IEEE paper."""
_MAX_PANELS = 8


def _result_name(studies: Sequence[StudyResults], name: str) -> str:
    known = {
        result
        for results in studies
        for point in results.points
        for result, value in point.items()
        if isinstance(value, int | float)
    }
    known -= {key for results in studies for key in results.axes}
    if (name := str(name).strip().lower()) in known:
        return name
    if name.endswith("_limit"):
        raise InputError(f"--y {name} holds words; plot a cost such as {name[:2]}_cost_thermal_noise_bps_hz")
    hint = did_you_mean(similar_names(name, sorted(known))) or "; `linksim show --csv` lists the results"
    raise InputError(f"--y: there are no values of {name[:80]!r} here{hint}")


def _key(studies: Sequence[StudyResults], given: str | None, flag: str) -> str | None:
    if given is None:
        return None
    key = spell(given)
    swept = [axis for results in studies for axis in results.axes]
    if key not in swept and len({str(results.setting(key)) for results in studies}) == 1:
        raise InputError(
            f"{flag} {key} has one value here; the swept keys are {', '.join(dict.fromkeys(swept)) or 'none'}"
        )
    return key


def _draw_cdfs(axes: Axes, series: list[Series], words: str | None, title: str) -> None:
    samples = [finite_values(line.curve.results, line.result, line.curve.numbers[0]) for line in series]
    if not any(map(len, samples)):
        raise InputError(f"--y {series[0].result} has no value for each drop")
    x_label, scale = axis_label(series[0].result, np.concatenate(samples).tolist(), words)
    for number, (each, values) in enumerate(zip(series, samples)):
        if len(values):
            axes.ecdf(scale * values, label=plain(each.name), **style_of(number))
    positive = np.concatenate([values[values > 0] for values in samples])
    if is_ratio(series[0].result) and len(positive):
        axes.set_xscale("symlog", linthresh=10.0 ** np.floor(np.log10(positive.min())), linscale=0.5)
    else:
        scale_for(axes, series[0].result, along_x=True)
    is_by_user = series[0].result in RESULTS and RESULTS[series[0].result].kind == "users"
    axes.set(xlabel=plain(x_label), ylabel=f"Share of {'users' if is_by_user else 'drops'} at or below", ylim=(0, 1.02))
    legend_above(axes, title=title)


def _shared_words(names: list[str]) -> str | None:
    """What several results on one axis have in common."""
    if len(names) == 1:
        return None
    kinds = {"bit/s/Hz": "Rate", "dBm": "Power", "bit/s": "Goodput", "s": "Time"}
    common = [word for word in in_words(names[0]).split() if all(word in in_words(name).split() for name in names)]
    return kinds.get(units_in_words(names[0])) or " ".join(common) or ("Ratio" if is_ratio(names[0]) else "Value")


def _with_results_named(series: list[Series]) -> list[Series]:
    """Where a panel shows several results, each line's name begins with its result's."""
    if len({line.result for line in series}) == 1:
        return series
    return [line._replace(name=joined(in_words(line.result), line.name)) for line in series]


def _title_and_name(curve: Curve, by: str | None) -> tuple[str, str]:
    """The curve's fixed keys, shared out between its panel's title and its line's name."""
    in_name = [(key, value) for key, value in curve.fixed if by is None or key in (by, "")]
    in_title = [fixed for fixed in curve.fixed if fixed not in in_name]
    return words_for(in_title), words_for(in_name)


def _panels(curves: list[Curve], names: list[str], by: str | None) -> list[tuple[str, list[Series]]]:
    """Results with unlike units get a panel each, and so does each value of a key that is neither x nor `by`."""
    panels: defaultdict[tuple, list[Series]] = defaultdict(list)
    for name, curve in itertools.product(names, curves):
        if curve.has(name):
            title, line_name = _title_and_name(curve, by)
            line = Series(curve, name, line_name, is_formula=name.startswith("exact_"))
            panels[units_in_words(name), is_ratio(name), title].append(line)
    max_lines = max(map(len, panels.values()))
    if len(panels) > _MAX_PANELS or max_lines > len(COLOURS):
        raise InputError(
            f"that makes {len(panels)} panels of up to {max_lines} lines, and only {len(COLOURS)} of each can be "
            "drawn clearly. Name a key with --by, so that the others get panels, or plot less"
        )
    return [(title, _with_results_named(series)) for (_, _, title), series in panels.items()]


def _axes_for(panels: list[tuple[str, list[Series]]], width_inches: float, given: Axes | None) -> list[Axes]:
    if given is not None:
        if len(panels) > 1:
            raise InputError(f"this plot needs {len(panels)} panels, so it cannot go into one given axes")
        return [given]
    legend_inches = 0.15 * max(len(series) for _, series in panels)
    height_inches = 0.62 * width_inches + legend_inches
    in_notebook = "ipykernel" in sys.modules or "matplotlib.pyplot" in sys.modules
    _, all_axes = new_figure(
        len(panels), 1, width=width_inches, height=height_inches, font_points=8, through_pyplot=in_notebook
    )
    return all_axes


def plot_results(
    studies: Sequence[StudyResults],
    y: str | Sequence[str],
    x: str | None,
    by: str | None,
    *,
    distribution: bool,
    width_inches: float,
    ax: Axes | None = None,
) -> list[Axes]:
    """The figure of `linksim plot`: the results `y` against the key `x`, or their distributions."""
    names = [_result_name(studies, name) for name in ([y] if isinstance(y, str) else y)]
    x_key = _key(studies, x, "--x")
    by_key = _key(studies, by, "--by")
    if not names or (x_key and (x_key == by_key or distribution)):
        raise InputError("give --y; --x must differ from --by, and a distribution has its result along x")
    if not 2 <= width_inches <= 20:
        raise InputError(f"--width-inches {width_inches}: give from 2 to 20")
    panels = _panels(curves_of(studies, "" if distribution else x_key, by_key, one_axis=True), names, by_key)
    draw = _draw_cdfs if distribution else draw_series
    all_axes = _axes_for(panels, width_inches, ax)
    for axes, (title, series) in zip(all_axes, panels):
        results = list(dict.fromkeys(line.result for line in series))
        draw(axes, series, _shared_words(results), title)
    return all_axes
