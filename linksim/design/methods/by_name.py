"""The design methods by name, and the baselines that a design is compared with."""

import functools
from dataclasses import replace

from linksim.cancellation.settings import CancellerSettings
from linksim.design.methods.half_duplex import best_half_duplex_design, half_duplex_design
from linksim.design.methods.paper import paper_design
from linksim.design.methods.sum_rate import sum_rate_design
from linksim.design.methods.wideband import refined_half_duplex_design, wideband_design, wideband_half_duplex_design
from linksim.design.narrowband_rates import worst_si_mw
from linksim.design.problem import Design, DesignMethod, DesignProblem
from linksim.design.settings import DesignSettings

METHODS: dict[str, DesignMethod] = {"paper": paper_design, "sum-rate": sum_rate_design, "wideband": wideband_design}
"""They design full duplex only. Whether half duplex would be better is for their caller to decide."""


def half_duplex_method(settings: DesignSettings) -> DesignMethod:
    """The half-duplex design with the same freedoms as the full-duplex one, so that the two compare fairly."""
    if settings.method != "wideband":
        return best_half_duplex_design
    return refined_half_duplex_design if settings.objective == "same-traffic" else wideband_half_duplex_design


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
    """The narrowband methods for another number of taps. A baseline is the best of their rates."""
    methods: list[DesignMethod] = [paper_design if method == "paper" else sum_rate_design]
    if method == "paper" and taps > 0:
        methods.append(unrestricted_paper_design)

    def with_taps(design: DesignMethod) -> DesignMethod:
        return lambda problem: design(replace(problem, canceller=_with_taps(problem.canceller, taps)))

    return [with_taps(design) for design in methods]
