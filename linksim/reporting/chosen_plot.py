"""`linksim plot`: any results against any swept key, or their distribution over drops."""

import re
import sys
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from linksim.errors import InputError, nearest
from linksim.formats.figures import COLOURS, legend_above, new_figure, plain
from linksim.reporting.curves import Curve, curves_of, words_for
from linksim.reporting.labels import axis_label, in_words, units_in_words
from linksim.reporting.series import Series, draw_series, is_ratio, style_of
from linksim.results.study_results import StudyResults
from linksim.scenario.keys import spell

COLUMN_INCHES = 3.5
"""One column of an IEEE paper."""
_MOST_PANELS = 8


def _result_name(studies: Sequence[StudyResults], name: str) -> str:
    known = {
        each
        for results in studies
        for point in results.points
        for each, value in point.items()
        if isinstance(value, int | float)
    }
    known -= {key for results in studies for key in results.axes}
    if (name := str(name).strip().lower()) in known:
        return name
    if name.endswith("_limit"):
        raise InputError(f"--y {name} holds words; plot a cost such as {name[:2]}_cost_thermal_noise_bps_hz")
    raise InputError(f"--y: there are no values of {name[:80]!r} here; did you mean {nearest(name, sorted(known))!r}?")


def _key(studies: Sequence[StudyResults], given: str | None, flag: str) -> str | None:
    if given is None:
        return None
    key, swept = spell(given), [key for results in studies for key in results.axes]
    if key not in swept and len({str(results.setting(key)) for results in studies}) == 1:
        raise InputError(
            f"{flag} {key} has one value here; the swept keys are {', '.join(dict.fromkeys(swept)) or 'none'}"
        )
    return key


def _per_drop(results: StudyResults, name: str, point: int) -> np.ndarray:
    stem, index = (name, None) if name in results.drops else re.fullmatch(r"(.*?)(?:_(\d+))?", name).groups()  # type: ignore[union-attr]
    if stem not in results.drops:
        return np.zeros(0)
    values = results.drops[stem].reshape(len(results.points), *results.drops[stem].shape[len(results.axes) :])[point]
    values = values if index is None else values[:, int(index) : int(index) + 1].reshape(-1)
    return np.sort(values[np.isfinite(values)])


def _draw_distributions(axes: Axes, series: list[Series], words: str | None) -> None:
    samples = [_per_drop(each.curve.results, each.result, each.curve.numbers[0]) for each in series]
    if not any(map(len, samples)):
        raise InputError(f"--y {series[0].result} has no value for each drop")
    x_label, scale = axis_label(series[0].result, np.concatenate(samples).tolist(), words)
    for number, (each, values) in enumerate(zip(series, samples)):
        if len(values):
            shares = np.arange(len(values) + 1) / len(values)
            axes.step(
                scale * np.r_[values[0], values], shares, where="post", label=plain(each.name), **style_of(number)
            )
    positive = np.concatenate([values[values > 0] for values in samples])
    if is_ratio(series[0].result) and len(positive):
        axes.set_xscale("symlog", linthresh=10.0 ** np.floor(np.log10(positive.min())), linscale=0.5)
    axes.set(xlabel=plain(x_label), ylabel="Share of drops at or below", ylim=(0, 1.02))
    legend_above(axes)


def _shared_words(names: list[str]) -> str | None:
    """What several results on one axis have in common."""
    if len(names) == 1:
        return None
    kinds = {"bit/s/Hz": "Rate", "dBm": "Power", "bit/s": "Goodput", "s": "Time"}
    common = [word for word in in_words(names[0]).split() if all(word in in_words(each).split() for each in names)]
    return kinds.get(units_in_words(names[0])) or " ".join(common) or ("Ratio" if is_ratio(names[0]) else "Value")


def _panels(curves: list[Curve], names: list[str], by: str | None) -> list[tuple[str, list[Series]]]:
    """Results with unlike units get a panel each, and so does each value of a key that is neither x nor `by`."""
    panels: dict[tuple, list[Series]] = {}
    for name in names:
        for curve in (curve for curve in curves if curve.has(name)):
            title = words_for([each for each in curve.fixed if by is not None and each[0] not in (by, "")])
            own = words_for([each for each in curve.fixed if by is None or each[0] in (by, "")])
            panels.setdefault((units_in_words(name), is_ratio(name), title), []).append(
                Series(curve, name, own, name.startswith("exact_"))
            )
    made = []
    for (_, _, title), series in panels.items():
        several = len({each.result for each in series}) > 1
        named = [
            each._replace(name=", ".join(filter(None, [in_words(each.result) * several, each.name]))) for each in series
        ]
        made.append((title, named))
    if len(made) > _MOST_PANELS or max(len(series) for _, series in made) > len(COLOURS):
        raise InputError(
            f"that makes {len(made)} panels of up to {max(len(series) for _, series in made)} lines, and "
            f"{len(COLOURS)} "
            "of each can be told apart. Name a key with --by, so that the others get panels, or plot less"
        )
    return made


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
    names = [_result_name(studies, name) for name in ([y] if isinstance(y, str) else y)]
    x_key = _key(studies, x, "--x")
    by_key = _key(studies, by, "--by")
    if not names or (x_key and (x_key == by_key or distribution)):
        raise InputError("give --y; --x must differ from --by, and a distribution has its result along x")
    if not 2 <= width_inches <= 20:
        raise InputError(f"--width-inches {width_inches}: give from 2 to 20")
    panels = _panels(curves_of(studies, "" if distribution else x_key, by_key, one_axis=True), names, by_key)
    if ax is not None and len(panels) > 1:
        raise InputError(f"this plot needs {len(panels)} panels, so it cannot go into one given axes")
    every = [ax] if ax is not None else []
    if ax is None:
        legend_inches = 0.15 * max(len(series) for _, series in panels)
        in_notebook = "ipykernel" in sys.modules or "matplotlib.pyplot" in sys.modules
        size = {"width": width_inches, "height": 0.62 * width_inches + legend_inches}
        every = new_figure(len(panels), 1, **size, font_points=8, through_pyplot=in_notebook)[1]  # type: ignore[arg-type]
    for axes, (title, series) in zip(every, panels):
        words = _shared_words(list(dict.fromkeys(each.result for each in series)))
        (_draw_distributions if distribution else draw_series)(axes, series, words)
        if title:
            legend_above(axes, title=title)
    return every
