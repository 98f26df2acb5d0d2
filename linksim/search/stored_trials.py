"""The points that another release's search has tried, whose drops this release must not add to."""

from typing import Any

from linksim.api.results import Results
from linksim.plan.point_plan import Plan
from linksim.search.conditions import Condition, Verdict, joint_verdict
from linksim.search.trials import widening_at


class NotStoredError(Exception):
    """A verdict needs drops that the archive lacks, as when the conditions have changed."""


class StoredTrials:
    """Like `Trials`, with each point's results as that release gave them."""

    def __init__(self, results: Results, plans: list[Plan], conditions: list[Condition]) -> None:
        self._points = results.points
        self._plans = plans
        self._conditions = conditions
        self.judged: dict[int, tuple[Verdict, dict[str, Any]]] = {}
        """Each verdict so far with its point's results, by the point's number."""

    def judge(self, number: int) -> Verdict:
        """The verdict on one point."""
        point = self._points[number]
        drops = point["drops_run"]
        max_drops = self._plans[number].scenario.drops
        verdict = joint_verdict(self._conditions, point, widening_at(drops, max_drops))
        if not drops or not (verdict.clear or drops == max_drops):
            raise NotStoredError
        self.judged[number] = verdict, point
        return verdict
