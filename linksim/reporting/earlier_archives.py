"""What is shown in place of the results that earlier releases did not store."""

from collections.abc import Iterator

from linksim.reporting.columns import Point

_SUM_RATE_GAIN = "The sum rate over that of half duplex with a design of its own."
GAIN_STAND_INS = (("measured_fd_gain_best", _SUM_RATE_GAIN, ""), ("fd_gain_best", _SUM_RATE_GAIN, ""))
"""For a panel of a sweep: each result, its caption, and any words for its axis."""
NOISE_RISE_STAND_INS = (
    ("ul_desensitisation_db", "How far node k's own sending lowers the uplink's SINR.", "UL SINR loss"),
)


def sinr_loss_finding(point: Point) -> Iterator[str]:
    """In place of the noise rise."""
    if point.get("ul_desensitisation_db") is not None and point.get("ul_noise_rise_db") is None:
        yield f"Node k's own sending lowers the uplink's SINR by {point['ul_desensitisation_db']:z.1f} dB."


def merged_stages(point: Point) -> dict[str, str]:
    """The words for the ADC's stage, where a sub-band's frequency isolation has no level of its own."""
    is_merged = point.get("tx_in_ul_band_dbm") is not None and point.get("si_in_ul_band_dbm") is None
    return {"si_after_adc_dbm": "frequency\nisolation, ADC"} if is_merged else {}
