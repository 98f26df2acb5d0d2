"""Running single points of a study, each with no more drops than it takes to judge it."""

from dataclasses import dataclass, field
from typing import Any

from linksim.api.results import Results
from linksim.archive.contents import Origin
from linksim.campaign.executors.selection import Workers
from linksim.campaign.progress import Progress
from linksim.campaign.runner import SaveBatch, ShowProgress, failure_error, run_to_completion
from linksim.results.summary import Summariser
from linksim.scenario.study import Study
from linksim.search.conditions import Condition, Verdict, joint_verdict

_FIRST_DROPS = 10
_INTERIM_WIDENING = 1.5
"""Repeated tests raise the chance of a false verdict, so an interim one needs about 3 standard errors, as in the
Haybittle-Peto rule. The last needs the plain 95 % interval."""
_MIN_LAST_GROWTH = 1.3
"""An interim test is skipped unless the last would have over so many times its drops."""


def widening_at(drops: int, max_drops: int) -> float:
    """How much an interval is widened for a verdict from so many `drops` out of `max_drops`."""
    return 1 if drops == max_drops else _INTERIM_WIDENING


@dataclass
class Trials:
    """A sequential test of sweep points, with common random numbers: every point has the same drops.

    `save` is given each batch, and `progress` may hold earlier work.
    """

    study: Study
    progress: Progress
    conditions: list[Condition]
    workers: Workers
    save: SaveBatch
    show: ShowProgress
    judged: dict[int, tuple[Verdict, dict[str, Any]]] = field(default_factory=dict)
    """Each verdict so far with its point's results, by the point's number."""

    def _results(self, number: int, drops: int) -> dict[str, Any]:
        self.progress.set_targets({number: drops})
        run_to_completion(self.progress, self.workers, self.save, self.show)
        if self.progress.failures:
            raise failure_error(self.study, self.progress.failures, "")
        batches = [batch.of_point(number) for batch in self.progress.batches if number in batch.points]
        summariser = Summariser([self.progress.plans[number]])
        contents = summariser.assemble(Origin("", "", "", {}, ""), Study(""), batches, [drops])
        return Results(None, contents).points[0]

    def judge(self, number: int) -> Verdict:
        """The verdict on one point, with its drops doubled until that is clear."""
        max_drops = self.progress.plans[number].scenario.drops
        drops = _FIRST_DROPS
        while number not in self.judged:
            drops = max_drops if _MIN_LAST_GROWTH * drops >= max_drops else drops
            point = self._results(number, drops)
            verdict = joint_verdict(self.conditions, point, widening_at(drops, max_drops))
            if verdict.clear or drops == max_drops:
                self.judged[number] = verdict, point
            drops *= 2
        return self.judged[number][0]
