"""Avoidance costs: the rate that a design gave up, in streams, power or time, charged to the cause that it avoided.

A design that avoids a cause well leaves little of it in the noise budget. So that cause is also charged with the link's
interference-free rate when unconstrained, less that as designed, behind the same beams (our model).
"""

import itertools
from collections.abc import Callable, Iterable

from linksim.channel.node_pair import NodePair
from linksim.design.tuning import Tuning
from linksim.noise_budget.causes import CAUSES
from linksim.noise_budget.terms import OUTSIDE_CAUSES
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.prediction.paper_rates import interference_cause, interfering_pairs
from linksim.prediction.rate_predictor import RatePredictor
from linksim.prediction.sampled_frame import SampledFrame
from linksim.scenario.model import Scenario

_UNKNOWN_TO_DESIGNS = ("thermal_noise", "calibration_error", *OUTSIDE_CAUSES)
_INTER_NODE = "inter_node_interference"
_CHANNEL_TABLES = {"residual_si": "si_channel", _INTER_NODE: "inter_node_channel"}


def _knows_hardware(scenario: Scenario) -> bool:
    """The objective `same-traffic` asks the full prediction whether to fall back on half duplex."""
    design = scenario.design
    may_fall_back = design.objective == "same-traffic" and scenario.duplex.mode != "half"
    return design.method == "wideband" or may_fall_back


def _causes_known_to_design(scenario: Scenario, interfering: Iterable[NodePair]) -> list[str]:
    """A design can only avoid what is there. A narrowband one knows nothing but the interfering routes."""
    absent = [cause for cause, table in _CHANNEL_TABLES.items() if table not in scenario.channels]
    if _knows_hardware(scenario):
        return [cause for cause in CAUSES if cause not in (*_UNKNOWN_TO_DESIGNS, *absent)]
    present = set(map(interference_cause, interfering)) - set(absent)
    return [cause for cause in _CHANNEL_TABLES if cause in present]


def _avoided_cause(
    predictor: RatePredictor, link: LinkPlan, tuning: Tuning, unconstrained: Tuning, known: list[str]
) -> str | None:
    """The cause whose cost would grow most if `link` were `unconstrained`, for the link that would lose most."""
    is_narrowband = not _knows_hardware(predictor.plan.scenario)
    if is_narrowband and known == ["residual_si"]:
        return "residual_si"
    predictions = {
        any_link.name: [predictor.rate_prediction(any_link, trial, []) for trial in (tuning, unconstrained)]
        for any_link in predictor.plan.links
    }
    changes = {name: after.predicted - before.predicted for name, (before, after) in predictions.items()}
    # A link that would itself lose had its own reason.
    before, after = predictions[link.name if changes[link.name] < 0 else min(changes, key=changes.__getitem__)]
    growths = {cause: after.costs.get(cause, 0.0) - before.costs.get(cause, 0.0) for cause in known}
    cause = max(growths, key=growths.__getitem__)
    if growths[cause] > 0:
        return cause
    # The narrowband designs keep to their SI limit even where a digital canceller would leave nothing of the SI.
    return "residual_si" if is_narrowband and "residual_si" in known else None


def design_avoidance_cost(
    plan: Plan,
    predictor: RatePredictor,
    link: LinkPlan,
    tuning: Tuning,
    unconstrain: Callable[[Tuning, LinkPlan], Tuning],
) -> dict[str, float]:
    """The rate of `link` that the first `tuning` gave up, under the names of its causes; or nothing.

    `unconstrain` gives that tuning with all of the streams, power and time that the link may have.
    """
    if not plan.is_duplex:
        return {}
    unconstrained = unconstrain(tuning, link)
    routes = (interfering_pairs(predictor.realisation.at_start, other.pair, unconstrained) for other in plan.links)
    known = _causes_known_to_design(plan.scenario, itertools.chain(*routes))
    if not known or unconstrained.same_as(tuning):
        return {}
    cause = _avoided_cause(predictor, link, tuning, unconstrained, known)
    if cause is None:
        return {}
    regained = predictor.rate_alone(link, unconstrained, cause) - predictor.rate_alone(link, tuning, cause)
    regained = max(regained, 0.0)
    if cause == _INTER_NODE or _INTER_NODE not in known:
        return {cause: regained}
    # Inter-node interference would take some of the regained rate, so that much is charged to it.
    before, after = (
        predictor.rate_prediction(link, trial, []).costs.get(_INTER_NODE, 0.0) for trial in (tuning, unconstrained)
    )
    taken = min(max(after - before, 0.0), regained)
    return {cause: regained - taken, _INTER_NODE: taken}


def fallback_avoidance_cost(predictor: RatePredictor, link: LinkPlan, sampled_frames: list[SampledFrame]) -> float:
    """The mean rate that a controller gave up, by backing off or by falling back on half duplex."""
    given_up = 0.0
    for sampled_frame in sampled_frames:
        if (before := sampled_frame.tuning.before_fallback) is not None:
            lost = predictor.rate_alone(link, before) - predictor.rate_alone(link, sampled_frame.tuning)
            given_up += sampled_frame.frames * max(lost, 0.0)
    return given_up / max(sum(sampled_frame.frames for sampled_frame in sampled_frames), 1)
