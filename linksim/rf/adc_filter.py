"""A low-pass filter ahead of the ADC, which the receiver undoes behind it."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import kernel


def _bilinear(analog_roots: Complex) -> Complex:
    """The bilinear transform, z = (1 + s) / (1 - s)."""
    return (1 + analog_roots) / (1 - analog_roots)


@dataclass(frozen=True)
class AdcFilter:
    """A Butterworth response that levels off `rejection_db` down: |H|^2 = (1 + r w^2n) / (1 + w^2n).

    Here w = tan(pi f) / tan(pi edge), with f and `edge` in cycles per sample, and r is the rejection as a power ratio.
    Its poles and zeros are all stable, so its inverse is a filter too.
    """

    order: int
    rejection_db: float
    edge: float

    def power_response(self, frequencies: Real) -> Real:
        """The power gain |H|^2 at `frequencies`, in cycles per sample."""
        rise = np.minimum(np.abs(np.tan(np.pi * frequencies)) / np.tan(np.pi * self.edge), 1e6) ** (2 * self.order)
        return (1 + 10 ** (-self.rejection_db / 10) * rise) / (1 + rise)

    @functools.cached_property
    def sections(self) -> tuple[Real, Real]:
        """The second-order sections of the filter, and those of its inverse."""
        import scipy.signal

        analog = np.tan(np.pi * self.edge) * scipy.signal.buttap(self.order)[1]
        poles = _bilinear(analog)
        zeros = _bilinear(analog * 10 ** (self.rejection_db / 20 / self.order))
        gain = float(np.prod((1 - poles) / (1 - zeros)).real)
        return scipy.signal.zpk2sos(zeros, poles, gain), scipy.signal.zpk2sos(poles, zeros, 1 / gain)


@kernel
def _run_section(section: Real, state: Real, doubles: Real) -> None:
    """One chain's I and Q in direct form I, in which each output waits for only one product with the last."""
    b0, b1, b2, _, a1, a2 = section
    in_i1, in_q1, in_i2, in_q2, out_i1, out_q1, out_i2, out_q2 = state
    for index in range(doubles.size // 2):
        in_i = doubles[2 * index]
        in_q = doubles[2 * index + 1]
        out_i = (b0 * in_i + b1 * in_i1 + b2 * in_i2 - a2 * out_i2) - a1 * out_i1
        out_q = (b0 * in_q + b1 * in_q1 + b2 * in_q2 - a2 * out_q2) - a1 * out_q1
        doubles[2 * index] = out_i
        doubles[2 * index + 1] = out_q
        in_i1, in_q1, in_i2, in_q2 = in_i, in_q, in_i1, in_q1
        out_i1, out_q1, out_i2, out_q2 = out_i, out_q, out_i1, out_q1
    for place, value in enumerate((in_i1, in_q1, in_i2, in_q2, out_i1, out_q1, out_i2, out_q2)):
        state[place] = value


class RunningSections:
    """Second-order sections with their state, for each of `chains` chains. SciPy's take four times as long."""

    def __init__(self, sections: Real, chains: int) -> None:
        self._sections = sections
        self._states = np.zeros((chains, len(sections), 8))

    def __call__(self, samples: Samples) -> Samples:
        """The filtered samples."""
        output = np.array(samples, complex, order="C")
        for doubles, states in zip(output.view(np.float64), self._states):
            for section, state in zip(self._sections, states):
                _run_section(section, state, doubles)
        return output
