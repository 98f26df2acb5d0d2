"""Regularisation that keeps a fitted amplifier from having gain where it was not measured.

A recording does not constrain a model outside the signal's band, and least squares exploits that: a short filter with a
huge gain outside the band can imitate a long echo inside it. So the cost is |error|^2 + weight |model(w) -
memoryless(w)|^2, for white pseudo-observations w, and the result is checked (our method).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from linksim.arrays import Samples
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.cancellation.model_selection import choose_structure
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.regression import NormalEquations

_WEIGHTS = 10.0 ** np.arange(-1, -11, -1)
_STRONG_WEIGHTS = 10.0 ** np.arange(-6, 0)
_MAX_ERROR_RATIO = 1.01  # 0.04 dB of validation error
_WHITE_SAMPLES = 8192
_MAX_SAMPLES = 200_000
_MIN_RIDGE = 1e-13


class _Prior:
    """The normal equations of `data` and of the white samples, for every structure inside `largest`."""

    def __init__(self, largest: Structure, memoryless: MemoryPolynomial, data: TrainingData, main_lag: int) -> None:
        self.regression = Regression(largest, memoryless.peaks, fits_offset=False)
        self.training, self.validation = (part.equations(self.regression) for part in data.for_validation())
        white = white_like(data.inputs(main_lag), _WHITE_SAMPLES + largest.history)
        self._white = self.regression.equations(white, memoryless(white, _WHITE_SAMPLES))

    def added_to(self, equations: NormalEquations, weight: float) -> NormalEquations:
        """`weight` is that of all the white samples against all the training samples."""
        return self._white.plus(equations, weight * self.training.samples / _WHITE_SAMPLES)

    def error(self, structure: Structure, equations: NormalEquations) -> float:
        return self.regression.held_out_errors([structure], equations, self.validation)[structure]

    def solve(self, structure: Structure, weight: float) -> MemoryPolynomial:
        return self.regression.solve(structure, self.added_to(self.training.plus(self.validation), weight))


def white_like(inputs: Samples, count: int) -> Samples:
    """White samples of one chain, with the amplitude distribution of `inputs`."""
    generator = np.random.default_rng(0)
    return generator.choice(np.abs(inputs[0]), (1, count)) * np.exp(2j * np.pi * generator.random(count))


def _memoryless(model: MemoryPolynomial, data: TrainingData, main_lag: int, order: int) -> MemoryPolynomial:
    main = range(main_lag, main_lag + 1)
    structure = Structure(main, main, main, order, ridge=1e-9)
    return data.fit(structure, model.peaks, fits_offset=False)


def _candidates(
    model: MemoryPolynomial, richest: Structure, data: TrainingData, main_lag: int
) -> Iterator[MemoryPolynomial]:
    """From the closest to the data to the most strongly regularised."""
    memoryless = _memoryless(model, data, main_lag, model.structure.order)
    structure = replace(model.structure, ridge=_MIN_RIDGE)
    prior = _Prior(structure, memoryless, data, main_lag)
    # The largest weight that hardly raises the validation error.
    allowed = _MAX_ERROR_RATIO * abs(prior.error(model.structure, prior.training))
    for weight in _WEIGHTS:
        if prior.error(structure, prior.added_to(prior.training, weight)) <= allowed:
            yield prior.solve(structure, weight)
            break
    else:
        yield model
    # The memory that was chosen may work only with that gain, so it is chosen again.
    prior = _Prior(richest, memoryless, data, main_lag)
    for weight in _STRONG_WEIGHTS:
        training = prior.added_to(prior.training, weight)
        structure, _ = choose_structure(prior.regression, training, prior.validation, main_lag, richest)
        yield prior.solve(structure, weight)
    for order in range(model.structure.order, 1, -2):
        yield _memoryless(model, data, main_lag, order)


def regularised(
    model: MemoryPolynomial,
    richest: Structure,
    data: TrainingData,
    main_lag: int,
    is_plausible: Callable[[MemoryPolynomial], bool],
) -> MemoryPolynomial:
    """The model nearest to `model` that `is_plausible`. At worst that is a plain gain."""
    data = data.split(_MAX_SAMPLES)[1]
    found = next(filter(is_plausible, _candidates(model, richest, data, main_lag)), None)
    return _memoryless(model, data, main_lag, 1) if found is None else found
