"""A low-pass filter ahead of the ADC, which the receiver undoes behind it."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real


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
