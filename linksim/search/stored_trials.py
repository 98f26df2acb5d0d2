"""The points that another release's search has tried, whose drops this release must not add to."""

from dataclasses import dataclass, field
from typing import Any

from linksim.plan.point_plan import Plan
from linksim.search.conditions import Condition, Verdict, joint_verdict
from linksim.search.trials import widening_at


class NotStoredError(Exception):
    """A verdict needs drops that the archive lacks, as when the conditions have changed."""


@dataclass
class StoredTrials:
    """Like `Trials`, with each point's results as that release gave them."""

    points: list[dict[str, Any]]
    plans: list[Plan]
    conditions: list[Condition]
    judged: dict[int, tuple[Verdict, dict[str, Any]]] = field(default_factory=dict)
    """Each verdict so far with its point's results, by the point's number."""

    def judge(self, number: int) -> Verdict:
        """The verdict on one point."""
        point = self.points[number]
        drops = point["drops_run"]
        max_drops = self.plans[number].scenario.drops
        verdict = joint_verdict(self.conditions, point, widening_at(drops, max_drops))
        if not drops or not (verdict.clear or drops == max_drops):
            raise NotStoredError
        self.judged[number] = verdict, point
        return verdict
