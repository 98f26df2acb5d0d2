"""Taking spurs and neighbours outside the signal's band out of a recording.

They are no part of the noise that the link hears. Left in, they would pass for TX noise, and spoil every fit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.signal
from scipy.ndimage import minimum_filter1d

from linksim.arrays import Complex, Real
from linksim.cancellation.memory_polynomial import Regression
from linksim.cancellation.model_selection import choose_structure
from linksim.cancellation.training_data import TrainingData
from linksim.cancellation.wiener_models import WienerModel
from linksim.dsp.units import to_db
from linksim.recordings.alignment.aligner import Alignment
from linksim.recordings.alignment.timeline import Segment
from linksim.recordings.canceller_scores import Canceller
from linksim.recordings.fitting.model_fit import richest_structure
from linksim.recordings.fitting.residual_noise import density, fine_bins, is_outside_band

_SHARP_RISE = 4.0
_SHARP_WITHIN = 1 / 32
"""Of the sampled band. Noise that comes through analog taps rises outside the band too, but far more gently."""
_OVER_THE_BAND = 2.0
_NOTABLE_SHARE = 0.1
"""Of all that the canceller leaves."""
_KAISER_BETA = 8.0
_MAIN_LOBE_BINS = 7
_MOST_SAMPLES = 30_000


class ForeignSignals(NamedTuple):
    """A recording without them, the frequency of the strongest in cycles per sample, and their share of its power."""

    without: Alignment
    frequency: float
    share: float

    def finding(self, sample_rate_hz: float) -> str:
        """In words."""
        return (
            f"A spur or a neighbour lies outside the signal's band, at {self.frequency * sample_rate_hz / 1e6:+.3g} "
            f"MHz and {to_db(self.share):.1f} dB against the SI. The twin and all scores leave it out."
        )


def _excess(left: Real, sent: Real) -> Real:
    """What the density `left` has outside the band over its level inside, if some of that has sharp edges."""
    is_outside = is_outside_band(sent)
    level = np.median(left[~is_outside])
    excess = np.where(is_outside & (left > _OVER_THE_BAND * level), left - level, 0.0)
    nearby = minimum_filter1d(left, 2 * int(_SHARP_WITHIN * len(left)) + _MAIN_LOBE_BINS, mode="wrap")
    is_sharp = is_outside & (left > _SHARP_RISE * np.maximum(nearby, level))
    return excess if excess[is_sharp].sum() > _NOTABLE_SHARE * left.sum() else 0 * excess


def _extracting_taps(left: Real, excess: Real) -> Complex:
    """The filter that gives what has to go, for the density to fall by the `excess`."""
    kept = minimum_filter1d(np.sqrt(1 - excess / left), _MAIN_LOBE_BINS, mode="wrap")
    lags = np.arange(1 - len(left) // 2, len(left) // 2)
    return np.fft.ifft(1 - kept)[lags] * np.kaiser(len(lags), _KAISER_BETA)


def _residuals(alignment: Alignment, canceller: Canceller) -> dict[Segment, Complex]:
    richest, main_lag = richest_structure(alignment.count, 1)
    history = richest.history + 3
    residuals = {}
    for segment in alignment.timeline.covered(main_lag, history):
        inputs, targets = alignment.timeline.pair(segment, main_lag, history)
        residuals[segment] = (targets - canceller(inputs, segment.count))[0]
    return residuals


def _without(alignment: Alignment, residuals: dict[Segment, Complex], taps: Complex) -> Alignment:
    """Less what the `taps` pass of the `residuals`, and less each segment's ends, which they cannot judge."""
    timeline = alignment.timeline
    received = timeline.received.copy()
    segments = []
    for segment, residual in residuals.items():
        inner = segment.cut(segment.start + len(taps) // 2, segment.stop - len(taps) // 2)
        if inner.count > 0:
            foreign = scipy.signal.oaconvolve(residual, taps, "valid")
            received[0, inner.start : inner.stop] -= foreign / timeline.derotation(inner)
            segments.append(inner)
    return replace(alignment, timeline=replace(timeline, received=received, segments=tuple(segments)))


def _unswayed_polynomial(alignment: Alignment, segment: Segment, taps: Complex) -> Canceller:
    """A polynomial whose errors are counted without what the `taps` pass, which is generalised least squares."""
    richest, main_lag = richest_structure(alignment.count, 1)
    inputs, targets = alignment.timeline.pair(segment, main_lag, richest.history + 3)
    keeping = scipy.signal.unit_impulse(len(taps), "mid") - taps
    kept = scipy.signal.oaconvolve(targets[:, -_MOST_SAMPLES:], keeping[None], "valid", axes=1)
    regression = Regression(richest, np.abs(inputs).max(axis=1), behind=keeping)
    training, validation = (part.equations(regression) for part in TrainingData([(inputs, kept)]).for_validation())
    structure, _ = choose_structure(regression, training, validation, main_lag, richest)
    return regression.solve(structure, training.plus(validation))


def find_foreign_signals(alignment: Alignment, best: Canceller) -> ForeignSignals | None:
    """Those that the recording's `best` canceller leaves, if they matter."""
    residuals = _residuals(alignment, best)
    longest = max(residuals, key=lambda segment: segment.count)
    bins = fine_bins(longest.count)
    sent = density(alignment.timeline.pair(longest, 0, 0)[0][0], bins)
    left = density(residuals[longest], bins) + 1e-300
    if not (excess := _excess(left, sent)).any():
        return None
    if not isinstance(best, WienerModel):
        # A polynomial has fitted a little of them, and has missed what they hide.
        residuals = _residuals(alignment, _unswayed_polynomial(alignment, longest, _extracting_taps(left, excess)))
        left = density(residuals[longest], bins) + 1e-300
        excess = _excess(left, sent)
    si_power = np.var(alignment.timeline.received[0, longest.start : longest.stop] - residuals[longest])
    return (
        ForeignSignals(
            _without(alignment, residuals, _extracting_taps(left, excess)),
            float(np.fft.fftfreq(bins)[np.argmax(excess)]),
            float(excess.mean() / si_power),
        )
        if excess.any()
        else None
    )
