"""A schedule in rounds, if it has more pairs than can be held in memory at once."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from linksim.scenario.cells import max_cached_pairs, user_counts
from linksim.scenario.model import Scenario
from linksim.simulation.slot_kinds import Schedule, Shares, SlotKind


def _pairs_by_letter(shares: Shares, side: int) -> list[list[SlotKind]]:
    """In the order of a Latin square's diagonals, so that any long stretch of them serves all users alike."""
    by_letter = defaultdict(list)
    for kind in sorted(shares, key=lambda kind: (kind.users[0].number - kind.users[-1].number) % side):
        if kind.is_pair:
            by_letter[kind.letter].append(kind)
    return list(by_letter.values())


def rounds_of(scenario: Scenario, schedule: Schedule) -> Iterator[Schedule]:
    """Each round is a run of its own. It deals its part of every letter's pairs, and lasts as long as they ask.

    Users who are served alone take part in every round, and so do a letter's pairs if they are too few to deal.
    """
    shares = schedule.shares
    count = math.ceil(sum(kind.is_pair for kind in shares) / max_cached_pairs(scenario))
    if count <= 1:
        yield schedule
        return
    dealt = [pairs for pairs in _pairs_by_letter(shares, min(user_counts(scenario))) if len(pairs) >= count]
    every_dealt = {kind for pairs in dealt for kind in pairs}
    dealt_share = sum(shares[kind] for pairs in dealt for kind in pairs)
    for number in range(count):
        round_shares = {kind: share for kind, share in shares.items() if kind not in every_dealt}
        round_share = 0.0
        for pairs in dealt:
            hand = pairs[number * len(pairs) // count : (number + 1) * len(pairs) // count]
            hand_shares = np.array([shares[kind] for kind in hand])
            round_shares |= zip(hand, hand_shares * sum(map(shares.__getitem__, pairs)) / hand_shares.sum())
            round_share += hand_shares.sum()
        yield Schedule(round_shares, schedule.pattern, schedule.slots_per_frame * round_share / dealt_share)
