"""`linksim fit-pa`: an amplifier model from its measured input and output."""

from dataclasses import replace
from typing import Any

import numpy as np

from linksim.arrays import Samples
from linksim.cancellation.memory_polynomial import MemoryPolynomial
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.power import power_spectrum
from linksim.dsp.units import to_db
from linksim.errors import InputError
from linksim.recordings.alignment import aligner as aligning
from linksim.recordings.fitting.amplifier_prior import regularised
from linksim.recordings.fitting.model_fit import describe, fit_polynomials, richest_structure
from linksim.rf.fitted_amplifier import AmplifierModel
from linksim.rf.unmeasured_gain import TONES, excess_gain_db

_SAME_DELAY_SAMPLES = 0.05
_MAX_GAIN_ONLY_NMSE_DB = -3.0  # a plain gain must explain half of an amplifier's output
_OCCUPIED_LEVEL = 0.1  # of the in-band density
_MAX_EXCESS_GAIN_DB = 1.5
_REPORTED_COST_DB = 1.0


class AmplifierFit(dict[str, Any]):
    """The scores of `fit_pa`, as a dict that JSON can hold.

    The attribute `model` is the fitted model, for `linksim.blocks.FittedAmplifier`. `residual` is its test error.
    """

    model: AmplifierModel
    residual: np.ndarray


def _nmse_db(error: Samples, targets: Samples) -> float:
    return float(to_db(max(np.sum(np.abs(error) ** 2) / np.sum(np.abs(targets) ** 2), 1e-30)))


def _spectrum(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    return power_spectrum(samples[:, :1_000_000], int(np.clip(samples.shape[1] // 8, 64, 1024)))


def occupied_band(samples: Samples, fraction: float = 0.998) -> tuple[float, float]:
    """The edges of the occupied bandwidth, in cycles per sample, that holds this `fraction` of the power."""
    frequencies, power = _spectrum(samples)
    cumulative = np.cumsum(power.sum(axis=0)) / power.sum()
    low, high = frequencies[np.searchsorted(cumulative, [(1 - fraction) / 2, (1 + fraction) / 2])]
    return float(low), float(high)


def occupied_tones(samples: Samples) -> np.ndarray:
    """Which of the `TONES` lie where the signal has power. Gaps between its carriers do not count."""
    frequencies, power = _spectrum(samples)
    psd = np.interp(np.fft.fftfreq(TONES), frequencies, power[0])
    return psd > _OCCUPIED_LEVEL * np.sum(psd**2) / np.sum(psd)


def as_amplifier(
    model: MemoryPolynomial, inputs: Samples, main_lag: int, gain: complex, sample_rate_hz: float | None
) -> AmplifierModel:
    """The `model` at unit gain, with the band and the back-off of the `inputs` that it was fitted to."""
    lags_by_term = model.structure.lags_by_term
    first = min(lags.start for lags in lags_by_term.values())
    backoff_db = float(to_db(model.peaks[0] ** 2 / np.mean(np.abs(inputs) ** 2)))
    taps = model.taps[0, :, 0, first:] / gain
    return AmplifierModel(
        tuple(lags_by_term), taps, main_lag - first, sample_rate_hz, occupied_band(inputs), backoff_db
    )


def _test_data(
    test: aligning.Alignment, training: aligning.Alignment, shift: float, model: MemoryPolynomial, lead: int
) -> TrainingData:
    """The test recording, on the timing of the training recording once that was delayed by `shift`."""
    offset = test.fraction - training.fraction
    if abs(offset - round(offset)) < _SAME_DELAY_SAMPLES:
        offset = round(offset)
    data = test.timeline.delayed(shift + offset).training_data(lead, model.structure.history)
    if data.count < 1:
        raise InputError("the test signals are too short for the model's memory; give longer ones")
    if not (training.timeline.cfo_rad_per_sample or test.timeline.cfo_rad_per_sample):
        return data
    # Between two carriers, each capture starts at a phase of its own.
    phase_rad = np.angle(np.vdot(data.outputs_of(model), data.targets))
    return data.with_targets(data.targets * np.exp(-1j * phase_rad))


def fit_amplifier(alignment: aligning.Alignment, test_alignment: aligning.Alignment | None) -> AmplifierFit:
    """A generalised memory polynomial (Morgan et al., 2006), and its NMSE = sum |error|^2 / sum |output|^2.

    Without a test recording, the last 10 % is held out as the test.
    """
    # A fractional delay is the instruments', and would pass for the amplifier's loss and memory.
    shift = alignment.fraction if abs(alignment.fraction) > _SAME_DELAY_SAMPLES else 0.0
    shifted = replace(alignment, timeline=alignment.timeline.delayed(shift))
    richest, lead, history = richest_structure(alignment.count, 1)
    if test_alignment is None:
        training, scored = shifted.split(lead, history)
    else:
        training = shifted.timeline.training_data(lead, history)
    inputs = training.inputs(lead)
    targets = training.targets
    gain = complex(np.vdot(inputs, targets) / np.vdot(inputs, inputs))
    if (gain_only_db := _nmse_db(targets - gain * inputs, targets)) > _MAX_GAIN_ONLY_NMSE_DB:
        raise InputError(
            f"the output does not follow the input as an amplifier's does: a gain explains only "
            f"{1 - 10 ** (gain_only_db / 10):.0%} of its power. No model was written"
        )
    fits = fit_polynomials(training, richest, lead, fits_offset=False)
    closest = fits.polynomials[min(fits.errors, key=lambda name: fits.errors[name])]
    tones = occupied_tones(inputs)

    def is_plausible(candidate: MemoryPolynomial) -> bool:
        return excess_gain_db(as_amplifier(candidate, inputs, lead, gain, None), tones) <= _MAX_EXCESS_GAIN_DB

    model = regularised(closest, richest, training, lead, is_plausible)
    findings = list(alignment.findings)
    closest_db = _nmse_db(targets - training.outputs_of(closest), targets)
    train_db = _nmse_db(targets - training.outputs_of(model), targets)
    if train_db > closest_db + _REPORTED_COST_DB:
        findings.append(
            f"A model fits {train_db - closest_db:.1f} dB more closely, but only with gain that the recording does "
            "not show, so it was not taken."
        )
    if test_alignment is not None:
        scored = _test_data(test_alignment, alignment, shift, model, lead)
        findings += [f"In the test: {finding}" for finding in test_alignment.findings]
    amplifier = as_amplifier(model, inputs, lead, gain, alignment.sample_rate_hz)
    error = scored.targets - scored.outputs_of(model)
    report = AmplifierFit(
        test_nmse_db=_nmse_db(error, scored.targets),
        train_nmse_db=train_db,
        gain_only_nmse_db=gain_only_db,
        gain_db=float(to_db(abs(gain) ** 2)),
        backoff_db=amplifier.backoff_db,
        **alignment.report(),
        **describe(model),
        findings=findings,
    )
    report.model = amplifier
    report.residual = error[0]
    return report
