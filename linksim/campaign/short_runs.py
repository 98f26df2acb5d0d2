"""Warnings about settings that a run is too short to reach, and that would seem to make no difference."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from linksim.archive.contents import ArchiveContents
from linksim.errors import LinksimWarning
from linksim.plan.point_plan import Plan
from linksim.scenario.patterns import slot_sequence, timetable_key

_DECODED_FRAME_DELAY = 2
"""In full duplex a frame's tail lies in the next slot, so only the frame after that can use its decoding."""


def _frame_of_first_feedback(plan: Plan) -> int:
    """The first of a link's frames, counted from 0, whose sender knows how frame 0 fared."""
    scenario = plan.scenario
    is_half_duplex = plan.is_duplex and plan.scenario.duplex.mode == "half"
    framing = plan.downlink.framing(half_duplex=is_half_duplex)
    known_at = framing.frame_samples + framing.tail_samples + plan.timing.ticks(scenario.harq.feedback_delay_s)
    if not is_half_duplex:
        return math.ceil(known_at / framing.frame_samples)
    turn = framing.frame_samples + framing.tail_samples + plan.timing.ticks(scenario.duplex.guard_s)
    return math.ceil(known_at / (len(plan.links) * turn))


def _frames_needed_by_timetable(plan: Plan) -> Iterator[tuple[str, int]]:
    """A run is rounded up to whole patterns, so one frame more than some whole ones is enough for a further one."""
    scenario = plan.scenario
    letters = slot_sequence(scenario)

    def frames_for(turns: int, own_slots: int) -> int:
        return (math.ceil(turns / own_slots) - 1) * (1 if scenario.is_cell else len(letters)) + 1

    most_pair_slots = max(letters.count(letter) for letter in "FX")
    if most_pair_slots and any(node.subtracts_wanted_signal for node in plan.nodes.values()):
        turns = plan.link_under_study.repetitions + _DECODED_FRAME_DELAY
        yield "digital_canceller.subtract_uplink", frames_for(turns, 1 if scenario.is_cell else most_pair_slots)
    if scenario.harq.retries:
        framing = plan.downlink.framing()
        delay_slots = math.ceil(plan.timing.ticks(scenario.harq.feedback_delay_s) / framing.frame_samples)
        yield (
            "harq.retries",
            2 if scenario.is_cell else frames_for(1 + _DECODED_FRAME_DELAY + delay_slots, len(letters)),
        )


def _frames_needed(plan: Plan) -> Iterator[tuple[str, int]]:
    """Each setting that acts only from some frame on, with the `frames` that it needs."""
    scenario = plan.scenario
    if timetable_key(scenario):
        yield from _frames_needed_by_timetable(plan)
        return
    is_half_duplex = plan.is_duplex and scenario.duplex.mode == "half"
    for node in plan.nodes.values():
        if node.subtracts_wanted_signal and not is_half_duplex:
            yield "digital_canceller.subtract_uplink", _DECODED_FRAME_DELAY + 1
    if scenario.harq.retries:
        yield "harq.retries", _frame_of_first_feedback(plan) * (len(plan.links) if is_half_duplex else 1) + 1
    if plan.is_duplex and scenario.control.policy == "triggered":
        yield "control.trigger_frames", scenario.control.trigger_frames + 1


def _times_needed_s(plan: Plan) -> Iterator[tuple[str, float]]:
    scenario = plan.scenario
    if scenario.events:
        yield "events", max(event.time_s for event in scenario.events)
    yield "probes.start_s", scenario.probes.start_s


def _warn(complaints: Iterable[set[str]], points: int) -> None:
    """`complaints` holds those of each point."""
    for complaint, count in Counter(complaint for own in complaints for complaint in sorted(own)).items():
        where = f" at {count} of the {points} points" if count < points else ""
        warnings.warn(complaint.format(where), LinksimWarning, stacklevel=6)


def warn_of_too_few_frames(plans: list[Plan], not_the_users: set[str]) -> None:
    """Warn, before any work, of settings that act only from a later frame than the run has.

    There is no warning if neither the setting nor `frames` is the user's choice.
    """

    def complaints(plan: Plan) -> set[str]:
        found = set()
        for key, frames in _frames_needed(plan):
            if plan.scenario.frames < frames and not {key, "frames"} <= not_the_users:
                holds_back = ", and with it tracking," if key.endswith("subtract_uplink") else ""
                found.add(f"{key}{holds_back} never acts{{}}: the run is too short; raise frames to {frames} or more")
        return found

    _warn(map(complaints, plans), len(plans))


def warn_of_times_not_reached(plans: list[Plan], contents: ArchiveContents) -> None:
    """Warn of times that no drop reached. Sounding, training and retunes decide that, so it follows the work."""

    def highest(name: str) -> list[float]:
        return np.fmax.reduce(contents.drops[name].values.reshape(len(plans), -1), axis=1).tolist()

    def complaints(plan: Plan, lasts_s: float, retunes: float) -> set[str]:
        keys = [key for key, time_s in _times_needed_s(plan) if time_s >= lasts_s]
        if plan.scenario.control.policy == "periodic" and retunes == 0:
            keys.append("control.period_s")
        return {f"{key} is never reached{{}}: every drop ends before that time; raise frames" for key in keys}

    if "simulated_s" in contents.drops:
        retunes = highest("retunes") if "retunes" in contents.drops else [math.nan] * len(plans)
        _warn(map(complaints, plans, highest("simulated_s"), retunes), len(plans))
