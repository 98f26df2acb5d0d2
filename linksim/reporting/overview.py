"""The figure that a run saves beside its archive."""

import functools
import itertools
import math
import textwrap
from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes

from linksim.formats.figures import new_figure, plain, save_figure
from linksim.reporting import cell_plots, point_plots, radar_plots
from linksim.reporting.curves import curves_of
from linksim.reporting.series import MAX_SERIES
from linksim.reporting.sweep_plots import sweep_panels
from linksim.results.study_results import StudyResults

_MAX_PANELS = 4


def save_overview(results: StudyResults, path: Path) -> None:
    """Write the one figure that sums a run up."""
    curves = curves_of([results])
    point = results.points[0]
    panels: list[Callable[[Axes], None]] = [functools.partial(point_plots.draw_rates, point=point)]
    if len(results.points) > 1:
        panels = [panel.draw for panel in itertools.islice(sweep_panels(curves), _MAX_PANELS)]
    elif point.get("coupling_loss_db") is not None:
        panels = [functools.partial(cell_plots.draw_user_rates, results=results, number=0)]
        if "cell/site_positions_m" in (details := results.details(0)):
            panels.append(functools.partial(cell_plots.draw_map, details=details))
    elif "radar/map_db" in (details := results.details(0)):
        panels.append(functools.partial(radar_plots.draw_map, details=details))
    elif point.get("residual_si_dbm") is not None:
        panels.append(functools.partial(point_plots.draw_stages, point=point))
    columns = min(len(panels), 2)
    figure, every = new_figure(math.ceil(len(panels) / columns), columns, width=4.8, height=3.8)
    for axes, draw in itertools.zip_longest(every, panels):
        (draw or Axes.remove)(axes)
    shown = f" (the first {MAX_SERIES} of {len(curves)} curves)" if len(curves) > MAX_SERIES else ""
    figure.suptitle("\n".join(map(plain, textwrap.wrap(results.title[:100] + shown, 50 * columns))))
    save_figure(figure, path)
