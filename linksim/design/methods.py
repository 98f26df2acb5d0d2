"""The design methods by name, and the baselines that a design is compared with."""

from dataclasses import replace

from linksim.design.half_duplex import best_half_duplex_design, half_duplex_design
from linksim.design.paper import paper_design
from linksim.design.problem import Design, DesignMethod, DesignProblem
from linksim.design.rates import Rates, formula_rates, worst_si_mw
from linksim.design.sum_rate import sum_rate_design
from linksim.design.wideband import wideband_design

METHODS: dict[str, DesignMethod] = {"paper": paper_design, "sum-rate": sum_rate_design, "wideband": wideband_design}


def one_way_design(problem: DesignProblem) -> Design:
    """The DL alone, all of the time."""
    return replace(best_half_duplex_design(problem), half_duplex=False)


def half_duplex_rates(problem: DesignProblem, same_beams: Design) -> tuple[Rates, Rates]:
    """HD with a design's own beams, and with each direction's best."""
    own, searched = formula_rates(problem, same_beams), formula_rates(problem, best_half_duplex_design(problem))
    return own, Rates(max(own.dl, searched.dl), max(own.ul, searched.ul))


def with_same_beams(problem: DesignProblem, design: Design) -> Design:
    return design if design.half_duplex else half_duplex_design(problem, design.rx_beams, design.tx_beams)


def rate_with_taps(known: DesignProblem, true: DesignProblem, method: str, taps: int) -> float:
    """The narrowband FD rate with another number of taps: by the paper's design for "paper", else by "sum-rate".

    Algorithm 1 gives up a TX dimension even where the taps leave nothing to null, which would understate a full
    canceller. So the unrestricted precoder is tried too, wherever it keeps to the SI limit.
    """
    known = replace(known, canceller=known.canceller.model_copy(update={"taps": taps}))
    design = paper_design(known) if method == "paper" else sum_rate_design(known)
    rate = formula_rates(true, design).total
    if method == "paper" and taps:
        free = replace(design, dl_precoder=with_same_beams(known, design).dl_precoder)
        if worst_si_mw(known, free) <= known.si_limit_mw:
            return max(rate, formula_rates(true, free).total)
    return rate
