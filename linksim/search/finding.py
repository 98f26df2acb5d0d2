"""The function behind `linksim find`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from linksim.api.results import Results
from linksim.api.studies import archive_path, check_settings, load_study, progress_bar
from linksim.archive.contents import ArchiveContents
from linksim.campaign.checkpoint.provenance import origin_of
from linksim.campaign.checkpoint.recovery import Output, archive_of_another_release
from linksim.campaign.executors.selection import Workers, check_workers, start_workers
from linksim.campaign.progress import Progress
from linksim.campaign.runner import SaveBatch, ShowProgress, run_study
from linksim.campaign.short_runs import warn_of_times_not_reached
from linksim.errors import InputError
from linksim.formats.files import PathName
from linksim.plan.checks import checked_plans
from linksim.plan.point_plan import Plan
from linksim.reporting.tables import keys_in_words
from linksim.scenario.keys import overridden_keys, spell, value_of
from linksim.scenario.study import Study
from linksim.search.conditions import Condition, Verdict
from linksim.search.insensitive_results import (
    FORMULAS,
    check_keys_are_seen,
    keys_without_effect,
    optimistic_formulas,
)
from linksim.search.pareto_figure import save_front
from linksim.search.pareto_front import GridIndex, search_front
from linksim.search.stored_trials import NotStoredError, StoredTrials
from linksim.search.trials import Trials
from linksim.settings import UNSET
from linksim.simulation.job import Job

_Ranges = Mapping[str, Any] | None
_NOTABLE_BACKOFF_DB = 0.5


def _without_needless_work(study: Study, conditions: list[Condition], given: set[str]) -> Study:
    """Without the runs that no condition looks at, unless their keys were `given`, and without stopping rules."""
    names = " ".join(condition.result for condition in conditions)
    is_needed = {"duplex.compare_half": "hd" in names or "gain" in names, "design.baselines": "canceller_bps" in names}
    changes: dict[str, Any] = {key: False for key, needed in is_needed.items() if not needed and key not in given}
    changes |= {f"stopping.{rule}": "none" for rule in ("errors", "relative_width", "cell_gain_within")}
    return study.changed(changes, Path())


def _swept_over(study: Study, ranges: Mapping[str, Any]) -> Study:
    """With only the searched keys swept, in their order."""
    for key in ranges:
        study = study.changed({key: ranges[key]}, Path())
        if len(study.sweep.get(key, ())) < 2:
            raise InputError(f"{key}: give a range of at least two values to search, such as {key}=0:8")
    others = {key: values for key, values in study.sweep.items() if key not in ranges}
    for key, values in others.items():
        if len(values) > 1:
            raise InputError(f"{key} is swept, and a search needs one value; pin it with --set {key}=VALUE")
    study = study.changed({key: values[0] for key, values in others.items()}, Path())
    return replace(study, sweep={key: study.sweep[key] for key in ranges})


def _by_valid_key(ranges: _Ranges) -> dict[str, Any]:
    return {spell(key): values for key, values in (ranges or {}).items()}


def _check_question(conditions: list[Condition], lows: dict[str, Any], highs: dict[str, Any], given: set[str]) -> None:
    if not conditions or not (lows or highs):
        raise InputError(
            'give --least or --most, such as --least canceller.taps=0:8, and a --such-that "RESULT<=VALUE"'
        )
    if twice := (lows.keys() & highs.keys()) | (given & (lows | highs).keys()):
        raise InputError(f"{min(twice)} is given twice among --least, --most and --set; keep one")


def _by_cost(values: list[Any], *, descending: bool) -> list[int]:
    """The indices of a key's values from the cheapest on. Words are taken to be listed from least to most."""
    numeric = all(isinstance(value, int | float) for value in values)
    order = sorted(range(len(values)), key=values.__getitem__) if numeric else list(range(len(values)))
    return order[::-1] if descending else order


def _caveats(
    front: list[dict[str, Any]], keys: list[str], tried: list[tuple[Verdict, dict[str, Any]]], asked_dbm: list[float]
) -> Iterator[str]:
    if undecided := [point for verdict, point in tried if not verdict.clear]:
        listed = "; ".join(keys_in_words(point, keys) for point in undecided[:4])
        if len(undecided) > 4:
            listed += "; and more"
        yield (
            f"It cannot decide {len(undecided)} of the points with {undecided[0]['drops_run']} drops, and "
            f"goes by their means: {listed}. Raise drops to decide them."
        )
    for point, dbm in zip(front, asked_dbm):
        where = keys_in_words(point, keys)
        if not point["confirmed"]:
            yield f"Fresh drops do not confirm {where}."
        if point.get("half_duplex_fraction"):
            yield f"At {where} the design is half duplex in {point['half_duplex_fraction']:.0%} of the drops."
        if (backoff_db := dbm - (point.get("sent_power_dl_dbm") or dbm)) > _NOTABLE_BACKOFF_DB:
            yield (
                f"At {where} the design sends {backoff_db:.1f} dB less power than it may; sent_power_dl_dbm "
                "can bar that."
            )


@dataclass
class _Search:
    """The search for the Pareto front, and its validation on independent drops, as the work of one stored run."""

    study: Study
    plans: list[Plan]
    job: Job
    conditions: list[Condition]
    orders: list[list[int]]
    earlier_version: str | None = None

    def _number(self, grid_index: GridIndex) -> int:
        indices = [order[index] for order, index in zip(self.orders, grid_index)]
        return int(np.ravel_multi_index(indices, self.study.shape))

    def _point(self, trials: Trials | StoredTrials, number: int) -> dict[str, Any]:
        values = {key: value_of(self.study.points[number], key) for key in self.study.sweep}
        keys = {key: UNSET if value is None else value for key, value in values.items()}
        return keys | trials.judged[number][1]

    def __call__(self, progress: Progress, workers: Workers, save: SaveBatch, show: ShowProgress) -> None:
        trials = Trials(self.study, progress, self.conditions, workers, save, show)
        self._confirm(trials, self._search(trials), workers, show)

    def retrace(self, stored: ArchiveContents, workers: int | None, scheduler: str | None, show: ShowProgress) -> bool:
        """Go through another release's search again, and return whether its archive held all that this needs.

        No archive holds the fresh drops that confirm the front, so those are run.
        """
        trials = StoredTrials(Results(None, stored).points, self.plans, self.conditions)
        try:
            numbers = self._search(trials)
        except NotStoredError:
            return False
        pairs = sum(self.plans[number].scenario.drops for number in numbers)
        with contextlib.closing(start_workers(workers, scheduler, self.plans, self.job, pairs)) as pool:
            self._confirm(trials, numbers, pool, show)
        self.earlier_version = stored.origin.version
        return True

    def _search(self, trials: Trials | StoredTrials) -> list[int]:
        """The numbers of the points on the front."""
        front, self.is_not_monotonic = search_front(self.study.shape, lambda index: trials.judge(self._number(index)))
        self.tried = [(verdict, self._point(trials, number)) for number, (verdict, _) in trials.judged.items()]
        return [self._number(grid_index) for grid_index in front]

    def _confirm(self, trials: Trials | StoredTrials, numbers: list[int], workers: Workers, show: ShowProgress) -> None:
        fresh_plans = [
            Plan(plan.scenario.model_copy(update={"seed": plan.scenario.seed + 1}), plan.files)
            if number in numbers
            else plan
            for number, plan in enumerate(self.plans)
        ]
        fresh_progress = Progress(fresh_plans, self.job)
        fresh = Trials(self.study, fresh_progress, self.conditions, workers, lambda _: None, show)
        self.front = [
            self._point(trials, number) | {"decided": trials.judge(number).clear, "confirmed": fresh.judge(number).met}
            for number in numbers
        ]
        self.asked_dbm = [10 * np.log10(self.plans[number].downlink.power_mw) for number in numbers]
        self.drops_run = sum(point["drops_run"] for _, point in self.tried) + sum(fresh_progress.counted)


def _check_results_exist(search: _Search, conditions: list[Condition], path: Path) -> None:
    wanted = {condition.result for condition in conditions}
    if lacking := wanted.difference(*(point for _, point in search.tried)):
        raise InputError(
            f"--such-that: this scenario gives no {min(lacking)}; `linksim show {path} --csv` lists what it gives"
        )


def _shown_front(search: _Search, keys: list[str], conditions: list[Condition]) -> list[dict[str, Any]]:
    results = (condition.result + end for condition in conditions for end in ("", "_ci_low", "_ci_high"))
    names = [*keys, *results, "decided", "confirmed"]
    return [{name: point[name] for name in names if name in point} for point in search.front]


def _notes(search: _Search, keys: list[str], conditions: list[Condition]) -> Iterator[str]:
    if search.earlier_version:
        yield f"These are the results of linksim {search.earlier_version}; only the fresh drops are this version's."
    if not search.front:
        yield "Nothing in the ranges meets the target."
    if search.is_not_monotonic:
        yield "The result is not monotonic: spending more can lose the target, so every cheaper point was tried."
    yield from optimistic_formulas(conditions, search.front)
    yield from keys_without_effect(keys, conditions, [point for _, point in search.tried])
    yield from _caveats(search.front, keys, search.tried, search.asked_dbm)


def find(
    scenario: PathName,
    overrides: Mapping[str, Any] | None = None,
    *,
    least: _Ranges = None,
    most: _Ranges = None,
    such_that: str | Sequence[str],
    out: PathName | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """The radios with the `least`, or the `most`, of some keys that meet every condition in `such_that`.

    `least` and `most` map keys to lists or to ranges such as "0:8". The result's `front` holds each radio that no other
    beats, with its keys and its results. `notes` say what is doubtful. The points that were tried are kept in the
    archive `out`, with a figure beside it. The other arguments are those of `run`.
    """
    conditions = list(map(Condition.parse, [such_that] if isinstance(such_that, str) else such_that))
    lows = _by_valid_key(least)
    highs = _by_valid_key(most)
    given = overridden_keys(overrides or {})
    _check_question(conditions, lows, highs, given)
    check_keys_are_seen([*lows, *highs], conditions)
    check_workers(workers, scheduler)

    job = Job(waveforms=not all(condition.result in FORMULAS for condition in conditions))
    loaded, base = load_study(scenario, overrides or {}, job)
    study = _swept_over(_without_needless_work(loaded, conditions, given), lows | highs)
    plans = checked_plans(study)
    keys = list(study.sweep)
    check_settings(replace(study, values=loaded.values), base, given, plans, job)

    path = archive_path(out, f"{study.name}-find", study, plans, job, resume=resume, overwrite=overwrite, figure=True)
    orders = [_by_cost(study.axes[key], descending=key in highs) for key in keys]
    search = _Search(study, plans, job, conditions, orders)
    with progress_bar(study.name, shown=progress) as show:
        output = Output(path, resume, overwrite, has_figure=True)
        contents = archive_of_another_release(output, origin_of(study, plans, job), study)
        if contents is None or not search.retrace(contents, workers, scheduler, show):
            contents = run_study(study, plans, job, output, workers, scheduler, show, search)
    warn_of_times_not_reached(plans, contents)
    _check_results_exist(search, conditions, path)
    save_front(path.with_suffix(".png"), study.axes, conditions, search.tried, search.front)
    return {
        "front": _shown_front(search, keys, conditions),
        "points_run": len(search.tried),
        "drops_run": search.drops_run,
        "grid_drops": sum(plan.scenario.drops for plan in plans),
        "notes": list(_notes(search, keys, conditions)),
        "path": str(path),
    }
