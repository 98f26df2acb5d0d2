"""The digital canceller's response to a Doppler-shifted echo within its taps: a clutter notch that blinds a radar."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.settings import DigitalCancellerSettings
from linksim.compiled import kernel


class Fit(NamedTuple):
    """One least-squares fit over the samples `start` to `stop`, whose weights apply from sample `applied_from` on."""

    start: int
    stop: int
    forgetting_factor: float
    applied_from: int


def planned_fits(
    settings: DigitalCancellerSettings, oversampling: float, frame_samples: int, frames: int, *, waits: bool
) -> tuple[Fit, ...]:
    """The schedule of fits for back-to-back frames from sample 0.

    A canceller that `waits` for a frame's decoding applies its new weights two frames later.
    """
    training_samples = math.ceil(settings.training_symbols * oversampling)
    fits = []
    fitted_frames = 0
    if settings.training == "quiet":
        fits.append(Fit(-training_samples, 0, 0.0, -training_samples))
    else:
        fitted_frames = min(math.ceil(training_samples / frame_samples), frames)
        if waits:
            fits += [Fit(start, start + frame_samples, 0.0, start) for start in (0, frame_samples)]
    retention = 1.0
    if settings.tracking_symbols is not None:
        retention = math.exp(-frame_samples / (settings.tracking_symbols * oversampling))
        fitted_frames = frames
    for frame in range(fitted_frames):
        start = frame * frame_samples
        is_restart = frame == 0 and settings.training != "quiet"
        applied_from = start + 2 * frame_samples if waits else start
        fits.append(Fit(start, start + frame_samples, 0.0 if is_restart else retention, applied_from))
    return tuple(fits)


@kernel
def _weighted_means(sums: Complex, counts: Real, forgetting_factors: Real) -> Complex:
    """The exponentially weighted mean after each fit, preceded by a zero for the time before the first."""
    means = np.zeros(len(sums) + 1, np.complex128)
    total = 0j
    count = 0.0
    for number in range(len(sums)):
        total = forgetting_factors[number] * total + sums[number]
        count = forgetting_factors[number] * count + counts[number]
        means[number + 1] = total / count
    return means


@dataclass(frozen=True)
class FitHistory:
    """A canceller's fits in time order. Its taps span echo delays up to `reach_samples`."""

    fits: tuple[Fit, ...] = ()
    reach_samples: float = 0.0

    def earlier_by(self, samples: int) -> "FitHistory":
        """The same fits with the time origin moved `samples` later."""
        fits = (
            Fit(start - samples, stop - samples, factor, since - samples) for start, stop, factor, since in self.fits
        )
        return replace(self, fits=tuple(fits))

    @functools.cached_property
    def _columns(self) -> Real:
        return np.array(self.fits, float).reshape(-1, len(Fit._fields)).T.copy()

    def changes_during(self, times: Real) -> bool:
        """Whether the weights are updated between the first and the last of the sample `times`."""
        return any(times[0] < fit.applied_from <= times[-1] for fit in self.fits)

    @property
    def period_samples(self) -> int:
        """The update period of a tracking canceller."""
        return self.fits[-1].stop - self.fits[-1].start

    def fitted_gains(self, doppler: float, times: Real) -> Complex:
        """The tap gain subtracted at the sample `times`, for an echo of gain exp(j 2 pi f n), f = `doppler`.

        Least squares gives its mean, with forgetting. A block of N sums to N sinc(f N) exp(j pi f (start + stop)).
        """
        starts, stops, forgetting_factors, applied_from = self._columns
        counts = stops - starts
        sums = counts * np.sinc(doppler * counts) * np.exp(1j * np.pi * doppler * (starts + stops))
        return _weighted_means(sums, counts, forgetting_factors)[np.searchsorted(applied_from, times, "right")]
