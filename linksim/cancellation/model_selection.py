"""Selection of a memory polynomial's order and memory by hold-out validation."""

from collections.abc import Iterable
from dataclasses import replace

from linksim.cancellation.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.regression import NormalEquations

_HALF_SPANS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 512)
_RIDGES = (0.0, 1e-9, 1e-7, 1e-5, 1e-3)
_MAX_PASSES = 4
_COMPLEXITY_PENALTY = 0.1  # per coefficient and sample, or chance alone would keep the model growing
# fmt: off
_COORDINATES = ("other_lags start", "other_lags stop", "order", "image", "linear_lags start", "linear_lags stop",
                "cross_lags", "crossed_lags start", "crossed_lags stop", "ridge")
# fmt: on


def lags_around(main_lag: int, before: int, after: int, within: range) -> range:
    """The lags from `main_lag` - `before` to `main_lag` + `after`, clipped to `within`."""
    return range(max(main_lag - before, within.start), min(main_lag + after + 1, within.stop))


def _candidates(coordinate: str, current: Structure, largest: Structure, main_lag: int) -> list[dict]:
    """The candidate values along one coordinate of the search."""
    name, _, end = coordinate.partition(" ")
    if end:
        lags = getattr(current, name)
        spans = (lags_around(main_lag, half_span, half_span, getattr(largest, name)) for half_span in _HALF_SPANS)
        return [
            {name: range(span.start, lags.stop) if end == "start" else range(lags.start, span.stop)} for span in spans
        ]
    if name == "order":
        orders = (*range(1, largest.order, 2), largest.order)
        return [{"order": order, "even_orders": even} for order in orders for even in (False, largest.even_orders)]
    choices: dict[str, Iterable] = {
        "image": (False, largest.image),
        "cross_lags": range(largest.cross_lags + 1),
        "ridge": (max(ridge, largest.ridge) for ridge in _RIDGES),
    }
    return [{name: value} for value in choices[name]]


def choose_structure(
    regression: Regression, training: NormalEquations, validation: NormalEquations, main_lag: int, largest: Structure
) -> tuple[Structure, float]:
    """Coordinate descent over the structures inside `largest`. Returns the best, and its validation error."""
    errors: dict[tuple, float] = {}

    def best_of(structures: list[Structure]) -> tuple[Structure, float]:
        # Structures that differ only in the lags of terms that they lack are one model, and are solved once.
        keys = {structure: (*structure.lags_by_term.items(), structure.ridge) for structure in structures}
        new = {key: structure for structure, key in keys.items() if key not in errors}
        for structure, error in regression.held_out_errors(list(new.values()), training, validation).items():
            errors[keys[structure]] = abs(error)
        scores = {
            structure: errors[key] * (1 + _COMPLEXITY_PENALTY * structure.coefficients / training.samples)
            for structure, key in keys.items()
        }
        return min(scores.items(), key=lambda pair: pair[1])

    best = replace(largest, crossed_lags=lags_around(main_lag, 1, 1, largest.crossed_lags), cross_lags=0)
    for _ in range(_MAX_PASSES):
        before = best
        for coordinate in _COORDINATES:
            changes = _candidates(coordinate, best, largest, main_lag)
            best, score = best_of([best, *(replace(best, **change) for change in changes)])
        if best == before:
            break
    return best, score


def selected_model(regression: Regression, data: TrainingData, main_lag: int) -> MemoryPolynomial:
    """The model whose structure hold-out validation selects, refitted to all of the `data`."""
    training, validation = (part.equations(regression) for part in data.for_validation())
    structure, _ = choose_structure(regression, training, validation, main_lag, regression.largest)
    return regression.solve(structure, training.plus(validation))
