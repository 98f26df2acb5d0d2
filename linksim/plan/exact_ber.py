"""The closed-form BER of a link that is simple enough to have one."""

from linksim.dsp.error_rates import exact_ber, has_exact_ber
from linksim.plan.link_plan import LinkPlan
from linksim.plan.route_plan import RoutePlan


def exact_link_ber(link: LinkPlan, route: RoutePlan, noise_mw: float) -> float | None:
    """The BER of an uncoded SISO link in AWGN or flat Rayleigh fading, at Es/N0 = P G / N with ideal hardware."""
    channel = route.settings
    blocks = link.blocks
    if route.tx_array.antennas > 1 or route.rx_array.antennas > 1:
        return None
    if blocks.adaptive or blocks.code_rate is not None or not has_exact_ber(blocks.modulation):
        return None
    is_flat = channel.model in ("fixed", "rayleigh") and len(channel.delays_ns) == 1
    has_rayleigh_taps = channel.model in ("rayleigh", "tdl-a", "tdl-b", "tdl-c")
    if not (is_flat or (has_rayleigh_taps and link.frames.waveform.type == "ofdm")):
        return None
    fades = channel.model != "fixed"
    if route.placement is not None and (route.placement.is_random or fades or route.tx_array.facing_deg is not None):
        return None
    snr = route.pattern_gain * (link.power_mw * route.mean_gain) / noise_mw
    return exact_ber(blocks.modulation, snr, rayleigh=fades)
