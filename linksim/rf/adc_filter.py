"""A channel-select low-pass filter ahead of the ADC, which the receiver equalises digitally."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from linksim.arrays import Complex, Real


def _bilinear(analog_roots: Complex) -> Complex:
    """The bilinear transform, z = (1 + s) / (1 - s)."""
    return (1 + analog_roots) / (1 - analog_roots)


@dataclass(frozen=True)
class AdcFilter:
    """A shelving Butterworth filter with a stopband floor: |H|^2 = (1 + r w^2n) / (1 + w^2n) (our model).

    Here w = tan(pi f) / tan(pi edge), with f and `edge` in cycles per sample, and r = 10^(-`rejection_db` / 10).
    It is minimum-phase, so its inverse is stable.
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
        analog = np.tan(np.pi * self.edge) * scipy.signal.buttap(self.order)[1]
        poles = _bilinear(analog)
        zeros = _bilinear(analog * 10 ** (self.rejection_db / 20 / self.order))
        gain = float(np.prod((1 - poles) / (1 - zeros)).real)
        return scipy.signal.zpk2sos(zeros, poles, gain), scipy.signal.zpk2sos(poles, zeros, 1 / gain)
