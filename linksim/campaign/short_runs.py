"""Warnings about settings that a run is too short to reach, and that would seem to make no difference."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from linksim.archive.contents import ArchiveContents
from linksim.errors import LinksimWarning
from linksim.plan.frame_plan import slot_samples
from linksim.plan.point_plan import Plan
from linksim.scenario.patterns import SLOT_TYPES, slot_sequence

_DECODED_FRAME_DELAY = 2
"""In full duplex a frame's tail lies in the next slot, so only the frame after that can use its decoding."""


def _frames_to_first_retransmission(plan: Plan) -> int:
    """Up to the first slot whose sender has the HARQ feedback on its first frame. A run ends on a whole pattern."""
    scenario = plan.scenario
    framing = plan.downlink.framing()
    feedback_samples = framing.frame_samples + framing.tail_samples + plan.timing.ticks(scenario.harq.feedback_delay_s)
    slots = [SLOT_TYPES[letter] for letter in slot_sequence(scenario)]
    sends = np.array([[slot.carries(link.layout) for slot in slots] for link in plan.links])
    lengths = slot_samples(scenario, framing)
    starts = np.cumsum(lengths) - lengths
    longest_span = max(np.ptp(starts[has_slot]) for has_slot in sends if has_slot.any())
    return math.ceil((feedback_samples - longest_span) / lengths.sum()) * len(slots) + 1


def _frames_needed(plan: Plan) -> Iterator[tuple[str, int]]:
    """Each setting that acts only from some frame on, with the `frames` that it needs.

    A cell has its `frames` for each kind of slot, wherever those lie in the pattern.
    """
    scenario = plan.scenario
    letters = slot_sequence(scenario)
    duplex_slots = max(letters.count(letter) for letter in "FX")
    if duplex_slots and any(node.subtracts_wanted_signal for node in plan.nodes.values()):
        slots = plan.link_under_study.repetitions + _DECODED_FRAME_DELAY
        earlier_patterns = math.ceil(slots / duplex_slots) - 1
        yield "digital_canceller.subtract_uplink", slots if scenario.is_cell else earlier_patterns * len(letters) + 1
    if scenario.harq.retries:
        yield "harq.retries", 2 if scenario.is_cell else _frames_to_first_retransmission(plan)
    if plan.is_duplex and scenario.control.policy == "triggered":
        yield "control.trigger_frames", scenario.control.trigger_frames + 1


def _times_needed_s(plan: Plan) -> Iterator[tuple[str, float]]:
    scenario = plan.scenario
    if scenario.events:
        yield "events", max(event.time_s for event in scenario.events)
    yield "probes.start_s", scenario.probes.start_s


def _warn(messages: Iterable[set[str]], points: int) -> None:
    """`messages` holds those of each point."""
    for message, count in Counter(message for of_point in messages for message in sorted(of_point)).items():
        where = f" at {count} of the {points} points" if count < points else ""
        warnings.warn(message.format(where), LinksimWarning, stacklevel=6)


def warn_of_too_few_frames(plans: list[Plan], defaulted_keys: set[str]) -> None:
    """Warn, before any work, of settings that act only from a later frame than the run has.

    There is no warning if neither the setting nor `frames` is the user's choice.
    """

    def messages(plan: Plan) -> set[str]:
        found = set()
        for key, frames in _frames_needed(plan):
            if plan.scenario.frames < frames and not {key, "frames"} <= defaulted_keys:
                holds_back = ", and with it tracking," if key.endswith("subtract_uplink") else ""
                found.add(f"{key}{holds_back} never acts{{}}: the run is too short; raise frames to {frames} or more")
        return found

    _warn(map(messages, plans), len(plans))


def warn_of_times_not_reached(plans: list[Plan], contents: ArchiveContents) -> None:
    """Warn of times that no drop reached. Sounding, training and retunes decide that, so it follows the work."""

    def highest(name: str) -> list[float]:
        return np.fmax.reduce(contents.drops[name].values.reshape(len(plans), -1), axis=1).tolist()

    def messages(plan: Plan, duration_s: float, retunes: float) -> set[str]:
        keys = [key for key, time_s in _times_needed_s(plan) if time_s >= duration_s]
        if plan.scenario.control.policy == "periodic" and retunes == 0:
            keys.append("control.period_s")
        return {f"{key} is never reached{{}}: every drop ends before that time; raise frames" for key in keys}

    if "simulated_s" in contents.drops:
        retunes = highest("retunes") if "retunes" in contents.drops else [math.nan] * len(plans)
        _warn(map(messages, plans, highest("simulated_s"), retunes), len(plans))
