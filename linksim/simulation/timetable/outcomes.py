"""What is kept of a kind of slot once its channels and its network have gone."""

from typing import NamedTuple

from linksim.prediction.paper_rates import paper_rate_on_own_band
from linksim.simulation.link_results import DropResults, link_prediction, predicted_busy_rate, sampled_frames_of
from linksim.simulation.network import Network
from linksim.simulation.timetable.slot_kinds import SlotKind, User


class Outcome(NamedTuple):
    """What the formulas say of one user's link in one kind of slot, in bit/s/Hz."""

    predicted: float
    predicted_busy: float
    """With the other direction never idle."""
    explanation: DropResults
    """Its rates and what each cause costs, by their results' names; or nothing, if that was not asked for."""


Outcomes = dict[tuple[SlotKind, User], Outcome]


def _outcome(kind: SlotKind, user: User, network: Network | None, *, explained: bool) -> Outcome:
    designer = kind.designer
    link = kind.link_of(user)
    frames = sampled_frames_of(network, link)
    predicted = designer.predictor.predicted_rate(link, kind.tuning, frames)
    was_beside_idle = any(frame.silent for frame in frames)
    busy = predicted_busy_rate(link, designer, kind.tuning, network) if was_beside_idle else predicted
    if not explained:
        return Outcome(predicted, busy, {})
    by_paper = paper_rate_on_own_band(kind.plan, designer.realisation.at_start, kind.tuning, link)
    explanation = link_prediction(kind.plan, link, designer, kind.tuning, network)
    return Outcome(predicted, busy, explanation | {f"rate_{link.name}_bps_hz": by_paper})


def outcomes_of(kind: SlotKind, network: Network | None, *, explained: bool) -> Outcomes:
    """Over the frames that its `network` has run, or without one for the fresh tuning."""
    return {(kind, user): _outcome(kind, user, network, explained=explained) for user in kind.users}
