"""Keys and results in words, with their units, for the axes and legends of figures."""

import math
import re
from collections.abc import Sequence

from linksim.archive.contents import units_of
from linksim.formats.words import capitalised

RATE_WORDS = {"fd": "FD", "dl": "DL", "ul": "UL", "hd_best": "best HD"}
_NAMED = {
    "ebn0_db": "Eb/N0",
    "carrier_hz": "Carrier frequency",
    "canceller.taps": "Canceller taps",
    "array.antennas_per_chain": "Antennas per chain",
    "fd_gain": "FD over HD with the same beams, by formula",
    "fd_gain_best": "FD over the best HD, by formula",
    "measured_fd_gain": "FD over HD with the same beams",
    "measured_fd_gain_best": "FD over the best HD",
    "measured_fd_gain_same_traffic": "Gain for the same traffic",
    "predicted_fd_gain_same_traffic": "Gain for the same traffic, predicted",
    "adc_clipped_fraction": "Share of ADC samples clipped",
    "residual_si_dbm": "SI at the LNA",
    "residual_si_median_dbm": "SI at the LNA, median",
    "residual_si_worst_dbm": "SI at the LNA, worst",
    "simulated_s": "Simulated time",
    "simulated_hd_s": "Simulated time in HD",
    "waveform.type": "Waveform",
    "traffic.packets_per_s": "Packet rate",
    "traffic.ul_packets_per_s": "UL packet rate",
}
_CAPITALS = re.compile(
    r"\b(aclr|adc|agc|ber|bler|dac|dl|enob|evm|fd|harq|hd|iip3|iq|lna|lo|ofdm|p0|pa|papr|rcs|rx|si|sinr|sir|snr|tdd|tx|ul)\b"
)
_SPELLINGS = {
    "p1db": "P1dB",
    "doppler": "Doppler",
    "k factor": "K-factor",
    "inter node": "inter-node",
    "semi analytic": "semi-analytic",
    "roll off": "roll-off",
    "start up": "start-up",
}
_UNIT_END = re.compile(
    r"_(bps_hz|db_per_s|deg_per_s|per_s|m_s|bps|dbm|dbsm|dbc_hz|dbc|db|hz|ns|s|deg|m|wavelengths)(?=(_p\d+)?$)"
)
_PERCENTILE = re.compile(r" p([1-9]\d*)\b(.*)")
_PREFIXES = {9: "G", 6: "M", 3: "k", 0: "", -3: "m", -6: "\u00b5", -9: "n", -12: "p", -15: "f"}


def _stem(name: str) -> tuple[str, str]:
    """A result's name without the number of its stream, chain or target, and that number in words."""
    match = re.fullmatch(r"(.*)_(\d+)", name)
    if match is None:
        return name, ""
    counted = next((word for word in ("chain", "target") if word in name), "stream")
    return match[1], f", {counted} {match[2]}"


def in_words(name: str) -> str:
    """A key's or a result's name in words, without its units."""
    if name.startswith("nodes."):
        _, node, key = name.split(".", 2)
        return f"{in_words(key)} at node {node}"
    stem, number = _stem(name)
    if stem in _NAMED:
        return _NAMED[stem] + number
    words = re.sub(r"[._]", " ", _UNIT_END.sub("", stem.removeprefix("waveform.")))
    words = re.sub(r"^(.*?)(rate|ber|bler|goodput|sinr|evm) ((?:hd )?(?:dl|ul|fd|hd))\b", r"\1\3 \2", words)
    words = words.replace("hd rate best", "best hd rate").replace("measured", "simulated")
    words = _PERCENTILE.sub(r"\2, \1 %", words)
    for plain, spelling in _SPELLINGS.items():
        words = words.replace(plain, spelling)
    if stem.startswith("rate_"):
        words += ", by formula"
    words = _CAPITALS.sub(lambda match: match[0].upper(), words)
    return capitalised(words) + number


def units_in_words(name: str) -> str:
    """A key's or a result's units, or nothing for a plain number."""
    units = units_of(_stem(name)[0])
    return {"1": "", "degree": "degrees", "degree/s": "degrees/s", "wavelength": "wavelengths"}.get(units, units)


def axis_label(name: str, values: Sequence[float] = (), words: str | None = None) -> tuple[str, float]:
    """Words with units, and the factor that takes `values` to those units. Hz, seconds and bit/s get a prefix."""
    units = units_in_words(name)
    largest = max((abs(value) for value in values if not math.isnan(value)), default=0)
    power = 0
    if units in ("Hz", "s", "bit/s") and largest:
        power = next((exponent for exponent in _PREFIXES if largest >= 10.0**exponent), -15)
    text = words or in_words(name)
    if units:
        text += f" ({_PREFIXES[power]}{units})"
    return text, 10.0**-power
