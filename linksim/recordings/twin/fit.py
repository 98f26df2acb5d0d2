"""The fitted blocks of a recorded radio, in the recording's own units."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from linksim.arrays import Complex
from linksim.cancellation.model_selection import lags_around
from linksim.cancellation.wiener_models import WienerModel
from linksim.dsp.units import to_db
from linksim.errors import InputError
from linksim.recordings.alignment.aligner import Alignment
from linksim.recordings.canceller_scores import Canceller
from linksim.recordings.fitting.amplifier_fit import occupied_band
from linksim.recordings.fitting.cascade_fit import PEAK_MARGIN, CancellerCurve, fit_cascade
from linksim.recordings.fitting.model_fit import richest_structure
from linksim.recordings.fitting.radio_fit import RadioFitter
from linksim.recordings.fitting.radio_model import (
    PA_DELAY_SAMPLES,
    PA_MEMORY_SAMPLES,
    FittedRadio,
    FrontEnd,
    RecordedSpan,
    ideal_pa_output,
)
from linksim.recordings.fitting.receiver_fit import fit_receiver
from linksim.recordings.fitting.residual_noise import NoisePowers, in_band_psd, split_noise, whitening_filter
from linksim.rf.envelope_curve import EnvelopeCurve
from linksim.rf.fitted_amplifier import AmplifierModel
from linksim.rf.unmeasured_gain import excess_gain_db

_FIT_SAMPLES = 30_000
_MAX_SENT_SAMPLES = 200_000
_PAUSE_SAMPLES = 64
_PAUSE_LEVEL = 1e-3
_DEFAULT_PRECURSORS = 12
_DEFAULT_POSTCURSORS = 51
_MAX_NOISE_KURTOSIS = 3.0
"""E|x|^4 / (E|x|^2)^2, which is 2 for complex Gaussian noise."""
_MAX_EXCESS_GAIN_DB = 2.0
_PENALTY_SCHEDULE = ((0.1, 0.3), (0.1, 30.0), (1.0, 30.0), (100.0, 300.0), (1e4, 1e4))
"""Growing penalties on all memory, and on its out-of-band gain. The latter grows first, as it costs the fit least."""


@dataclass(frozen=True, eq=False)
class TwinFit:
    """The blocks for a sent signal of power 1, and a received one that `received_scale` takes to the recording's."""

    sent: Complex
    """What was sent, at a power of 1 outside any pauses. It ends `canceller_main_lag` after the scored part."""
    sent_scale: float
    received_scale: float
    noiseless_amplifier: AmplifierModel
    peak: float
    channel: Complex
    main_lag: int
    front_end: FrontEnd
    unexplained: float
    """The power at the receiver's output that no model explains, and that counts as noise."""
    noises_for: Callable[[float], NoisePowers]
    """From such a power to the floor and the TX noise."""
    best_canceller: Canceller
    canceller_main_lag: int

    @functools.cached_property
    def noises(self) -> NoisePowers:
        """The floor and the TX noise."""
        return self.noises_for(self.unexplained)

    @property
    def amplifier(self) -> AmplifierModel:
        """The PA, with the shaping filter of its noise."""
        return replace(self.noiseless_amplifier, noise_taps=self.noises.tx_noise_taps)


def _channel_lags(best: Canceller, main_lag: int, allowed: range) -> range:
    """The lags that the best canceller needs, and some to spare."""
    default = lags_around(main_lag, _DEFAULT_PRECURSORS, _DEFAULT_POSTCURSORS, allowed)
    needed = best.structure.linear_lags
    return range(min(default.start, needed.start), max(default.stop, needed.stop))


def active_mask(sent: Complex) -> np.ndarray:
    """Which samples lie outside the pauses between bursts."""
    powers = np.abs(sent) ** 2
    return uniform_filter1d(powers, _PAUSE_SAMPLES) > _PAUSE_LEVEL * powers.mean()


def _scales(sent: Complex, paired: Complex, received: Complex) -> tuple[float, float]:
    """The RMS amplitudes of both signals while the radio sends. `paired` is the part of `sent` that gave `received`."""
    sent_power = np.mean(np.abs(sent[active_mask(sent)]) ** 2)
    return float(np.sqrt(sent_power)), float(np.std(received[active_mask(paired)]))


def _amplifier(model: FittedRadio, sent: Complex, sample_rate_hz: float | None) -> tuple[AmplifierModel, complex]:
    """The model's PA at unit mean gain, and the gain that it had."""
    ideal = ideal_pa_output(sent)
    gain = np.vdot(ideal, model.amplified(sent)) / np.vdot(ideal, ideal)
    terms, taps, delay = model.pa_taps()
    backoff_db = 2 * float(to_db(model.peak))
    amplifier = AmplifierModel(terms, taps, delay, sample_rate_hz, occupied_band(sent[None]), backoff_db)
    if (curve := model.pa_curve) is None:
        return replace(amplifier, taps=taps / gain), gain
    return replace(amplifier, curve=EnvelopeCurve(curve.amplitudes / model.peak, curve.gains / gain)), gain


def _without_excess_gain(model: FittedRadio, fitter: RadioFitter) -> FittedRadio:
    """The model, regularised ever more strongly until its PA has no gain that the recording does not show."""
    for weights in _PENALTY_SCHEDULE:
        if excess_gain_db(_amplifier(model, fitter.data.sent, None)[0]) <= _MAX_EXCESS_GAIN_DB:
            break
        model = fitter.refined(model, *weights)
    return model


def _is_gaussian(residual: Complex) -> bool:
    """A kurtosis test. Unmodelled distortion comes with the signal's peaks, so it is heavy-tailed."""
    powers = np.abs(residual) ** 2
    return bool(np.mean(powers**2) <= _MAX_NOISE_KURTOSIS * np.mean(powers) ** 2)


def _radios(
    fitter: RadioFitter, best: Canceller, inputs: Complex, scale: float, main_lag: int
) -> Iterator[FittedRadio]:
    """Candidates, the likelier first: a polynomial PA with any receiver curve, and a PA with a static curve."""
    received = fitter.data.received
    if not isinstance(best, WienerModel):
        polynomial = fitter.fit(None)
        if _is_gaussian(fitter.data.residual(polynomial)):
            yield polynomial
            yield fit_cascade(fitter, None)
        else:
            yield from sorted((polynomial, fit_cascade(fitter, None)), key=fitter.data.error)
        return
    inner = best.inner(inputs[None], len(received))[0] / scale
    curve = best.curves[0]
    receiver = fit_receiver(inner, received, curve.offset / scale, has_rails="rails" in curve.kind)
    found = CancellerCurve(best, inner, scale, receiver[0], best.structure.linear_lags[-1] - main_lag)
    fits = [functools.partial(fitter.fit, receiver), functools.partial(fit_cascade, fitter, found)]
    # No LNA model has AM/PM conversion.
    for fit in reversed(fits) if found.has_am_pm else fits:
        yield fit()


def _noises(model: FittedRadio, channel: Complex, fitter: RadioFitter, unexplained: float) -> NoisePowers:
    """The noises with the PSD of the model's residual, and the power `unexplained` at the receiver's output."""
    derivatives = model.front_end.derivatives(model.at_receiver(fitter.data.sent))
    receiver_gain = float(np.mean(np.abs(derivatives) ** 2))
    residual = fitter.data.residual(model)
    residual = residual * np.sqrt(unexplained / receiver_gain / max(float(np.var(residual)), 1e-300))
    return split_noise(fitter.data.sent, channel, residual, fitter.floor)


def fit_twins(
    alignment: Alignment, best: Canceller, best_residual: Complex, noise: Complex | None
) -> Iterator[TwinFit]:
    """Candidate twins of the radio that made a recording. The likeliest is first, and each is fitted on demand.

    `best` is the recording's best canceller, and `best_residual` its residual on the scored part.
    """
    richest, main_lag, history = richest_structure(alignment.count, 1)
    lags = _channel_lags(best, main_lag, richest.linear_lags)
    # The PA's lags lie on both sides of the channel's, which takes inputs from a little later.
    training, scored = alignment.split(main_lag + PA_DELAY_SAMPLES, history + PA_MEMORY_SAMPLES)
    (inputs,), (targets,) = max(training.pairs, key=lambda pair: pair[1].shape[1])
    if (count := min(len(targets), _FIT_SAMPLES)) < 12 * len(lags):
        raise InputError(f"the longest unbroken part of the recording has only {count} samples; record more")
    sent = alignment.timeline.training_data(main_lag, 0).inputs(0)[0, -_MAX_SENT_SAMPLES:]
    paired = inputs[: len(inputs) - main_lag - PA_DELAY_SAMPLES][-count:]
    sent_scale, received_scale = _scales(sent, paired, targets[-count:])
    inputs_of_best = inputs[:-PA_DELAY_SAMPLES]
    weighting = whitening_filter(targets[-count:] - best(inputs_of_best[None], count)[0])

    def recorded(inputs: Complex, targets: Complex) -> RecordedSpan:
        needed = len(targets) + len(lags) - 1 + PA_MEMORY_SAMPLES
        history_inputs = inputs[: len(inputs) - lags.start][-needed:]
        return RecordedSpan(history_inputs / sent_scale, targets / received_scale, weighting)

    data = recorded(inputs, targets[-count:])
    peak = PEAK_MARGIN * float(np.abs(sent).max()) / sent_scale
    floor = None if noise is None else in_band_psd(noise - noise.mean(), sent) / received_scale**2
    fitter = RadioFitter(data, peak, main_lag - lags.start, floor)
    scored_spans = [recorded(span_inputs[0], span_targets[0]) for span_inputs, span_targets in scored.pairs]
    for radio in _radios(fitter, best, inputs_of_best, received_scale, main_lag):
        model = _without_excess_gain(radio, fitter)
        # What this model misses and a canceller removes is not noise, and nor is the reverse.
        model_residual = np.concatenate([span.residual(model) for span in scored_spans])
        unexplained = min(np.mean(np.abs(model_residual) ** 2), np.mean(np.abs(best_residual / received_scale) ** 2))
        amplifier, gain = _amplifier(model, data.sent, alignment.sample_rate_hz)
        channel = gain * model.channel
        yield TwinFit(
            sent / sent_scale,
            sent_scale,
            received_scale,
            amplifier,
            peak,
            channel,
            fitter.main_lag,
            model.front_end,
            float(unexplained),
            functools.partial(_noises, model, channel, fitter),
            best,
            main_lag,
        )
