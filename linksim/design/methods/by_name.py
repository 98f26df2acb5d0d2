"""The design methods by name, and the baselines that a design is compared with."""

import functools
from dataclasses import replace

from linksim.cancellation.settings import CancellerSettings
from linksim.design.methods.half_duplex import best_half_duplex_design, half_duplex_design
from linksim.design.methods.paper import paper_design
from linksim.design.methods.sum_rate import sum_rate_design
from linksim.design.methods.wideband import wideband_design, wideband_full_duplex_design, wideband_half_duplex_design
from linksim.design.narrowband_rates import worst_si_mw
from linksim.design.problem import Design, DesignMethod, DesignProblem

METHODS: dict[str, DesignMethod] = {"paper": paper_design, "sum-rate": sum_rate_design, "wideband": wideband_design}
FULL_DUPLEX_METHODS: dict[str, DesignMethod] = METHODS | {"wideband": wideband_full_duplex_design}
"""What each method does where it may not fall back on half duplex."""
HALF_DUPLEX_METHODS: dict[str, DesignMethod] = {
    "paper": best_half_duplex_design,
    "sum-rate": best_half_duplex_design,
    "wideband": wideband_half_duplex_design,
}
"""What each method does for half duplex."""


def one_way_design(problem: DesignProblem) -> Design:
    """The DL alone, all of the time."""
    return replace(best_half_duplex_design(problem), half_duplex=False)


def unrestricted_paper_design(problem: DesignProblem) -> Design:
    """The paper's design with the unrestricted precoder, wherever that keeps to the SI limit.

    Algorithm 1 gives up a TX dimension even where the taps leave nothing to null, which understates a full canceller.
    """
    design = paper_design(problem)
    free = replace(design, dl_precoder=half_duplex_design(problem, design.rx_beams, design.tx_beams).dl_precoder)
    return free if worst_si_mw(problem, free) <= problem.si_limit_mw else design


@functools.lru_cache(maxsize=16)
def _with_taps(canceller: CancellerSettings, taps: int) -> CancellerSettings:
    return canceller.model_copy(update={"taps": taps})


def baseline_methods(method: str, taps: int) -> list[DesignMethod]:
    """The narrowband designs for another number of taps. The best of them counts."""
    methods: list[DesignMethod] = [paper_design] if method == "paper" else [sum_rate_design]
    if method == "paper" and taps > 0:
        methods.append(unrestricted_paper_design)

    def with_taps(design: DesignMethod) -> DesignMethod:
        return lambda problem: design(replace(problem, canceller=_with_taps(problem.canceller, taps)))

    return [with_taps(design) for design in methods]
