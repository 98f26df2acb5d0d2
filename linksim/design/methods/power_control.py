"""Power control by a grid search: less DL power means less SI, and less UL power less cross-link interference."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from linksim.arrays import Complex, Real
from linksim.design.problem import Design, DesignMethod, DesignProblem
from linksim.dsp.units import from_db

_COARSE_DB = np.arange(0.0, -61.0, -6.0)
_FINE_DB = np.arange(4.0, -5.0, -1.0)
_MARGIN_DB = 1.0
"""The second design's power limit, over the best power of the first."""

RatesOf = Callable[[DesignProblem, Design, Complex, Complex], tuple[Real, Real]]
"""The DL's and the UL's rate behind a design's beams and taps, for each of some DL and UL precoders."""


def _best_backoffs_db(problem: DesignProblem, design: Design, rates_of: RatesOf) -> tuple[float, Real]:
    """The objective's best value, and the changes in the DL's and the UL's power that give it."""

    def best_of(dl_cuts_db: Real, ul_cuts_db: Real) -> tuple[float, Real]:
        # Only another user gains by a weaker UL.
        has_choice = problem.chooses_ul_power and problem.channels.inter_node is not None
        cuts_db = np.array(list(itertools.product(dl_cuts_db, ul_cuts_db if has_choice else [0.0])))
        cuts_db = cuts_db[cuts_db.max(axis=1) <= 0]
        dl_gains, ul_gains = from_db(cuts_db.T / 2)[:, :, None, None]
        rates = rates_of(problem, design, dl_gains * design.dl_precoder, ul_gains * design.ul_precoder)
        values = problem.objective.value(*rates)
        return float(values.max()), cuts_db[np.argmax(values)]

    _, (dl_cut_db, ul_cut_db) = best_of(_COARSE_DB, _COARSE_DB)
    return best_of(dl_cut_db + _FINE_DB, ul_cut_db + _FINE_DB)


def _redesign_power_shares(problem: DesignProblem, design: Design, rates_of: RatesOf) -> Real:
    """The shares of the two powers with which another design should begin.

    A design may have given its DL up under a strong UL, so that is tried from its full power down.
    """
    sent_mw = np.sum(np.abs(design.dl_precoder) ** 2) + 1e-200
    at_full_power = replace(design, dl_precoder=design.dl_precoder * np.sqrt(problem.dl_power_mw / sent_mw))
    _, cuts_db = _best_backoffs_db(problem, at_full_power, rates_of)
    return np.minimum(from_db(cuts_db + _MARGIN_DB), 1)


def _with_best_backoffs(problem: DesignProblem, design: Design, rates_of: RatesOf) -> tuple[float, Design]:
    value, cuts_db = _best_backoffs_db(problem, design, rates_of)
    dl_gain, ul_gain = from_db(cuts_db / 2)
    dl_precoder = dl_gain * design.dl_precoder
    backed_off = problem.is_backed_off(dl_precoder)
    return value, replace(
        design, dl_precoder=dl_precoder, ul_precoder=ul_gain * design.ul_precoder, backed_off=backed_off
    )


def with_power_control(problem: DesignProblem, method: DesignMethod, rates_of: RatesOf) -> Design:
    """The design of a `method`. For the objective `same-traffic`, either sender's power is cut where that pays."""
    designs = [method(problem)]
    if problem.objective.is_sum_rate:
        return designs[0]
    dl_share, ul_share = _redesign_power_shares(problem, designs[0], rates_of).tolist()
    if min(dl_share, ul_share) < 1:
        # Other beams suit the lower powers.
        dl_power_mw = dl_share * problem.dl_power_mw
        ul_power_mw = ul_share * problem.ul_power_mw
        designs.append(method(replace(problem, dl_power_mw=dl_power_mw, ul_power_mw=ul_power_mw)))
    return max((_with_best_backoffs(problem, design, rates_of) for design in designs), key=lambda found: found[0])[1]
