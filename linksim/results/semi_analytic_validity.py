"""Whether a point's semi-analytic BER can be trusted."""

import math
from collections.abc import Mapping

from linksim.modem.settings import WaveformSettings

_CLIPPING_FOR_SEMI_ANALYTIC = 1e-3


_FEWEST_SYMBOLS_THAT_COUNT = 200


_MOST_MOVED_BER = 0.1


_UNDITHERED_ROUNDING = 0.25
"""Rounding of this share of the noise has steps of 1.7 standard deviations, which the noise no longer smooths."""


def _rounding_follows_noise(rounding_over_noise: float, ber_exponent: float, waveform: WaveformSettings) -> bool:
    """The semi-analytic BER takes the ADC's rounding for an error that does not depend on the noise.

    That holds if a decision rests on many samples, as in OFDM; or on a few, if the noise spans the steps.
    """
    if waveform.type == "ofdm":
        return False
    on_one_sample = waveform.samples_per_symbol == 1 and rounding_over_noise * ber_exponent > _MOST_MOVED_BER
    return on_one_sample or rounding_over_noise > _UNDITHERED_ROUNDING


def semi_analytic_validity(
    way: str, point: Mapping[str, float], clipped_fraction: float, waveform: WaveformSettings
) -> str:
    """Whether a point's semi-analytic BER can be trusted to about 10 %: "valid", or why not."""
    ber, variance = (point.get(f"semi_analytic_{name}_{way}", math.nan) for name in ("ber", "variance"))
    if math.isnan(ber):
        return ""
    name = f"semi_analytic_gain_error_{way}"
    gain_error = abs(point[name])
    doubt = point[f"{name}_ci_high"] - point[name]
    # A BER of exp(-x) moves by the share 2 x g, if the noise's amplitude is off by the share g.
    exponent = -math.log(max(ber, 1e-30))
    moved = 2 * (gain_error - (0 if math.isnan(doubt) else doubt)) * exponent
    rounds = _rounding_follows_noise(point.get(f"semi_analytic_rounding_{way}", 0.0), exponent, waveform)
    if clipped_fraction > _CLIPPING_FOR_SEMI_ANALYTIC or moved > _MOST_MOVED_BER or rounds:
        return "non-linear receiver"
    return (
        "run too short" if ber**2 * point["drops_run"] < _FEWEST_SYMBOLS_THAT_COUNT * variance or not ber else "valid"
    )
