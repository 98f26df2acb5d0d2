"""Taking the echoes that a radar has detected out of the samples, ahead of a link's receiver."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.fir import DelayLine, FractionalDelay
from linksim.dsp.phasor import rotated
from linksim.sensing.echo_fit import Echo

_WEAK_DIRECTION = 1e-3
"""Against an echo's strongest mix of streams. Targets that one look cannot tell apart bring a second one."""
_RIDGE = 1e-9


class _Path(NamedTuple):
    delay: FractionalDelay
    doppler: float
    mixes: Complex


class EchoCanceller:
    """A canceller of moving echoes. The radar gives each one's delay and its mix of streams, which last.

    Its gains at the RX chains are fitted anew to each block: a tone, a slope on that tone for an error in its Doppler
    shift, and a constant for the part that the digital canceller has taken.
    """

    def __init__(self, streams: int, farthest_samples: float) -> None:
        self._line = DelayLine(streams, FractionalDelay(farthest_samples).memory + 2 * LATENCY_SAMPLES)
        self._paths: list[_Path] = []
        self.delays: list[float] = []

    def aim_at(self, echoes: list[Echo]) -> None:
        """Take these echoes out from now on, in place of any earlier ones."""
        self.delays = [echo.delay for echo in echoes]
        self._paths = []
        for echo in echoes:
            _, sizes, mixes = np.linalg.svd(echo.gains.reshape(-1, echo.gains.shape[2]), full_matrices=False)
            is_used = sizes**2 >= _WEAK_DIRECTION * sizes[0] ** 2
            self._paths.append(_Path(FractionalDelay(echo.delay), echo.doppler, mixes[is_used]))

    def pause(self, count: int) -> None:
        """Note that nothing was sent for so many samples."""
        self._line.extend(np.zeros((len(self._line.history), min(count, self._line.memory)), complex))

    def __call__(self, streams: Samples, received: Samples) -> Samples:
        """What is left of one block, in which these `streams` were sent."""
        extended = self._line.extend(streams)
        if not self._paths:
            return received
        count = received.shape[1]
        slope = np.linspace(-1, 1, count)
        rows = []
        for path in self._paths:
            for mix in path.mixes @ extended:
                delayed = path.delay(mix[None], self._line.memory, count)
                turning = rotated(delayed, path.doppler, 0)
                rows += [delayed, turning, turning * slope]
        basis = np.vstack(rows)
        conjugate = basis.conj().T
        gram = basis @ conjugate
        gram += (_RIDGE * np.trace(gram).real + 1e-300) * np.eye(len(gram))
        return received - np.linalg.solve(gram.T, (received @ conjugate).T).T @ basis
