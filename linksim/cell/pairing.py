"""Which pairs of users to design for, and the schedule that follows.

A design takes long, and most pairs are never used. So, as in column generation, the scheduler works on estimates, the
pairs that it would use are designed, and it works again, until the remaining pairs promise next to nothing.
"""

import copy
import itertools
import math

import numpy as np

from linksim.arrays import Real
from linksim.cell.coverage import user_weights
from linksim.cell.layout import CellLayout
from linksim.cell.pair_estimates import estimated_pair_rates
from linksim.cell.schedulers import Scheduler, SlotChoice, maximised_rate, time_shares
from linksim.cell.slot_designer import SlotDesigner
from linksim.scenario.cells import MAX_DESIGNS_PER_USER, tries_every_pair
from linksim.scenario.patterns import letters_of, pattern_of
from linksim.simulation.slot_kinds import Shares, SlotKind

_EXHAUSTIVE_PAIRS_PER_USER = 1.0
"""With no more, all are tried."""
_NEW_PAIRS_PER_USER = 0.25
"""In each round. Each design corrects the estimates of its users' other pairs, so small rounds waste fewer."""
_MIN_OPTIMISTIC_GAIN = 0.02
_MIN_EXPECTED_GAIN = 0.002
"""The search ends once new pairs promise less than both."""
_TINY = 1e-300
Pair = tuple[str, tuple[int, ...]]
"""A letter, and the numbers of a DL user and of an UL user."""


def choice_of(kind: SlotKind) -> SlotChoice:
    """A kind of slot as a scheduler sees it."""
    numbers: list[int | None] = [None, None]
    rates = [0.0, 0.0]
    for user, rate in kind.rates_bps_hz.items():
        numbers[user.link] = user.number
        rates[user.link] = rate
    return SlotChoice(numbers[0], numbers[1], rates[0], rates[1], kind.letter)


class _Pairing:
    """The search for one drop's pairs."""

    def __init__(self, designer: SlotDesigner, layout: CellLayout) -> None:
        plan = designer.plan
        scenario = plan.scenario
        self._designer = designer
        self._layout = layout
        self._pattern = pattern_of(scenario)
        self._letters = letters_of(scenario)
        self._all_pairs: list[Pair] = [
            (letter, (first.number, second.number))
            for letter in self._letters
            for first, second in itertools.combinations(designer.users_in(letter), 2)
            if first.link != second.link
        ]
        self._pair_letters = list(dict.fromkeys(letter for letter, _ in self._all_pairs))
        # A user's scheduler may keep state, so each drop gets its own copy.
        self._scheduler: str | Scheduler = copy.deepcopy(
            plan.files.objects.get(scenario.cell.scheduler, scenario.cell.scheduler)
        )

    def _allows_singles(self, letter: str) -> bool:
        """A user alone takes the whole band, which a sub-band slot can give only if nobody else counts on its split.

        A radar needs every slot that can be in full duplex to be so.
        """
        scenario = self._designer.plan.scenario
        keeps_split = letter == "X" and (self._pattern or scenario.cell.has_neighbours)
        return letter not in self._pair_letters or not (keeps_split or scenario.targets)

    def _known_kinds(self) -> list[SlotKind]:
        designer = self._designer
        letters = filter(self._allows_singles, self._letters)
        singles = (designer.single(letter, user) for letter in letters for user in designer.users_in(letter))
        return [*designer.pairs.values(), *singles]

    def _design_first_pairs(self, letter: str, estimates: Real) -> None:
        """A pair for every user: the linear assignment (Kuhn, 1955) in which the DL users keep most of their rates."""
        import scipy.optimize

        ratios = estimates[0] / np.maximum(estimates[0].max(axis=1, keepdims=True), _TINY)
        rows, columns = (np.arange(max(ratios.shape)) % count for count in ratios.shape)
        for row, column in zip(*scipy.optimize.linear_sum_assignment(ratios[np.ix_(rows, columns)], maximize=True)):
            self._designer.pair(letter, (int(rows[row]), int(columns[column])))

    def _corrected(self, letter: str, estimates: Real, *, optimistic: bool) -> Real:
        """Each user's estimates, times the mean ratio of its designed rates to their estimates.

        An `optimistic` one takes its best ratio, and at least the median of all, so that an unlucky user tries again.
        """
        pairs = {numbers: kind for (of_pair, numbers), kind in self._designer.pairs.items() if of_pair == letter}
        factors = []
        for link, count in enumerate(self._designer.counts):
            users = [numbers[link] for numbers in pairs]
            designed = np.array([kind.rates_bps_hz[kind.users[link]] for kind in pairs.values()])
            ratios = designed / np.maximum([estimates[link][numbers] for numbers in pairs], _TINY)
            if optimistic:
                factors.append(np.full(count, np.median(ratios)))
                np.maximum.at(factors[-1], users, ratios)
            else:
                factors.append(np.bincount(users, ratios) / np.bincount(users))
        return estimates * np.array(np.broadcast_arrays(factors[0][:, None], factors[1]))

    def _as_choices(self, pairs: list[Pair], estimates: dict[str, Real], *, optimistic: bool) -> list[SlotChoice]:
        corrected = {letter: self._corrected(letter, estimates[letter], optimistic=optimistic) for letter in estimates}
        choices = []
        for letter, (dl_user, ul_user) in pairs:
            dl_bps_hz, ul_bps_hz = corrected[letter][:, dl_user, ul_user].tolist()
            choices.append(SlotChoice(dl_user, ul_user, dl_bps_hz, ul_bps_hz, letter))
        return choices

    def _wanted_pairs(self, estimates: dict[str, Real]) -> list[Pair]:
        """The pairs that the scheduler would use, if they are worth a design. Those with the most time come first."""
        scheduler = self._scheduler
        known = list(map(choice_of, self._known_kinds()))
        weights = user_weights(self._designer)
        known_rate = maximised_rate(scheduler, known, weights, time_shares(scheduler, known, weights, self._pattern))
        untried = [pair for pair in self._all_pairs if pair not in self._designer.pairs]
        for optimistic, min_gain in ((True, _MIN_OPTIMISTIC_GAIN), (False, _MIN_EXPECTED_GAIN)):
            choices = [*self._as_choices(untried, estimates, optimistic=optimistic), *known]
            shares = time_shares(scheduler, choices, weights, self._pattern)
            if maximised_rate(scheduler, choices, weights, shares) > (1 + min_gain) * known_rate:
                order = np.argsort(-shares[: len(untried)], kind="stable")
                return [untried[number] for number in order if shares[number] > 0]
        return []

    def _design_promising_pairs(self) -> None:
        designer = self._designer
        users = len(designer.users)
        estimates = {letter: estimated_pair_rates(designer, self._layout, letter) for letter in self._pair_letters}
        for letter, rates in estimates.items():
            self._design_first_pairs(letter, rates)
        while (room := MAX_DESIGNS_PER_USER * users - designer.designs) > 0 and (
            wanted := self._wanted_pairs(estimates)
        ):
            for pair in wanted[: min(room, math.ceil(_NEW_PAIRS_PER_USER * users))]:
                designer.pair(*pair)

    def schedule(self, *, every_pair: bool) -> Shares:
        """The schedule of the pairs that promise most, or of all."""
        if every_pair or len(self._all_pairs) <= _EXHAUSTIVE_PAIRS_PER_USER * len(self._designer.users):
            for pair in self._all_pairs:
                self._designer.pair(*pair)
        else:
            self._design_promising_pairs()
        kinds = self._known_kinds()
        shares = time_shares(self._scheduler, list(map(choice_of, kinds)), user_weights(self._designer), self._pattern)
        return {kind: share for kind, share in zip(kinds, shares.tolist()) if share > 0}


def cell_schedule(designer: SlotDesigner, layout: CellLayout) -> Shares:
    """The kinds of slot that the scenario's scheduler uses, with their shares of the time."""
    schedule = _Pairing(designer, layout).schedule(every_pair=tries_every_pair(designer.plan.scenario))
    designer.forget_pairs_outside(schedule)
    return schedule
