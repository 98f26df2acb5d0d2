"""What a digital canceller makes of a moving echo inside its taps. It is why the canceller blinds a radar."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.settings import DigitalCancellerSettings
from linksim.compiled import kernel


class Fit(NamedTuple):
    """One fit of a canceller to the samples from `start` to `stop`, whose weights serve from `applied_from` on."""

    start: int
    stop: int
    forgetting_factor: float
    applied_from: int


def planned_fits(
    settings: DigitalCancellerSettings, oversampling: float, frame_samples: int, frames: int, *, waits: bool
) -> tuple[Fit, ...]:
    """The fits of a run whose frames begin at sample 0, and are all busy.

    A canceller that `waits` for a frame's decoding has its new weights two frames later.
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
    kept = 1.0
    if settings.tracking_symbols is not None:
        kept = math.exp(-frame_samples / (settings.tracking_symbols * oversampling))
        fitted_frames = frames
    for frame in range(fitted_frames):
        start = frame * frame_samples
        is_afresh = frame == 0 and settings.training != "quiet"
        applied_from = start + 2 * frame_samples if waits else start
        fits.append(Fit(start, start + frame_samples, 0.0 if is_afresh else kept, applied_from))
    return tuple(fits)


@kernel
def _weighted_means(sums: Complex, counts: Real, forgetting_factors: Real) -> Complex:
    """The mean behind each fit, after a zero for the time before the first."""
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
    """The fits that a canceller made, in their order. Its taps reach echoes up to `reach_samples` late."""

    fits: tuple[Fit, ...] = ()
    reach_samples: float = 0.0

    def earlier_by(self, samples: int) -> "FitHistory":
        """The same fits on a clock that begins so many samples later."""
        fits = (Fit(start - samples, stop - samples, kept, since - samples) for start, stop, kept, since in self.fits)
        return replace(self, fits=tuple(fits))

    @functools.cached_property
    def _columns(self) -> Real:
        return np.array(self.fits, float).reshape(-1, len(Fit._fields)).T.copy()

    def changes_during(self, times: Real) -> bool:
        """Whether the weights differ between these samples."""
        return any(times[0] < fit.applied_from <= times[-1] for fit in self.fits)

    @property
    def period_samples(self) -> int:
        """The length of the blocks on which a tracking canceller is fitted."""
        return self.fits[-1].stop - self.fits[-1].start

    def fitted_gains(self, doppler: float, times: Real) -> Complex:
        """The gain that the canceller subtracts at these samples, for an echo with the gain exp(j 2 pi doppler n).

        A least-squares fit takes the echo's mean gain over its training, in which earlier blocks are partly forgotten.
        """
        starts, stops, forgetting_factors, applied_from = self._columns
        counts = stops - starts
        sums = counts * np.sinc(doppler * counts) * np.exp(1j * np.pi * doppler * (starts + stops))
        return _weighted_means(sums, counts, forgetting_factors)[np.searchsorted(applied_from, times, "right")]
