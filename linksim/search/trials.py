"""Running single points of a study, each with no more drops than it takes to judge it."""

from collections.abc import Callable
from typing import Any

from linksim.api.results import Results
from linksim.archive.contents import Origin
from linksim.campaign.executors.selection import Workers
from linksim.campaign.progress import Progress
from linksim.campaign.runner import ShowProgress, failure_error, work
from linksim.plan.point_plan import Plan
from linksim.results.batch import Batch
from linksim.results.summary import Summariser
from linksim.scenario.study import Study
from linksim.search.conditions import Condition, Verdict, joint_verdict

_FIRST_DROPS = 10
_EARLY_WIDENING = 1.5
"""Looking at a point several times gives chance more tries, so an early verdict needs a wider margin."""


def widening_at(drops: int, most: int) -> float:
    """How much an interval is widened for a verdict from so many `drops` of the `most` that there may be."""
    return 1 if drops == most else _EARLY_WIDENING


class Trials:
    """All points share their drops. `save` is given each batch, and `progress` may hold earlier work."""

    def __init__(
        self,
        study: Study,
        plans: list[Plan],
        progress: Progress,
        conditions: list[Condition],
        workers: Workers,
        save: Callable[[Batch], None],
        show: ShowProgress,
    ) -> None:
        self._study = study
        self._plans = plans
        self._progress = progress
        self._conditions = conditions
        self._workers = workers
        self._save = save
        self._show = show
        self.judged: dict[int, tuple[Verdict, dict[str, Any]]] = {}
        """Each verdict so far with its point's results, by the point's number."""

    def _results(self, number: int, drops: int) -> dict[str, Any]:
        self._progress.aim_at({number: drops})
        work(self._progress, self._workers, self._save, self._show)
        if self._progress.failures:
            raise failure_error(self._study, self._progress.failures, "")
        own = [batch.of_point(number) for batch in self._progress.batches if number in batch.points]
        contents = Summariser([self._plans[number]]).assemble(Origin("", "", "", {}, ""), Study(""), own, [drops])
        return Results(None, contents).points[0]

    def judge(self, number: int) -> Verdict:
        """The verdict on one point, with its drops doubled until that is clear."""
        most = self._plans[number].scenario.drops
        drops = _FIRST_DROPS
        while number not in self.judged:
            drops = most if 1.3 * drops >= most else drops
            point = self._results(number, drops)
            verdict = joint_verdict(self._conditions, point, widening_at(drops, most))
            if verdict.clear or drops == most:
                self.judged[number] = verdict, point
            drops *= 2
        return self.judged[number][0]
