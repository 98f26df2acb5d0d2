"""Excision of spurs and adjacent-channel interference from a recording.

They are no part of the noise that the link receives. Left in, they would pass for TX noise, and bias every fit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.signal
from scipy.ndimage import minimum_filter1d

from linksim.arrays import Complex, Real
from linksim.cancellation.memory_polynomial import Regression
from linksim.cancellation.model_selection import selected_model
from linksim.cancellation.training_data import TrainingData
from linksim.cancellation.wiener_models import WienerModel
from linksim.dsp.units import to_db
from linksim.recordings.alignment.aligner import Alignment
from linksim.recordings.alignment.timeline import Segment
from linksim.recordings.canceller_scores import Canceller
from linksim.recordings.fitting.model_fit import richest_structure
from linksim.recordings.fitting.residual_noise import fine_bins, is_outside_band, psd

_EDGE_RISE = 4.0
_EDGE_WIDTH = 1 / 32
"""A fraction of the sampled band. Noise through analog taps rises out of band too, but far more gently."""
_MIN_RISE_OVER_BAND = 2.0
_MIN_INTERFERENCE_POWER = 0.1
"""Relative to the canceller's whole residual."""
_KAISER_BETA = 8.0
_MAIN_LOBE_BINS = 7
_MAX_SAMPLES = 30_000


class Interference(NamedTuple):
    """A recording without them, the strongest one's frequency in cycles per sample, and their power over the SI's."""

    without: Alignment
    frequency: float
    relative_power: float

    def finding(self, sample_rate_hz: float) -> str:
        """The finding, for the report."""
        return (
            f"A spur or a neighbour lies outside the signal's band, at {self.frequency * sample_rate_hz / 1e6:+.3g} "
            f"MHz and {to_db(self.relative_power):.1f} dB against the SI. The twin and all scores leave it out."
        )


def _excess(residual_psd: Real, sent: Real) -> Real:
    """The out-of-band excess of a residual's PSD over its in-band level, if enough of it has sharp edges."""
    is_outside = is_outside_band(sent)
    level = np.median(residual_psd[~is_outside])
    excess = np.where(is_outside & (residual_psd > _MIN_RISE_OVER_BAND * level), residual_psd - level, 0.0)
    nearby = minimum_filter1d(residual_psd, 2 * int(_EDGE_WIDTH * len(residual_psd)) + _MAIN_LOBE_BINS, mode="wrap")
    is_sharp = is_outside & (residual_psd > _EDGE_RISE * np.maximum(nearby, level))
    return excess if excess[is_sharp].sum() > _MIN_INTERFERENCE_POWER * residual_psd.sum() else 0 * excess


def _excision_taps(residual_psd: Real, excess: Real) -> Complex:
    """The filter 1 - sqrt(1 - excess / PSD), whose output is subtracted: spectral subtraction of the `excess`."""
    gains = minimum_filter1d(np.sqrt(1 - excess / residual_psd), _MAIN_LOBE_BINS, mode="wrap")
    lags = np.arange(1 - len(residual_psd) // 2, len(residual_psd) // 2)
    return np.fft.ifft(1 - gains)[lags] * np.kaiser(len(lags), _KAISER_BETA)


def _residuals(alignment: Alignment, canceller: Canceller) -> dict[Segment, Complex]:
    _, main_lag, history = richest_structure(alignment.count, 1)
    residuals = {}
    for segment in alignment.timeline.covered(main_lag, history):
        inputs, targets = alignment.timeline.pair(segment, main_lag, history)
        residuals[segment] = (targets - canceller(inputs, segment.count))[0]
    return residuals


def _without(alignment: Alignment, residuals: dict[Segment, Complex], taps: Complex) -> Alignment:
    """The recording less what the `taps` pass of the `residuals`, and less the filter's transients."""
    timeline = alignment.timeline
    received = timeline.received.copy()
    segments = []
    for segment, residual in residuals.items():
        inner = segment.cut(segment.start + len(taps) // 2, segment.stop - len(taps) // 2)
        if inner.count > 0:
            interference = scipy.signal.oaconvolve(residual, taps, "valid")
            received[0, inner.start : inner.stop] -= interference / timeline.derotation(inner)
            segments.append(inner)
    return replace(alignment, timeline=replace(timeline, received=received, segments=tuple(segments)))


def _gls_polynomial(alignment: Alignment, segment: Segment, taps: Complex) -> Canceller:
    """A polynomial fitted by generalised least squares, on errors without what the `taps` pass."""
    richest, main_lag, history = richest_structure(alignment.count, 1)
    inputs, targets = alignment.timeline.pair(segment, main_lag, history)
    notch = scipy.signal.unit_impulse(len(taps), "mid") - taps
    filtered = scipy.signal.oaconvolve(targets[:, -_MAX_SAMPLES:], notch[None], "valid", axes=1)
    regression = Regression(richest, np.abs(inputs).max(axis=1), behind=notch)
    return selected_model(regression, TrainingData([(inputs, filtered)]), main_lag)


def find_interference(alignment: Alignment, best: Canceller) -> Interference | None:
    """The out-of-band interference in the residual of the recording's `best` canceller, if it is significant."""
    residuals = _residuals(alignment, best)
    longest = max(residuals, key=lambda segment: segment.count)
    bins = fine_bins(longest.count)
    sent = psd(alignment.timeline.pair(longest, 0, 0)[0][0], bins)
    residual_psd = psd(residuals[longest], bins) + 1e-300
    if not (excess := _excess(residual_psd, sent)).any():
        return None
    if not isinstance(best, WienerModel):
        # A polynomial has fitted a little of them, and has missed what they hide.
        residuals = _residuals(alignment, _gls_polynomial(alignment, longest, _excision_taps(residual_psd, excess)))
        residual_psd = psd(residuals[longest], bins) + 1e-300
        excess = _excess(residual_psd, sent)
    if not excess.any():
        return None
    si_power = np.var(alignment.timeline.received[0, longest.start : longest.stop] - residuals[longest])
    cleaned = _without(alignment, residuals, _excision_taps(residual_psd, excess))
    return Interference(cleaned, float(np.fft.fftfreq(bins)[np.argmax(excess)]), float(excess.mean() / si_power))
