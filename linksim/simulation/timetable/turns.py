"""The order in which a schedule's kinds of slot take their turns."""

import math
from collections import Counter
from collections.abc import Callable, Iterator

from linksim.plan.point_plan import Plan
from linksim.scenario.patterns import SLOT_TYPES
from linksim.simulation.timetable.slot_kinds import Schedule, SlotKind, User


def slots_of(plan: Plan, schedule: Schedule, frames: int) -> int:
    """A cell has its `frames` for each kind of slot."""
    return frames * len(schedule) if plan.scenario.is_cell else frames


class Timetable:
    """A schedule's slots, one after another. Without a `pattern`, any kind may come at any time.

    Each slot goes to the kind that is furthest behind its share (Sainte-Lague's rule), among those that have data.
    """

    def __init__(self, plan: Plan, schedule: Schedule, pattern: str, slots: int) -> None:
        self.schedule = schedule
        self._pattern = pattern
        self._repetitions = [link.repetitions for link in plan.links]
        self._turns: Counter[SlotKind] = Counter()
        self._turns_of_users: Counter[User] = Counter()
        cycle = self._cycle_slots(plan)
        self.least_slots = math.ceil(slots / cycle) * cycle
        """The `slots`, rounded up to whole patterns and repetitions."""

    def _cycle_slots(self, plan: Plan) -> int:
        letters = self._pattern or [kind.letter for kind in self.schedule]
        repetitions = max(self._repetitions)
        repeating = plan.link_under_study.layout
        own_slots = sum(SLOT_TYPES[letter].carries(repeating) for letter in letters)
        return len(letters) * repetitions // math.gcd(repetitions, own_slots)

    def _is_unmeasured(self, kind: SlotKind) -> bool:
        lacks_a_frame = any(self._turns_of_users[user] < self._repetitions[user.link] for user in kind.users)
        return lacks_a_frame or not self._turns[kind]

    def is_over(self, slot_number: int, *, full_buffer: bool) -> bool:
        """Whether a run ends ahead of this slot. With full buffers it goes on until every kind has been measured."""
        return slot_number >= self.least_slots and not (full_buffer and any(map(self._is_unmeasured, self.schedule)))

    def take_turn(self, slot_number: int, has_data: Callable[[SlotKind], bool]) -> SlotKind | None:
        """The kind of the slot with this number, or None if it stays idle."""
        kinds = list(self.schedule)
        if self._pattern:
            kinds = [kind for kind in kinds if kind.letter == self._pattern[slot_number % len(self._pattern)]]
        chosen = min(
            filter(has_data, kinds),
            key=lambda kind: (not self._is_unmeasured(kind), (self._turns[kind] + 0.5) / self.schedule[kind]),
            default=None,
        )
        if chosen is not None:
            self._turns[chosen] += 1
            self._turns_of_users.update(chosen.users)
        return chosen

    def with_full_buffers(self) -> Iterator[SlotKind]:
        """The kind of each slot of a whole run in which every user always has data."""
        slot_number = 0
        while not self.is_over(slot_number, full_buffer=True):
            if (kind := self.take_turn(slot_number, lambda _: True)) is not None:
                yield kind
            slot_number += 1
