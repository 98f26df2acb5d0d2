"""Where the paper's formula may be shown. It knows no delays, no real hardware and no digital canceller."""

from linksim.noise_budget.measurements import disagree
from linksim.reporting.columns import Point
from linksim.results.study_results import StudyResults


def formula_holds(point: Point) -> bool:
    """Whether the formula gives each link about its predicted rate, so that it may stand beside the gain."""
    rates = (
        (point.get(f"rate_{direction}_bps_hz"), point.get(f"predicted_rate_{direction}_bps_hz"))
        for direction in ("dl", "ul")
    )
    return not any(disagree(formula, predicted) for formula, predicted in rates)


def is_papers_radio(results: StudyResults, number: int) -> bool:
    """Whether a point has the paper's design and no digital canceller. Only then is a gap to the formula a finding."""
    has_papers_design = results.setting("design.method", number) == "paper"
    return has_papers_design and results.setting("nodes.k.digital_canceller.model", number) == "none"
