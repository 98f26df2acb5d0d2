"""The slot scheduler: which kind of slot comes next, and when a run ends."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from linksim.scenario.patterns import SLOT_TYPES
from linksim.simulation.slot_kinds import Schedule, SlotKind, User


class SlotScheduler:
    """The scheduler of one run of so many `frames`, rounded up to whole patterns and repetitions.

    Among the kinds that the pattern allows and that have data, each slot goes to the one with the least
    (turns + 1/2) / share, which is Sainte-Lague's rule. A `burst` kind has all of its share first.
    """

    def __init__(self, schedule: Schedule, frames: int, burst: SlotKind | None = None) -> None:
        self._shares = schedule.shares
        self._kinds_by_slot = [
            [kind for kind in self._shares if kind.letter == letter] for letter in schedule.pattern
        ] or [list(self._shares)]
        self._repetitions = {user: kind.link_of(user).repetitions for kind in self._shares for user in kind.users}
        self.slot_number = 0
        self._turns: Counter[SlotKind] = Counter()
        self._offers: Counter[SlotKind] = Counter()
        self._offered: list[SlotKind] = []
        self._turns_of_users: Counter[User] = Counter()
        cycle = self._cycle_slots(schedule.pattern)
        self.min_slots = math.ceil(max(round(frames * schedule.slots_per_frame), 1) / cycle) * cycle
        self._burst_slots = Counter({burst: round(self._shares[burst] * self.min_slots)} if burst else {})

    def _cycle_slots(self, pattern: str) -> int:
        """After so many slots every user has had whole frames, also where users take turns in a kind."""
        letters = pattern or [kind.letter for kind in self._shares]
        leader = next(iter(self._shares))
        repeating = leader.plan.link_under_study
        own_slots = sum(SLOT_TYPES[letter].carries(repeating.layout) for letter in letters)
        cycle = len(letters) * repeating.repetitions // math.gcd(repeating.repetitions, own_slots)
        return cycle * len(leader.users) // len(self.users_on_turn(leader, half_duplex=leader.tuning.half_duplex))

    @property
    def period(self) -> int:
        """The slots after which the letters repeat."""
        return len(self._kinds_by_slot)

    @property
    def progress(self) -> float:
        """The share of the run's slots that have passed, by which a baseline keeps in step with it."""
        return self.slot_number / self.min_slots

    def allowed_kinds(self, ahead: int = 0) -> list[SlotKind]:
        """The kinds that the pattern allows in the present slot, or so many slots `ahead`."""
        return self._kinds_by_slot[(self.slot_number + ahead) % self.period]

    def users_on_turn(self, kind: SlotKind, *, half_duplex: bool) -> Sequence[User]:
        """The users who would be granted the present slot. One without data misses its turn."""
        return [kind.users[self._offers[kind] % len(kind.users)]] if half_duplex else kind.users

    def _is_unmeasured(self, kind: SlotKind) -> bool:
        return not self._turns[kind] or any(self._turns_of_users[user] < self._repetitions[user] for user in kind.users)

    def is_over(self, *, full_buffer: bool) -> bool:
        """Whether the run ends here. With full buffers it goes on until every kind has been measured."""
        return self.slot_number >= self.min_slots and not (full_buffer and any(map(self._is_unmeasured, self._shares)))

    def _rank(self, kind: SlotKind) -> tuple[bool, bool, float]:
        turns = self._turns[kind]
        return turns >= self._burst_slots[kind], not self._is_unmeasured(kind), (turns + 0.5) / self._shares[kind]

    def next_kind(self, has_data: Callable[[SlotKind], bool]) -> SlotKind | None:
        """The kind of the present slot, or None if it stays idle."""
        self._offered = []
        for kind in sorted(self.allowed_kinds(), key=self._rank):
            self._offered.append(kind)
            if has_data(kind):
                return kind
        return None

    def advance(self, slots: int) -> None:
        """Let so many slots pass."""
        self.slot_number += slots
        for kind in self._offered:
            self._offers[kind] += slots

    def serve(self, kind: SlotKind, users: Sequence[User]) -> None:
        """Note that the present slot has served these users, and go on to the next."""
        self._turns[kind] += 1
        for user in users:
            self._turns_of_users[user] += 1
        self.advance(1)

    def with_full_buffers(self) -> Iterator[tuple[SlotKind, Sequence[User]]]:
        """The kind and the users of each slot of a whole run, if all users always have data."""
        while not self.is_over(full_buffer=True):
            if (kind := self.next_kind(lambda _: True)) is None:
                self.advance(1)
                continue
            users = self.users_on_turn(kind, half_duplex=kind.tuning.half_duplex)
            self.serve(kind, users)
            yield kind, users
