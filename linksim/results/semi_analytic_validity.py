"""Whether a point's semi-analytic BER (Jeruchim, Balaban and Shanmugan, 2000) can be trusted. The tests are ours."""

import math
from collections.abc import Mapping

from linksim.modem.settings import WaveformSettings

_MAX_CLIPPED_FRACTION = 1e-3
_MIN_EFFECTIVE_SYMBOLS = 200
"""Of BER^2 / variance, which counts the symbols that carry the errors. So many leave a standard error of 7 %."""
_MAX_RELATIVE_BIAS = 0.1
_MAX_DITHERED_QUANTISATION = 0.25
"""Quantisation noise of this share of the noise has steps of 1.7 standard deviations, which it cannot dither."""


def _is_undithered(quantisation_to_noise: float, ber_exponent: float, waveform: WaveformSettings) -> bool:
    """The semi-analytic BER takes the ADC's quantisation error to be independent of the noise.

    That holds if a decision rests on many samples, as in OFDM; or on a few, if the noise spans the steps.
    """
    if waveform.type == "ofdm":
        return False
    on_one_sample = waveform.samples_per_symbol == 1 and quantisation_to_noise * ber_exponent > _MAX_RELATIVE_BIAS
    return on_one_sample or quantisation_to_noise > _MAX_DITHERED_QUANTISATION


def semi_analytic_validity(
    link: str, point: Mapping[str, float], clipped_fraction: float, waveform: WaveformSettings
) -> str:
    """Whether a point's semi-analytic BER can be trusted to about 10 %: "valid", or why not."""
    ber, variance = (point.get(f"semi_analytic_{name}_{link}", math.nan) for name in ("ber", "variance"))
    if math.isnan(ber):
        return ""
    name = f"semi_analytic_gain_error_{link}"
    gain_error = abs(point[name])
    half_width = point[f"{name}_ci_high"] - point[name]
    # A BER of exp(-x) changes by the share 2 x g, if the noise's amplitude is off by the share g.
    exponent = -math.log(max(ber, 1e-30))
    relative_bias = 2 * (gain_error - (0 if math.isnan(half_width) else half_width)) * exponent
    is_undithered = _is_undithered(point.get(f"semi_analytic_rounding_{link}", 0.0), exponent, waveform)
    if clipped_fraction > _MAX_CLIPPED_FRACTION or relative_bias > _MAX_RELATIVE_BIAS or is_undithered:
        return "non-linear receiver"
    is_short = not ber or ber**2 * point["drops_run"] < _MIN_EFFECTIVE_SYMBOLS * variance
    return "run too short" if is_short else "valid"
