"""What a link gave up, in streams, power or time, and the cause that it was given up to avoid.

A design that avoids a cause well leaves little of it in the noise. So that cause is also charged with the rate that the
link would have had on its own, with nothing given up behind the same beams.
"""

from collections.abc import Callable

from linksim.design.tuning import Tuning
from linksim.noise_budget.causes import CAUSES
from linksim.noise_budget.terms import OUTSIDE_CAUSES
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.prediction.rate_predictor import RatePredictor
from linksim.prediction.sampled_frame import SampledFrame

_UNKNOWN_TO_DESIGNS = ("thermal_noise", "calibration_error", *OUTSIDE_CAUSES)
_OTHER_USER = "inter_node_interference"


def _knows_hardware(plan: Plan) -> bool:
    """The objective `same-traffic` asks the full prediction whether to fall back on half duplex."""
    design = plan.scenario.design
    may_fall_back = design.objective == "same-traffic" and plan.scenario.duplex.mode != "half"
    return design.method == "wideband" or may_fall_back


def _causes_known_to_design(plan: Plan) -> list[str]:
    """A design can only avoid what its method knows of, and what is there."""
    scenario = plan.scenario
    interference = {"residual_si": "si_channel", _OTHER_USER: "inter_node_channel"}
    absent = [cause for cause, table in interference.items() if table not in scenario.channels]
    if not plan.is_duplex:
        known = []
    elif _knows_hardware(plan):
        known = [cause for cause in CAUSES if cause not in _UNKNOWN_TO_DESIGNS]
    else:
        known = [] if scenario.duplex.mode == "half" else list(interference)
    return [cause for cause in known if cause not in absent]


def _avoided_cause(
    plan: Plan, predictor: RatePredictor, link: LinkPlan, tuning: Tuning, unconstrained: Tuning
) -> str | None:
    """The cause whose cost would grow most if `link` were `unconstrained`: for the link that would then fare worst."""
    known = _causes_known_to_design(plan)
    is_narrowband = not _knows_hardware(plan)
    if is_narrowband and known == ["residual_si"]:
        return "residual_si"
    predictions = {
        any_link.name: (
            predictor.rate_prediction(any_link, tuning, []),
            predictor.rate_prediction(any_link, unconstrained, []),
        )
        for any_link in plan.links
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
    if not (known := _causes_known_to_design(plan)):
        return {}
    unconstrained = unconstrain(tuning, link)
    if unconstrained.same_as(tuning):
        return {}
    cause = _avoided_cause(plan, predictor, link, tuning, unconstrained)
    if cause is None:
        return {}
    regained = predictor.rate_alone(link, unconstrained, cause) - predictor.rate_alone(link, tuning, cause)
    regained = max(regained, 0.0)
    if cause == _OTHER_USER or _OTHER_USER not in known:
        return {cause: regained}
    # The other user would take a part of what the link regains, so that the avoided cause did not cost that part.
    before, after = (
        predictor.rate_prediction(link, trial, []).costs.get(_OTHER_USER, 0.0) for trial in (tuning, unconstrained)
    )
    taken = min(max(after - before, 0.0), regained)
    return {cause: regained - taken, _OTHER_USER: taken}


def fallback_avoidance_cost(predictor: RatePredictor, link: LinkPlan, sampled_frames: list[SampledFrame]) -> float:
    """The mean rate that a controller gave up, by backing off or by falling back on half duplex."""
    given_up = 0.0
    for sampled_frame in sampled_frames:
        if (before := sampled_frame.tuning.before_fallback) is not None:
            lost = predictor.rate_alone(link, before) - predictor.rate_alone(link, sampled_frame.tuning)
            given_up += sampled_frame.frames * max(lost, 0.0)
    return given_up / max(sum(sampled_frame.frames for sampled_frame in sampled_frames), 1)
