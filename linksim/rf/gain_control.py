"""The ADC with the gain control in front of it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
        self._unfinished_window = np.zeros((chains, 0), np.complex128)
        self.full_scale_mw = settled_full_scale_mw(settings, self._recent_mw[0])

    def settle_on(self, power_mw: Real) -> None:
        self.full_scale_mw = settled_full_scale_mw(self._settings, power_mw)

    def __call__(self, samples: Samples, *, hold_gain: bool = False) -> Conversion:
        if hold_gain or not self._settings.agc:
            return self._quantiser(samples, self.full_scale_mw)
        length, earlier = self._settings.agc_window_samples, self._unfinished_window.shape[1]
        full_scales = self._watch(samples)
        # The gain seldom moves, so the samples between two moves are converted together.
        moves = np.flatnonzero(np.any(full_scales[1:] != full_scales[:-1], axis=1)) + 1
        pieces = np.split(samples, moves * length - earlier, axis=1)
        outputs, *counts = zip(*map(self._quantiser, pieces, full_scales[[0, *moves]]))
        self.full_scale_mw = full_scales[-1]
        return Conversion(np.hstack(outputs), *(np.sum(count, axis=0) for count in counts))

    def _watch(self, samples: Samples) -> Real:
        """The full scale now, and after each window that these samples complete."""
        length, seen = self._settings.agc_window_samples, np.hstack([self._unfinished_window, samples])
        whole, self._unfinished_window = np.split(seen, [seen.shape[1] // length * length], axis=1)
        powers_mw = np.vstack([self._recent_mw, mean_power(whole.reshape(-1, length)).reshape(len(seen), -1).T])
        self._recent_mw = powers_mw[-HELD_WINDOWS:]
        return settled_full_scale_mw(self._settings, sliding_window_view(powers_mw, HELD_WINDOWS, axis=0).max(axis=2))
