"""The ADC with the gain control in front of it."""

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.power import mean_power
from linksim.dsp.units import from_db, to_db
from linksim.rf.converters import Conversion, Quantiser
from linksim.rf.settings import AdcSettings

HELD_WINDOWS = 4
"""Gain falls after one loud window, and rises only after this many quiet ones."""


def settled_full_scale_mw(settings: AdcSettings, power_mw: Real) -> Real:
    """The full scale, seen from the gain control's input, that a steady `power_mw` leads to."""
    if not settings.agc:
        return np.full(np.shape(power_mw), from_db(settings.full_scale_dbm))
    wanted_db = settings.full_scale_dbm - settings.agc_backoff_db - to_db(power_mw)
    gain_db = np.floor(wanted_db / settings.agc_step_db) * settings.agc_step_db
    return from_db(settings.full_scale_dbm - np.clip(gain_db, settings.agc_min_gain_db, settings.agc_max_gain_db))


class RangedAdc:
    """Converts each window of samples with a gain set by the windows before it, starting from the lowest gain.

    The receiver knows the gain and divides it out, so gain control shows as a full scale that moves.
    """

    def __init__(self, settings: AdcSettings, chains: int) -> None:
        assert settings.bits is not None
        self._settings, self._quantiser = settings, Quantiser(settings.bits)
        self._recent_mw = np.full((HELD_WINDOWS, chains), 1e30)
        self._window = np.empty((chains, settings.agc_window_samples), np.complex128)
        self._filled = 0
        self.full_scale_mw = settled_full_scale_mw(settings, self._recent_mw[0])

    def __call__(self, samples: Samples, *, hold_gain: bool = False) -> Conversion:
        if hold_gain or not self._settings.agc:
            return self._quantiser(samples, self.full_scale_mw)
        # The gain seldom moves, so the samples between two moves are converted together.
        parts, start, converted = [], 0, 0
        while start < samples.shape[1]:
            piece = samples[:, start : start + self._window.shape[1] - self._filled]
            start += piece.shape[1]
            next_full_scale = self._watch(piece)
            if start == samples.shape[1] or not np.array_equal(next_full_scale, self.full_scale_mw):
                parts.append(self._quantiser(samples[:, converted:start], self.full_scale_mw))
                converted, self.full_scale_mw = start, next_full_scale
        outputs, *counts = zip(*parts)
        return Conversion(np.hstack(outputs), *(np.sum(count, axis=0) for count in counts))

    def _watch(self, piece: Samples) -> Real:
        self._window[:, self._filled : self._filled + piece.shape[1]] = piece
        self._filled = (self._filled + piece.shape[1]) % self._window.shape[1]
        if self._filled:
            return self.full_scale_mw
        self._recent_mw[:-1] = self._recent_mw[1:]
        self._recent_mw[-1] = mean_power(self._window)
        return settled_full_scale_mw(self._settings, self._recent_mw.max(axis=0))
