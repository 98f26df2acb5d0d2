"""The cheapest places on a grid that meet a target. A place is a tuple of indices, and a larger index costs more."""

import itertools
from collections.abc import Callable, Iterable

from linksim.search.conditions import Verdict

Place = tuple[int, ...]


def no_costlier(place: Place, other: Place) -> bool:
    """Whether `place` costs no more than `other` in every key."""
    return all(own <= others for own, others in zip(place, other))


def cheapest(places: Iterable[Place]) -> list[Place]:
    """The Pareto front: the places that no other dominates."""
    places = sorted(set(places))
    return [place for place in places if not any(other != place and no_costlier(other, place) for other in places)]


def _staircase(shape: tuple[int, ...], meets: Callable[[Place], bool]) -> list[Place]:
    """Each row is searched along the last axis, and only below the best of the cheaper rows."""
    front: list[Place] = []
    for row in itertools.product(*map(range, shape[:-1])):
        low = 0
        high = min((place[-1] for place in front if no_costlier(place[:-1], row)), default=shape[-1]) - 1
        if high >= 0 and meets((*row, high)):
            while low < high:
                middle = (low + high) // 2
                low, high = (low, middle) if meets((*row, middle)) else (middle + 1, high)
            front.append((*row, high))
    return cheapest(front)


def _seems_monotonic(shape: tuple[int, ...], front: list[Place], judge: Callable[[Place], Verdict]) -> bool:
    """Whether a few places away from the front are as they would be if spending more never lost the target."""
    costliest = tuple(size - 1 for size in shape)
    if not front:
        trials = ((*costliest[:-1], quarter * costliest[-1] // 4) for quarter in range(4))
        return not any(judge(place).met for place in trials)
    for place in ((*front[-1][:-1], costliest[-1]), costliest):
        verdict = judge(place)
        if verdict.clear and not verdict.met:
            return False
    # Below a step the search has tried only the nearest place, so the furthest is tried too.
    return front[0][-1] == 0 or not judge((*front[0][:-1], 0)).met


def search_front(shape: tuple[int, ...], judge: Callable[[Place], Verdict]) -> tuple[list[Place], bool]:
    """The Pareto front, and whether spending more was seen to lose the target. If so, every place is tried."""
    front = _staircase(shape, lambda place: judge(place).met)
    if _seems_monotonic(shape, front, judge):
        return front, False
    front = []
    for place in itertools.product(*map(range, shape)):
        if not any(no_costlier(found, place) for found in front) and judge(place).met:
            front.append(place)
    return front, True
