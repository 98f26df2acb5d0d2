"""IIR filters as cascades of second-order sections. SciPy's take several times as long."""

import numpy as np

from linksim.arrays import Real, Samples
from linksim.compiled import kernel

_LOOK_AHEAD = 4
"""The look-ahead: feedback comes only from outputs that are this many samples old, or twice that."""
_MEMORY = 2 * _LOOK_AHEAD
_HISTORY_DOUBLES = 2 * _MEMORY
_TILE_DOUBLES = 1024


def _scattered_look_ahead(section: Real) -> Real:
    """The same response, with its feedback from 4 and 8 samples back: 9 forward taps, and then those two.

    This is scattered look-ahead (Parhi and Messerschmitt, 1989). A(z) A(-z) has only even powers, so extending both
    sides of the fraction by A(-z) doubles the feedback's delays. Neighbouring outputs then share a vector.
    """
    numerator, denominator = section[:3], section[3:]
    for spacing in (1, 2):
        mirrored = denominator * (1, -1, 1)
        numerator = np.convolve(numerator, np.kron(mirrored, np.eye(spacing)[0])[: 2 * spacing + 1])
        denominator = np.convolve(denominator, mirrored)[::2]
    return np.concatenate([numerator, denominator[1:]])


@kernel
def _run_section(taps: Real, inputs: Real, outputs: Real, count: int) -> None:
    """Filter `count` doubles. Both arrays begin with their history."""
    # Tuples stay in registers.
    forward = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6], taps[7], taps[8]
    feedback_4, feedback_8 = taps[9], taps[10]
    for index in range(count):
        total = 0.0
        for lag in range(_MEMORY + 1):
            total += forward[lag] * inputs[np.uint64(index + _HISTORY_DOUBLES - 2 * lag)]
        outputs[index + _HISTORY_DOUBLES] = (
            total - feedback_8 * outputs[index] - feedback_4 * outputs[index + 2 * _LOOK_AHEAD]
        )


@kernel
def _copy(source: Real, target: Real, count: int) -> None:
    """Numba's assignment to a slice takes several times as long."""
    for index in range(count):
        target[index] = source[index]


@kernel
def _run_cascade(sections: Real, stages: Real, inputs: Real, outputs: Real) -> None:
    """One chain's I and Q, in tiles that stay in the cache. `stages` holds a tile on each side of every section."""
    for start in range(0, inputs.size, _TILE_DOUBLES):
        count = min(_TILE_DOUBLES, inputs.size - start)
        _copy(inputs[start:], stages[0, _HISTORY_DOUBLES:], count)
        for number in range(len(sections)):
            _run_section(sections[number], stages[number], stages[number + 1], count)
        _copy(stages[-1, _HISTORY_DOUBLES:], outputs[start:], count)
        for stage in stages:
            _copy(stage[count:], stage, _HISTORY_DOUBLES)


class SosFilter:
    """A stateful biquad cascade, H(z) = prod (b0 + b1 / z + b2 / z^2) / (1 + a1 / z + a2 / z^2), in SciPy's form."""

    def __init__(self, sections: Real, chains: int) -> None:
        self._sections = np.array([_scattered_look_ahead(section) for section in sections])
        self._stages = np.zeros((chains, len(sections) + 1, _HISTORY_DOUBLES + _TILE_DOUBLES))

    def __call__(self, samples: Samples) -> Samples:
        """The filtered samples."""
        output = np.empty(samples.shape, complex)
        for stages, row, filtered in zip(self._stages, np.ascontiguousarray(samples, complex), output):
            _run_cascade(self._sections, stages, row.view(np.float64), filtered.view(np.float64))
        return output
