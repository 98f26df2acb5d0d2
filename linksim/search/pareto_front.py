"""The Pareto front of the points on a grid that meet a target. Along each axis, a larger index costs more."""

import itertools
from collections.abc import Callable

from linksim.search.conditions import Verdict

GridIndex = tuple[int, ...]


def weakly_dominates(point: GridIndex, other: GridIndex) -> bool:
    """Whether `point` costs no more than `other` in every key."""
    return all(index <= other_index for index, other_index in zip(point, other))


def _staircase(shape: tuple[int, ...], meets: Callable[[GridIndex], bool]) -> list[GridIndex]:
    """Saddleback search of a monotonic grid: bisect each row's last axis, below the best of the cheaper rows."""
    front: list[GridIndex] = []
    for row in itertools.product(*map(range, shape[:-1])):
        low = 0
        high = min((point[-1] for point in front if weakly_dominates(point[:-1], row)), default=shape[-1]) - 1
        if high >= 0 and meets((*row, high)):
            while low < high:
                middle = (low + high) // 2
                low, high = (low, middle) if meets((*row, middle)) else (middle + 1, high)
            front.append((*row, high))
    return front


def _seems_monotonic(shape: tuple[int, ...], front: list[GridIndex], judge: Callable[[GridIndex], Verdict]) -> bool:
    """Whether a few points away from the front are as they would be if spending more never lost the target."""
    costliest = tuple(size - 1 for size in shape)
    if not front:
        trials = ((*costliest[:-1], quarter * costliest[-1] // 4) for quarter in range(4))
        return not any(judge(point).met for point in trials)
    for point in ((*front[-1][:-1], costliest[-1]), costliest):
        verdict = judge(point)
        if verdict.clear and not verdict.met:
            return False
    # Below a step the search has tried only the nearest point, so the furthest is tried too.
    return front[0][-1] == 0 or not judge((*front[0][:-1], 0)).met


def search_front(shape: tuple[int, ...], judge: Callable[[GridIndex], Verdict]) -> tuple[list[GridIndex], bool]:
    """The Pareto front, and whether spending more was seen to lose the target. If so, every point is tried."""
    front = _staircase(shape, lambda point: judge(point).met)
    if _seems_monotonic(shape, front, judge):
        return front, False
    front = []
    for point in itertools.product(*map(range, shape)):
        if not any(weakly_dominates(found, point) for found in front) and judge(point).met:
            front.append(point)
    return front, True
