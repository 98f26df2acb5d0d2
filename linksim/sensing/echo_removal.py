"""Taking the echoes that a radar has detected out of the samples, ahead of a link's receiver."""

from collections import deque
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.cancellation.doppler_response import FitHistory
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.fir import DelayLine, FractionalDelay
from linksim.dsp.phasor import rotated
from linksim.sensing.echo_fit import Echo

_WEAK_MIX = 1e-3
"""Against an echo's strongest mix of streams. Targets that one look cannot tell apart bring a second one."""
_FORGETTING_FACTOR = 0.7
_KEPT_BLOCKS = 3
_RIDGE = 1e-10


class _Path(NamedTuple):
    delay: FractionalDelay
    doppler: float
    mixes: Complex


class EchoBlock(NamedTuple):
    """The streams that were sent, with their history in front, and the `received` samples from number `first` on."""

    sent: Samples
    received: Samples
    first: int

    def from_sample(self, skipped: int) -> "EchoBlock":
        """The block without its first samples."""
        return EchoBlock(self.sent[:, skipped:], self.received[:, skipped:], self.first + skipped)


class _Equations(NamedTuple):
    gram: Complex
    overlaps: Complex

    @classmethod
    def of(cls, basis: Samples, received: Samples, weight: float) -> "_Equations":
        conjugate = basis.conj().T
        return cls(weight * (basis @ conjugate), weight * (received @ conjugate))

    def plus(self, earlier: "_Equations | None", kept: float) -> "_Equations":
        if earlier is None:
            return self
        return _Equations(self.gram + kept * earlier.gram, self.overlaps + kept * earlier.overlaps)

    def solve(self) -> Complex:
        gram = self.gram + np.diag(_RIDGE * self.gram.diagonal().real + 1e-300)
        return np.linalg.solve(gram.T, self.overlaps.T).T


class EchoCanceller:
    """A canceller of moving echoes. The radar gives each one's delay, its Doppler shift and its mix of streams.

    An echo's gain at each RX chain is a tone, a slope on that tone for an error in its shift, and what the digital
    canceller has taken. These are fitted by least squares, mostly to earlier blocks from which the link's own signal
    has been taken out. A fit to the latest block alone would take a part of that signal with it.
    """

    def __init__(self, streams: int, farthest_samples: float) -> None:
        self._line = DelayLine(streams, FractionalDelay(farthest_samples).memory + 2 * LATENCY_SAMPLES)
        self._paths: list[_Path] = []
        self._learned: deque[tuple[EchoBlock, float]] = deque(maxlen=_KEPT_BLOCKS)
        self._equations: _Equations | None = None
        self._origin = 0
        self.delays: list[float] = []

    def pause(self, count: int) -> None:
        """Note that nothing was sent for so many samples."""
        self._line.extend(np.zeros((len(self._line.history), min(count, self._line.memory)), complex))

    def next_block(self, streams: Samples, received: Samples, first: int) -> EchoBlock:
        """The block in which these `streams` were sent."""
        return EchoBlock(self._line.extend(streams), received, first)

    def aim_at(self, echoes: list[Echo], now: int, history: FitHistory) -> None:
        """Take these echoes out from now on, in place of any earlier ones."""
        self.delays = [echo.delay for echo in echoes]
        self._origin = now
        self._paths = []
        for echo in echoes:
            _, sizes, mixes = np.linalg.svd(echo.gains.reshape(-1, echo.gains.shape[2]), full_matrices=False)
            is_used = sizes**2 >= _WEAK_MIX * sizes[0] ** 2
            self._paths.append(_Path(FractionalDelay(echo.delay), echo.doppler, mixes[is_used]))
        self._equations = None
        for block, weight in self._learned:
            self._add(block, weight, history)

    def _basis(self, block: EchoBlock, history: FitHistory) -> Samples:
        count = block.received.shape[1]
        slope = np.arange(count) + float(block.first - self._origin)
        rows = []
        for path in self._paths:
            (copy,) = history.fitted_gains(path.doppler, np.array([block.first + count / 2]))
            for mix in path.mixes @ block.sent:
                delayed = path.delay(mix[None], self._line.memory, count)
                turning = rotated(delayed, path.doppler, block.first)
                rows += [delayed, copy * delayed, turning, turning * slope]
        return np.vstack(rows)

    def _add(self, block: EchoBlock, weight: float, history: FitHistory) -> None:
        if self._paths:
            own = _Equations.of(self._basis(block, history), block.received, weight)
            self._equations = own.plus(self._equations, _FORGETTING_FACTOR)

    def learn(self, block: EchoBlock, weight: float, history: FitHistory) -> None:
        """Add a block to the fit. Its `weight` is the noise over all that it still holds beside the echoes."""
        self._learned.append((block, weight))
        self._add(block, weight, history)

    def cancel(self, block: EchoBlock, weight: float | None, history: FitHistory) -> Samples:
        """What is left of a block, which counts in the fit with this `weight`. With None, nothing else counts."""
        if not self._paths:
            return block.received
        basis = self._basis(block, history)
        equations = _Equations.of(basis, block.received, weight or 1.0)
        if weight is not None:
            equations = equations.plus(self._equations, 1.0)
        return block.received - equations.solve() @ basis
