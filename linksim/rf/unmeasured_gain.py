"""A fitted amplifier's extrapolation error: its excess gain at frequencies and levels that were not measured."""

import warnings
from pathlib import Path

import numpy as np

from linksim.arrays import Real
from linksim.dsp.seeds import Draw, Seeds, complex_normal
from linksim.dsp.units import from_db, to_db
from linksim.errors import LinksimWarning
from linksim.rf.fitted_amplifier import AmplifierModel, FittedAmplifier, read_amplifier_model

TONES = 2048
"""Test tones, evenly spaced over the sampled band, in FFT order."""
_MAX_STORED_EXCESS_DB = 3.0
_AMPLITUDES = np.linspace(0.0, 1.0, 41)
_DEFAULT_BACKOFF_DB = 10.0
_STEADY_BACKOFF_DB = 4.0
_NOISE_SAMPLES = 4096
# A Rayleigh envelope spends 99 % of its time from 0.1 to 2.6 times its RMS value. A low-PAPR one stays nearer.
_MIN_RAYLEIGH_ENVELOPE = 0.1
_MIN_STEADY_ENVELOPE = 0.7
_MAX_ENVELOPE = 2.6


def tone_gains(model: AmplifierModel) -> Real:
    """Power gains for steady tones with their images, shaped (amplitudes from 0 to the largest measured, `TONES`)."""
    lags = np.array([term.signal_lag for term in model.terms])
    responses = np.fft.fft(model.taps, TONES) * np.exp(-2j * np.pi * np.outer(lags, np.fft.fftfreq(TONES)))
    weights = _AMPLITUDES[:, None] ** np.array([term.envelope_power for term in model.terms])
    mirrored = np.array([term.conjugate for term in model.terms])
    images = np.roll(responses[:, ::-1], 1, axis=1)
    gains = np.abs((weights * ~mirrored) @ responses) ** 2 + np.abs((weights * mirrored) @ images) ** 2
    if model.curve is None:
        return gains
    return gains * np.abs(model.curve.gains_at(_AMPLITUDES[:, None] * np.sqrt(gains))) ** 2


def _noise_gain(model: AmplifierModel, mean_amplitude: float) -> float:
    """The gain for Gaussian noise, whose varying envelope excites terms that cancel for every tone."""
    noise = mean_amplitude * complex_normal(Seeds(0).generator(Draw.AMPLIFIER_TEST), (1, _NOISE_SAMPLES))
    return float(np.var(FittedAmplifier(model, 0.0, 1)(noise)) / np.var(noise))


def _measured_tones(model: AmplifierModel, gains: Real) -> np.ndarray:
    if model.band_cycles_per_sample is None:
        # The model has unit gain on average over the band that it does not name.
        return gains <= max(from_db(1.0), gains.min())
    low, high = model.band_cycles_per_sample
    frequencies = np.fft.fftfreq(TONES)
    return np.abs(frequencies - (low + high) / 2) <= abs(high - low) / 2 + 1 / TONES


def excess_gain_db(model: AmplifierModel, measured_tones: np.ndarray | None = None) -> float:
    """The model's highest gain anywhere, over its highest gain at the frequencies and levels that were measured.

    `measured_tones` marks those frequencies. Without it they are the model's band.
    """
    backoff_db = _DEFAULT_BACKOFF_DB if model.backoff_db is None else float(np.clip(model.backoff_db, 0, 30))
    mean = from_db(-backoff_db / 2)
    gains = tone_gains(model)
    lowest = mean * (_MIN_RAYLEIGH_ENVELOPE if backoff_db > _STEADY_BACKOFF_DB else _MIN_STEADY_ENVELOPE)
    highest = mean * _MAX_ENVELOPE
    if measured_tones is None or not measured_tones.any():
        measured_tones = _measured_tones(model, gains[np.argmin(np.abs(_AMPLITUDES - mean))])
    measured_gain = gains[(lowest <= _AMPLITUDES) & (highest >= _AMPLITUDES)][:, measured_tones].max(initial=1.0)
    return float(to_db(max(gains.max(), _noise_gain(model, mean)) / measured_gain))


def read_checked_amplifier(path: Path) -> AmplifierModel:
    """A stored model, with a warning if it has gain that no recording can have shown."""
    model = read_amplifier_model(path)
    if (excess_db := excess_gain_db(model)) > _MAX_STORED_EXCESS_DB:
        message = (
            f"{path} has up to {excess_db:.0f} dB more gain outside the band or the levels that it was measured at "
            "than inside them, which spoils any ACLR or SI from it; fit it again with this version of `linksim fit-pa`"
        )
        warnings.warn(message, LinksimWarning, stacklevel=2)
    return model
