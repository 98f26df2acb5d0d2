"""A few plain sentences drawn from a curve's data."""

from collections.abc import Iterator

import numpy as np

from linksim.reporting.curves import Curve
from linksim.reporting.text_table import Point

CLIPPING_BEGINS = 1e-4
CAUSE_NAMES = {
    "thermal_noise": "thermal noise",
    "residual_si": "residual SI",
    "clipping": "ADC clipping",
    "quantisation": "quantisation",
    "pa_distortion": "PA distortion",
    "tx_noise": "TX noise",
    "phase_noise": "phase noise",
    "iq_imbalance": "IQ imbalance",
    "lna_distortion": "LNA distortion",
    "canceller_training": "canceller training noise",
}


def _gains(point: Point, place: str) -> Iterator[str]:
    if point.get("fd_gain") is None or point.get("fd_gain_best") is None:
        return
    yield (
        f"At {place} the paper's formulas give {point['rate_fd_bps_hz']:.1f} bit/s/Hz: {point['fd_gain']:.2f} times "
        f"half duplex with the same beams, and {point['fd_gain_best']:.2f} times half duplex with its own best beams."
    )
    if point.get("measured_rate_fd_bps_hz") is not None:
        gain = point.get("measured_fd_gain")
        yield f"The waveforms deliver {point['measured_rate_fd_bps_hz']:.1f} bit/s/Hz" + (
            "." if gain is None else f", {gain:.2f} times what they deliver in half duplex with the same beams."
        )


def _clipping(curve: Curve) -> Iterator[str]:
    if not curve.has("adc_clipped_fraction"):
        return
    shares = curve.values("adc_clipped_fraction")
    clipping = [index for index, share in enumerate(shares) if share >= CLIPPING_BEGINS]
    if not clipping:
        yield f"The ADC clips under {100 * CLIPPING_BEGINS:g} % of its samples at every point."
        return
    worst = max(clipping, key=lambda index: shares[index])
    later = "" if worst == clipping[0] else f", and reaches {100 * shares[worst]:.2g} % at {curve.place(worst)}"
    yield f"Clipping begins at {curve.place(clipping[0])} with {100 * shares[clipping[0]]:.2g} % of samples{later}."


def _errors(point: Point, place: str) -> Iterator[str]:
    if point.get("ber_dl") is None or point.get("rate_ul_bps_hz") is not None:
        return
    theory = "" if point.get("exact_ber_dl") is None else f"; theory gives {point['exact_ber_dl']:.2e}"
    if point["ber_dl"]:
        interval = f"{point['ber_dl_ci_low']:.2e} to {point['ber_dl_ci_high']:.2e}"
        yield f"At {place} the BER is {point['ber_dl']:.2e}, with a 95 % interval of {interval}{theory}."
    else:
        bound = f"{point['ber_dl_ci_high']:.1e}"
        yield f"At {place} no errors were seen in {point['bits_dl']:,.0f} bits: the BER is under {bound}{theory}."


def _agreement(curve: Curve) -> Iterator[str]:
    exact, low, high = (curve.values(name) for name in ("exact_ber_dl", "ber_dl_ci_low", "ber_dl_ci_high"))
    if (compared := int(np.sum(np.isfinite(exact + high)))) > 1:
        inside = int(np.sum((low <= exact) & (exact <= high)))
        yield f"Theory lies inside the interval at {inside} of {compared} points; by chance, 1 in 20 lies outside."


def findings(curve: Curve) -> list[str]:
    """About the curve's last point, and about where clipping begins along it."""
    point, place = curve.points[-1], curve.place(-1)
    sentences = [*_gains(point, place), *_errors(point, place), *_agreement(curve)]
    if curve.has("rate_ul_bps_hz"):
        sentences += _clipping(curve)
    if point.get("ul_limit"):
        sentences.append(f"At {place} the uplink is limited by {CAUSE_NAMES[point['ul_limit']]}.")
    if point.get("half_duplex_fraction") and curve.results.setting("duplex.mode", curve.numbers[-1]) != "half":
        sentences.append(
            f"The design falls back to half duplex in {100 * point['half_duplex_fraction']:.3g} % of drops there."
        )
    if curve.results.setting("design.method", curve.numbers[-1]) == "paper" and point.get("half_duplex_fraction") == 0:
        sentences += ["The beams are not proven to be OP2's optimum."] * (point["exact_beam_search_fraction"] < 1)
        sentences += ["Not every placement of the taps was tried."] * (point["all_placements_fraction"] < 1)
    if point.get("latency_mean_ul_s") and point.get("latency_mean_hd_ul_s"):
        full, half = (1e6 * point[f"latency_mean_{way}_s"] for way in ("ul", "hd_ul"))
        sentences.append(
            f"Uplink packets take {full:,.0f} microseconds on average, against {half:,.0f} in half duplex."
        )
    return sentences
