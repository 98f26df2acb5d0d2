"""Cancellation of the echoes that a radar has detected, ahead of a link's receiver."""

from collections import deque
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.cancellation.doppler_response import FitHistory
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.fir import DelayLine, FractionalDelay
from linksim.dsp.phasor import rotated
from linksim.sensing.echo_fit import Echo

_MIN_MODE_POWER = 1e-3
"""Against an echo's strongest spatial mode. Targets that one look cannot resolve bring a second mode."""
_FORGETTING_FACTOR = 0.7
_STORED_BLOCKS = 3
_DIAGONAL_LOADING = 1e-10


class _Path(NamedTuple):
    delay: FractionalDelay
    doppler: float
    modes: Complex


class EchoBlock(NamedTuple):
    """The streams that were sent, with their history in front, and the `received` samples from number `first` on."""

    sent: Samples
    received: Samples
    first: int

    def from_sample(self, skipped: int) -> "EchoBlock":
        """The block without its first samples."""
        return EchoBlock(self.sent[:, skipped:], self.received[:, skipped:], self.first + skipped)


class _NormalEquations(NamedTuple):
    gram: Complex
    projections: Complex

    @classmethod
    def of(cls, basis: Samples, received: Samples, weight: float) -> "_NormalEquations":
        conjugate = basis.conj().T
        return cls(weight * (basis @ conjugate), weight * (received @ conjugate))

    def plus(self, earlier: "_NormalEquations | None", forgetting: float) -> "_NormalEquations":
        if earlier is None:
            return self
        return _NormalEquations(
            self.gram + forgetting * earlier.gram, self.projections + forgetting * earlier.projections
        )

    def solve(self) -> Complex:
        gram = self.gram + np.diag(_DIAGONAL_LOADING * self.gram.diagonal().real + 1e-300)
        return np.linalg.solve(gram.T, self.projections.T).T


class EchoCanceller:
    """An exponentially weighted least-squares canceller of the moving echoes that the radar reports (our model).

    An echo's gain at each RX chain is (a + b n) exp(j 2 pi f n) + c + d r[n]. The slope b absorbs an error in f, and r
    is the digital canceller's replica. The fit rests mostly on earlier blocks, from which the link's decoded signal has
    been subtracted. A fit to the latest block alone would cancel a part of that signal.
    """

    def __init__(self, streams: int, farthest_samples: float) -> None:
        self._line = DelayLine(streams, FractionalDelay(farthest_samples).memory + 2 * LATENCY_SAMPLES)
        self._paths: list[_Path] = []
        self._learned: deque[tuple[EchoBlock, float]] = deque(maxlen=_STORED_BLOCKS)
        self._equations: _NormalEquations | None = None
        self._origin = 0
        self.delays: list[float] = []

    def pause(self, count: int) -> None:
        """Advance the delay line by `count` samples of silence."""
        self._line.extend(np.zeros((len(self._line.history), min(count, self._line.memory)), complex))

    def next_block(self, streams: Samples, received: Samples, first: int) -> EchoBlock:
        """The block in which these `streams` were sent."""
        return EchoBlock(self._line.extend(streams), received, first)

    def aim_at(self, echoes: list[Echo], now: int, history: FitHistory) -> None:
        """Cancel these echoes from sample `now` on, in place of any earlier ones."""
        self.delays = [echo.delay for echo in echoes]
        self._origin = now
        self._paths = []
        for echo in echoes:
            _, singular_values, modes = np.linalg.svd(echo.gains.reshape(-1, echo.gains.shape[2]), full_matrices=False)
            is_used = singular_values**2 >= _MIN_MODE_POWER * singular_values[0] ** 2
            self._paths.append(_Path(FractionalDelay(echo.delay), echo.doppler, modes[is_used]))
        self._equations = None
        for block, weight in self._learned:
            self._add(block, weight, history)

    def _basis(self, block: EchoBlock, history: FitHistory) -> Samples:
        count = block.received.shape[1]
        slope = np.arange(count) + float(block.first - self._origin)
        rows = []
        for path in self._paths:
            (replica,) = history.fitted_gains(path.doppler, np.array([block.first + count / 2]))
            for mode in path.modes @ block.sent:
                delayed = path.delay(mode[None], self._line.memory, count)
                shifted = rotated(delayed, path.doppler, block.first)
                rows += [delayed, replica * delayed, shifted, shifted * slope]
        return np.vstack(rows)

    def _add(self, block: EchoBlock, weight: float, history: FitHistory) -> None:
        if self._paths:
            latest = _NormalEquations.of(self._basis(block, history), block.received, weight)
            self._equations = latest.plus(self._equations, _FORGETTING_FACTOR)

    def learn(self, block: EchoBlock, weight: float, history: FitHistory) -> None:
        """Add a block to the fit. Its `weight` is the noise over its noise plus interference."""
        self._learned.append((block, weight))
        self._add(block, weight, history)

    def cancel(self, block: EchoBlock, weight: float | None, history: FitHistory) -> Samples:
        """A block's residual. It counts in the fit with this `weight`; with None, it is fitted alone."""
        if not self._paths:
            return block.received
        basis = self._basis(block, history)
        equations = _NormalEquations.of(basis, block.received, weight or 1.0)
        if weight is not None:
            equations = equations.plus(self._equations, 1.0)
        return block.received - equations.solve() @ basis
