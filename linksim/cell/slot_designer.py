"""The designer of a cell's kinds of slot: each user's TDD slot, and the pairs that a scheduler asks for."""

import itertools
from collections.abc import Callable
from dataclasses import replace

from linksim.cell.layout import CellLayout
from linksim.design.problem import DesignMethod
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.plan.point_plan import Plan
from linksim.scenario.cells import max_cached_pairs, user_counts
from linksim.scenario.patterns import SLOT_TYPES, Mode
from linksim.simulation.control.designer import Designer, Goal
from linksim.simulation.slot_kinds import Shares, SlotKind, User


class _Designers:
    """The designer of each plan of one drop, in a cache that drops the least recently used."""

    def __init__(self, create: Callable[[Plan], Designer], capacity: int) -> None:
        self._create = create
        self._capacity = capacity
        self.cached: dict[Plan, Designer] = {}

    def of(self, plan: Plan) -> Designer:
        self.cached[plan] = self.cached.pop(plan) if plan in self.cached else self._create(plan)
        if len(self.cached) > self._capacity:
            del self.cached[next(iter(self.cached))]
        return self.cached[plan]


class SlotDesigner:
    """The designer of one drop's kinds of slot. It designs every user's TDD slot at once, and pairs on demand.

    TDD has the same freedom as full duplex: a user's slot takes the beams of a pair on if they serve it better.
    """

    def __init__(self, plan: Plan, layout: CellLayout, seeds: Seeds, custom: DesignMethod | None) -> None:
        self.plan = plan
        self._layout = layout
        self.counts = user_counts(plan.scenario)
        self.users = [User(link, number) for link, count in enumerate(self.counts) for number in range(count)]
        self._plans: dict[tuple, Plan] = {}
        numbers_of: dict[Plan, tuple[int, ...]] = {}
        self._numbers = numbers_of

        def create(slot_plan: Plan) -> Designer:
            """Each time it draws the same channels, and sounds them with the same noise."""
            return Designer(slot_plan, layout.realisation(numbers_of[slot_plan], slot_plan), seeds, custom)

        self._of_pairs = _Designers(create, max_cached_pairs(plan.scenario))
        self._of_singles = _Designers(create, len(SLOT_TYPES) * len(self.users))
        self._singles: dict[tuple[str, User, Tuning], SlotKind] = {}
        self.pairs: dict[tuple[str, tuple[int, ...]], SlotKind] = {}
        """Those that have been designed, by their letter and their users' numbers."""
        self._goal: Goal = plan.duplexing if plan.scenario.duplex.mode == "half" else "best half duplex"
        """Of the slots that serve one user."""
        tunings = {
            numbers: self._of_singles.of(self._plan_of("half", "D", numbers)).first_tuning(self._goal)
            for numbers in dict.fromkeys(map(self._with_partner, self.users))
        }
        self.designs = len(tunings)
        """How often a design method has run."""
        # Each user has a copy, and so a configuration of its own.
        self._first_tunings = {user: replace(tunings[self._with_partner(user)]) for user in self.users}
        self._best_tunings = dict(self._first_tunings)

    def _with_partner(self, user: User) -> tuple[int, ...]:
        """Half duplex designs both links apart, so one design serves a user of each."""
        return tuple(user.number % count for count in self.counts)

    def _plan_of(self, mode: Mode, letter: str, numbers: tuple[int, ...]) -> Plan:
        """For a slot of this `letter` with our cell in this `mode`. Letters with the same interference share it."""
        slot_type = SLOT_TYPES[letter]
        sources = self._layout.inter_cell_sources(numbers[0], slot_type.mode)
        key = (mode, slot_type.used_share, numbers, *map(id, sources))
        if key not in self._plans:
            conditions = self._layout.conditions(numbers, slot_type.mode)
            self._plans[key] = self.plan.for_slot(mode, replace(conditions, used_share=slot_type.used_share))
            self._numbers[self._plans[key]] = numbers
        return self._plans[key]

    def _single_with(self, letter: str, user: User, tuning: Tuning) -> SlotKind:
        if (letter, user, tuning) not in self._singles:
            plan = self._plan_of("half", letter, self._with_partner(user))
            kind = SlotKind(letter, (user,), plan, tuning, self._goal, self._of_singles.of)
            self._singles[letter, user, tuning] = kind
        return self._singles[letter, user, tuning]

    def single(self, letter: str, user: User) -> SlotKind:
        """The slot that serves this user alone."""
        return self._single_with(letter, user, self._best_tunings[user])

    def in_tdd(self, user: User) -> SlotKind:
        """The user's slot in TDD, where the other cells send in the same direction."""
        return self.single(self.plan.links[user.link].layout.direction, user)

    def users_in(self, letter: str) -> list[User]:
        """The users whom this letter can serve."""
        return [user for user in self.users if SLOT_TYPES[letter].carries(self.plan.links[user.link].layout)]

    def _alone_bps_hz(self, user: User) -> float:
        """By the channels as the nodes know them. The first tuning keeps a pair's design apart from the others'."""
        designer = self.in_tdd(user).designer
        return designer.alone_bps_hz(designer.first_csi, self._first_tunings[user])[self.plan.links[user.link].name]

    def _offer_to_tdd(self, user: User, full_duplex: Tuning) -> None:
        """The offers are judged as a scheduler judges pairs, so that no user does better in a pair than alone."""
        best = self.in_tdd(user)
        designer = best.designer
        for tuning in (designer.same_beams(designer.first_csi, full_duplex), full_duplex.in_half_duplex()):
            offer = self._single_with(best.letter, user, tuning)
            if offer.rates_bps_hz[user] > self.in_tdd(user).rates_bps_hz[user]:
                self._best_tunings[user] = tuning

    def pair(self, letter: str, numbers: tuple[int, ...]) -> SlotKind:
        """The slot that serves the users with these `numbers` at once."""
        if (letter, numbers) not in self.pairs:
            plan = self._plan_of(SLOT_TYPES[letter].mode, letter, numbers)
            designer = self._of_pairs.of(plan)
            users = tuple(itertools.starmap(User, enumerate(numbers)))
            tuning = designer.full_duplex_tuning(
                designer.first_csi, lambda link: self._alone_bps_hz(users[link.number])
            )
            self.pairs[letter, numbers] = SlotKind(letter, users, plan, tuning, designer.goal, self._of_pairs.of)
            # This is all that a scheduler needs, and it is worked out while the channels are still there.
            _ = self.pairs[letter, numbers].rates_bps_hz
            self.designs += 1
            for user in users:
                self._offer_to_tdd(user, tuning)
        return self.pairs[letter, numbers]

    def forget_pairs_outside(self, schedule: Shares) -> None:
        """Free the channels of the pairs that a `schedule` does not use."""
        for kind in self.pairs.values():
            if kind not in schedule:
                self._of_pairs.cached.pop(kind.plan, None)
