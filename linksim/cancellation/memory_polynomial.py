"""Identification and evaluation of MIMO generalised memory polynomials (GMPs)."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Complex, Integers, Real, Samples
from linksim.dsp.fir import READ_AHEAD_SAMPLES, MatrixFilter
from linksim.dsp.polynomial_basis import BasisTerm, basis_signals
from linksim.dsp.regression import NormalEquations, Rows
from linksim.dsp.tracking_solver import TrackingSolver

_CHUNK = 32768  # samples whose basis signals are held at once
_CACHED_VALUES = 40_000  # of basis signals, which then stay in the second-level cache until they are filtered
_MAX_ROW_LAGS = 64
# How far past its training peak a polynomial is trusted. High orders diverge sooner.
_LOW_ORDER = 5
_LOW_ORDER_MARGIN = 1.25
_HIGH_ORDER_MARGIN = 1.05


@dataclass(frozen=True)
class Structure:
    """A GMP's terms and their lags. `order` 1 is linear, or widely linear with `image` (Korpi et al., 2014)."""

    linear_lags: range
    other_lags: range
    crossed_lags: range
    order: int = 1
    even_orders: bool = False
    image: bool = False
    cross_lags: int = 0
    ridge: float = 1e-11

    @property
    def lags_by_term(self) -> dict[BasisTerm, range]:
        """Each basis term, with the lags at which it has a coefficient."""
        powers = range(1, self.order) if self.even_orders else range(2, self.order, 2)
        lags = {BasisTerm(): self.linear_lags} | {BasisTerm(power): self.other_lags for power in powers}
        if self.image:
            lags[BasisTerm(conjugate=True)] = self.other_lags
        for power in (power for power in powers if power in (1, 2, 4)):
            for lag in range(1, self.cross_lags + 1):
                lags[BasisTerm(power, 0, lag)] = self.crossed_lags
                lags[BasisTerm(power, lag, 0)] = self.crossed_lags
        return lags

    @property
    def coefficients(self) -> int:
        """The number of coefficients for each pair of input and output."""
        return sum(map(len, self.lags_by_term.values()))

    @property
    def history(self) -> int:
        """The memory depth in samples."""
        return max(lags[-1] + term.reach for term, lags in self.lags_by_term.items())


@dataclass(frozen=True, eq=False)
class MemoryPolynomial:
    """A fitted MIMO GMP (Morgan et al., 2006), which is a parallel Hammerstein model if it has no cross terms.

    output[o, n] = offset[o] + sum over t, c, l of taps[o, t, c, l] term_t(input[c])[n - l].
    """

    structure: Structure
    taps: Complex
    offset: Complex
    peaks: Real

    @functools.cached_property
    def _filter(self) -> MatrixFilter:
        return MatrixFilter(self.taps.reshape(len(self.taps), -1, self.taps.shape[3]))

    def __call__(self, inputs: Samples, count: int) -> Samples:
        """The outputs for the last `count` inputs. Earlier inputs are history."""
        terms = tuple(self.structure.lags_by_term)
        history = self.structure.history
        start = inputs.shape[1] - count
        chunk = self._filter.whole_batches(_CACHED_VALUES // (len(terms) * len(inputs)))
        outputs = np.empty((len(self.taps), count), complex)
        for done in range(0, count, chunk):
            size = min(chunk, count - done)
            part = inputs[:, start + done - history : start + done + size + READ_AHEAD_SAMPLES]
            filtered = self._filter(basis_signals(part, terms, self.peaks), history, size)
            np.add(filtered, self.offset[:, None], out=outputs[:, done : done + size])
        return outputs

    def extrapolating(self) -> "MemoryPolynomial":
        """The same polynomial, with its envelope clipped a margin above the training peaks."""
        margin = _LOW_ORDER_MARGIN if self.structure.order <= _LOW_ORDER else _HIGH_ORDER_MARGIN
        powers = np.array([term.envelope_power for term in self.structure.lags_by_term])
        return replace(self, taps=self.taps * margin ** powers[:, None, None], peaks=margin * self.peaks)


class Regression:
    """Least-squares identification of the `largest` structure, or of any that is nested in it.

    `peaks` holds each input chain's peak amplitude. Each regressor row covers the same number of lags, so a longer term
    takes several delayed rows. With `behind`, the targets are the model's output after that FIR filter.
    """

    def __init__(
        self, largest: Structure, peaks: Real, *, fits_offset: bool = True, behind: Complex | None = None
    ) -> None:
        self._behind = behind
        self.largest = largest
        self._chains = len(peaks)
        self._peaks = peaks
        self._fits_offset = fits_offset
        lags = largest.lags_by_term
        self._lags = lags
        self._width = min(len(largest.other_lags if len(lags) > 1 else largest.linear_lags), _MAX_ROW_LAGS)
        self._rows = [(term, start) for term in lags for start in lags[term][:: self._width]]
        self._first_row = {term: self._rows.index((term, lags[term].start)) for term in lags}
        self._solvers: dict[Structure, TrackingSolver] = {}

    def _chunks(self, inputs: Samples, targets: Samples) -> Iterator[tuple[Rows, Samples]]:
        """The regressor rows and their targets, chunk by chunk."""
        terms = tuple(self._lags)
        width = self._width
        history = self.largest.history + (0 if self._behind is None else len(self._behind) - 1) + width
        # The last row of a term may run past its lags; those unknowns are never solved for.
        inputs = np.pad(inputs[:, -(history - width + targets.shape[1]) :], ((0, 0), (width, 0)))
        for done in range(0, targets.shape[1], _CHUNK):
            part = targets[:, done : done + _CHUNK]
            end = history + part.shape[1]
            basis = basis_signals(inputs[:, done : done + end], terms, self._peaks)
            basis = basis.reshape(len(terms), self._chains, -1)
            if self._behind is not None:
                basis = np.apply_along_axis(np.convolve, 2, basis, self._behind)
            rows = [basis[terms.index(term), :, history - lag - width + 1 : end - lag] for term, lag in self._rows]
            yield [row for chains in rows for row in chains], part

    def equations(self, inputs: Samples, targets: Samples, *, with_gram: bool = True) -> NormalEquations:
        """The normal equations of one block.

        `inputs` end with `targets`, and begin at least `largest.history` earlier, and any filter's memory too.
        """
        parts = (NormalEquations.of(*chunk, with_gram=with_gram) for chunk in self._chunks(inputs, targets))
        return functools.reduce(NormalEquations.plus, parts)

    def continued(
        self, equations: NormalEquations, forgetting: float, inputs: Samples, targets: Samples
    ) -> NormalEquations:
        """`equations` times the `forgetting` factor, plus one more block. The argument becomes invalid."""
        for chunk in self._chunks(inputs, targets):
            equations = equations.continued_by(*chunk, forgetting)
            forgetting = 1.0
        return equations

    def _unknowns(self, structure: Structure) -> Integers:
        """The indices of a structure's coefficients, ordered by term, lag and chain."""
        numbers = []
        for term, lags in structure.lags_by_term.items():
            row, lag = np.divmod(np.array(lags) - self._lags[term].start, self._width)
            rows_and_lags = lag * len(self._rows) + self._first_row[term] + row
            numbers.append((rows_and_lags[:, None] * self._chains + np.arange(self._chains)).reshape(-1))
        offset = [self._width * len(self._rows) * self._chains] if self._fits_offset else []
        return np.concatenate([*numbers, np.array(offset, int)])

    def held_out_errors(
        self, structures: list[Structure], training: NormalEquations, validation: NormalEquations
    ) -> dict[Structure, float]:
        """Each structure's squared error on `validation` when fitted to `training`. Nested ones are solved together."""
        families: list[tuple[Integers, dict[Structure, int]]] = []
        for structure in sorted(structures, key=lambda structure: structure.coefficients):
            indices = self._unknowns(structure)
            for number, (unknowns, counts) in enumerate(families):
                if next(iter(counts)).ridge == structure.ridge and np.isin(unknowns, indices).all():
                    families[number] = (
                        np.r_[unknowns, np.setdiff1d(indices, unknowns)],
                        counts | {structure: len(indices)},
                    )
                    break
            else:
                families.append((indices, {structure: len(indices)}))
        errors: dict[Structure, float] = {}
        for unknowns, counts in families:
            fits = training.solve_nested(unknowns, list(counts.values()), next(iter(counts)).ridge)
            errors |= {fitted: validation.error_energy(unknowns[: len(fit)], fit) for fitted, fit in zip(counts, fits)}
        return errors

    def solve(self, structure: Structure, equations: NormalEquations) -> MemoryPolynomial:
        """The least-squares model with this `structure`."""
        return self._model_of(structure, equations.solve(self._unknowns(structure), structure.ridge))

    def track(self, structure: Structure, equations: NormalEquations) -> MemoryPolynomial:
        """As `solve`, warm-started for equations that differ by one block from those of the last call."""
        if structure not in self._solvers:
            self._solvers[structure] = TrackingSolver(self._unknowns(structure), structure.ridge)
        return self._model_of(structure, self._solvers[structure](equations))

    def _model_of(self, structure: Structure, weights: Complex) -> MemoryPolynomial:
        lags_by_term = structure.lags_by_term
        outputs = weights.shape[1]
        memory = max(lags.stop for lags in lags_by_term.values())
        taps = np.zeros((outputs, len(lags_by_term), self._chains, memory), complex)
        done = 0
        for index, lags in enumerate(lags_by_term.values()):
            term_weights = weights[done : done + len(lags) * self._chains]
            taps[:, index, :, lags.start : lags.stop] = term_weights.reshape(len(lags), self._chains, outputs).T
            done += len(term_weights)
        offset = weights[-1] if self._fits_offset else np.zeros(outputs, complex)
        return MemoryPolynomial(structure, taps, offset, self._peaks)
