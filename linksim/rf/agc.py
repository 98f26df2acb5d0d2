"""Automatic gain control (AGC), with the ADC behind it."""

import numpy as np

from linksim.arrays import Integers, Real, Samples
from linksim.compiled import kernel, reduction
from linksim.dsp.noise import add_noise
from linksim.dsp.units import from_db
from linksim.rf.converters import Conversion, Quantiser
from linksim.rf.settings import AdcSettings

HELD_WINDOWS = 4
"""Gain falls after one loud window, and rises only after this many quiet ones."""


@kernel
def _fill_full_scales(
    power_mw: Real, full_scale_dbm: float, backoff_db: float, step_db: float, least_db: float, most_db: float, own: Real
) -> None:
    for index in range(own.size):
        wanted_db = full_scale_dbm - backoff_db - 10 * np.log10(max(power_mw[index], 1e-30))
        gain_db = min(max(np.floor(wanted_db / step_db) * step_db, least_db), most_db)
        own[index] = 10.0 ** ((full_scale_dbm - gain_db) / 10)


def settled_full_scale_mw(settings: AdcSettings, power_mw: Real) -> Real:
    """The full scale, referred to the gain control's input, that a steady `power_mw` leads to."""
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
    """The white noise, against full scale, that leaves an ADC its effective number of bits (ENOB).

    With it, a full-scale tone has the SINAD 6.02 ENOB + 1.76 dB. Rounding to b bits alone adds 2/3 x 4^-b.
    """
    if settings.enob is None or settings.bits is None:
        return 0.0
    return 2 / 3 * (4.0**-settings.enob - 4.0**-settings.bits)


@reduction
def _detect_held_powers(doubles: Real, length: int, filled: int, recent_mw: Real) -> Real:
    """The highest of the held powers: now, and after each window of `length` that these samples complete.

    `recent_mw` is moved on. Its last row sums the unfinished window, which already has `filled` samples.
    """
    held_mw = np.zeros(((filled + doubles.shape[1] // 2) // length + 1, len(doubles)))
    for chain in range(len(doubles)):
        for window in range(len(held_mw)):
            for row in range(HELD_WINDOWS):
                if window > 0:
                    recent_mw[row, chain] = recent_mw[row + 1, chain]
                held_mw[window, chain] = max(held_mw[window, chain], recent_mw[row, chain])
            part = doubles[chain, 2 * max(window * length - filled, 0) : 2 * ((window + 1) * length - filled)]
            energy = 0.0
            for index in range(part.size):
                energy += part[index] * part[index]
            recent_mw[HELD_WINDOWS, chain] = energy / length + (0.0 if window else recent_mw[HELD_WINDOWS, chain])
    return held_mw


class AdcWithAgc:
    """An ADC behind automatic gain control (AGC).

    Each window of samples is converted with a gain set by the windows before it, starting from the lowest gain. The
    receiver knows the gain and divides it out, so gain control shows as a full scale that moves. It also divides out
    `earlier_gain_db`.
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
        """Start afresh, as if each chain had long had this power."""
        self._recent_mw[:HELD_WINDOWS] = power_mw
        self._recent_mw[HELD_WINDOWS] = 0
        self._filled = 0
        self.full_scale_mw = settled_full_scale_mw(self._settings, power_mw)

    def _noisy_conversion(self, samples: Samples, first: int, full_scales_mw: Real, starts: Integers) -> Conversion:
        """The ADC's own noise goes with its full scale, and is metered with the rounding."""
        lengths = np.diff(starts, append=samples.shape[1])
        noise_mw = self._noise_ratio * np.repeat(full_scales_mw, lengths, axis=0).T
        noise = np.zeros(samples.shape, complex)
        add_noise(noise, 1.0, self._noise_key, first)
        noisy = samples + np.sqrt(noise_mw) * noise
        conversion = self._quantiser.in_windows(noisy, full_scales_mw, starts, self._output_gain)
        noise_energy = noise_mw.sum(axis=1) * self._output_gain**2
        return conversion._replace(rounding_energy=conversion.rounding_energy + noise_energy)

    def __call__(self, samples: Samples, first: int = 0, *, hold_gain: bool = False) -> Conversion:
        """The conversion of the block that begins with sample `first`. With `hold_gain`, the gain stays as it is."""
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
