"""Automatic gain control (AGC), with the ADC behind it."""

import numpy as np

from linksim.arrays import Integers, Real, Samples
from linksim.compiled import kernel, reduction
from linksim.dsp.noise import add_noise
from linksim.dsp.units import from_db
from linksim.rf.converters import Conversion, Quantiser
from linksim.rf.settings import AdcSettings

HELD_WINDOWS = 4
"""Fast attack and slow decay: the gain falls after one strong window, and rises only after this many weak ones."""


@kernel
def _fill_full_scales(
    power_mw: Real, full_scale_dbm: float, backoff_db: float, step_db: float, min_db: float, max_db: float, out_mw: Real
) -> None:
    for index in range(out_mw.size):
        wanted_db = full_scale_dbm - backoff_db - 10 * np.log10(max(power_mw[index], 1e-30))
        gain_db = min(max(np.floor(wanted_db / step_db) * step_db, min_db), max_db)
        out_mw[index] = 10.0 ** ((full_scale_dbm - gain_db) / 10)


def settled_full_scale_mw(settings: AdcSettings, power_mw: Real) -> Real:
    """The input-referred full scale FS / G for a steady power P: G = FS - backoff - P in dB, floored to a step."""
    full_scales_mw = np.empty(power_mw.shape)
    if not settings.agc:
        full_scales_mw.fill(from_db(settings.full_scale_dbm))
        return full_scales_mw
    _fill_full_scales(
        power_mw.ravel(),
        settings.full_scale_dbm,
        settings.agc_backoff_db,
        settings.agc_step_db,
        settings.agc_min_gain_db,
        settings.agc_max_gain_db,
        full_scales_mw.ravel(),
    )
    return full_scales_mw


def adc_noise_ratio(settings: AdcSettings) -> float:
    """The white noise over full scale that degrades b bits to the ENOB: 2/3 (4^-ENOB - 4^-b).

    A full-scale tone then has SINAD = 6.02 ENOB + 1.76 dB (IEEE Std 1241), since quantisation adds 2/3 x 4^-b.
    """
    if settings.enob is None or settings.bits is None:
        return 0.0
    return 2 / 3 * (4.0**-settings.enob - 4.0**-settings.bits)


@reduction
def _detect_held_powers(doubles: Real, length: int, filled: int, recent_mw: Real) -> Real:
    """A peak-hold power detector's output: now, and after each window of `length` that these samples complete.

    `recent_mw` is updated in place. Its last row accumulates the unfinished window, which already has `filled` samples.
    """
    held_mw = np.zeros(((filled + doubles.shape[1] // 2) // length + 1, len(doubles)))
    for chain in range(len(doubles)):
        for window in range(len(held_mw)):
            for row in range(HELD_WINDOWS):
                if window > 0:
                    recent_mw[row, chain] = recent_mw[row + 1, chain]
                held_mw[window, chain] = max(held_mw[window, chain], recent_mw[row, chain])
            segment = doubles[chain, 2 * max(window * length - filled, 0) : 2 * ((window + 1) * length - filled)]
            energy = 0.0
            for index in range(segment.size):
                energy += segment[index] * segment[index]
            recent_mw[HELD_WINDOWS, chain] = energy / length + (0.0 if window else recent_mw[HELD_WINDOWS, chain])
    return held_mw


class AdcWithAgc:
    """An ADC behind a stepped feed-forward AGC: y = Q(sqrt(G) x) / sqrt(G) (our model).

    Each window's gain G follows from the windows before it, starting at the minimum. The receiver divides out G and
    `earlier_gain_db`, so the AGC appears as a time-varying full scale.
    """

    def __init__(self, settings: AdcSettings, chains: int, earlier_gain_db: float = 0.0, noise_key: int = 0) -> None:
        assert settings.bits is not None
        self._settings = settings
        self._quantiser = Quantiser(settings.bits)
        self._recent_mw = np.vstack([np.full((HELD_WINDOWS, chains), 1e30), np.zeros(chains)])
        self._filled = 0
        self._noise_ratio = adc_noise_ratio(settings)
        self._noise_key = noise_key
        self._output_gain = float(from_db(-earlier_gain_db / 2))
        self.full_scale_mw = settled_full_scale_mw(settings, self._recent_mw[0])

    def settle_on(self, power_mw: Real) -> None:
        """Reset the detector to its steady state for each chain's `power_mw`."""
        self._recent_mw[:HELD_WINDOWS] = power_mw
        self._recent_mw[HELD_WINDOWS] = 0
        self._filled = 0
        self.full_scale_mw = settled_full_scale_mw(self._settings, power_mw)

    def _noisy_conversion(self, samples: Samples, first: int, full_scales_mw: Real, starts: Integers) -> Conversion:
        """The ADC's thermal noise scales with its full scale, and is metered as quantisation noise."""
        lengths = np.diff(starts, append=samples.shape[1])
        noise_mw = self._noise_ratio * np.repeat(full_scales_mw, lengths, axis=0).T
        noise = np.zeros(samples.shape, complex)
        add_noise(noise, 1.0, self._noise_key, first)
        noisy = samples + np.sqrt(noise_mw) * noise
        conversion = self._quantiser.in_windows(noisy, full_scales_mw, starts, self._output_gain)
        noise_energy = noise_mw.sum(axis=1) * self._output_gain**2
        return conversion._replace(rounding_energy=conversion.rounding_energy + noise_energy)

    def __call__(self, samples: Samples, first: int = 0, *, hold_gain: bool = False) -> Conversion:
        """Convert the block that begins at sample `first`. `hold_gain` freezes the AGC."""
        full_scales_mw = self.full_scale_mw[None]
        starts = np.zeros(1, np.int64)
        if self._settings.agc and not hold_gain:
            samples = np.ascontiguousarray(samples, np.complex128)
            length = self._settings.agc_window_samples
            held_mw = _detect_held_powers(samples.view(np.float64), length, self._filled, self._recent_mw)
            full_scales_mw = settled_full_scale_mw(self._settings, held_mw)
            starts = np.arange(-self._filled, samples.shape[1] + 1, length)
            starts[0] = 0
            self._filled = (self._filled + samples.shape[1]) % length
            self.full_scale_mw = full_scales_mw[-1]
        if self._noise_ratio:
            return self._noisy_conversion(samples, first, full_scales_mw, starts)
        return self._quantiser.in_windows(samples, full_scales_mw, starts, self._output_gain)
