"""Data-sheet sizing of a waveform: from its channel bandwidth, and the OFDM symbols in a frame."""

import math

from linksim.modem.ofdm import RESOURCE_BLOCK
from linksim.modem.settings import WaveformSettings

_MIN_FR2_HZ = 24.25e9
# fmt: off
_FR1_BLOCKS = {
    15: {3: 15, 5: 25, 7: 35, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133, 60: 162, 70: 189, 80: 217,
         90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93, 80: 107, 90: 121,
         100: 135},
}
"""Resource blocks by the spacing in kHz and the bandwidth in MHz: 3GPP TS 38.101-1, table 5.3.2-1."""
_FR2_BLOCKS = {
    60: {50: 66, 100: 132, 200: 264},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
    480: {400: 66, 800: 124, 1600: 248},
    960: {400: 33, 800: 62, 1600: 124, 2000: 148},
}
"""The same for millimetre waves: 3GPP TS 38.101-2, table 5.3.2-1."""
# fmt: on


def subcarriers_in(bandwidth_hz: float, spacing_hz: float, carrier_hz: float) -> int:
    """The subcarriers of a channel: by NR's table if that has this width and spacing, or else all that fit.

    Where both of NR's frequency ranges have them, the carrier decides.
    """
    tables = (_FR2_BLOCKS, _FR1_BLOCKS) if carrier_hz >= _MIN_FR2_HZ else (_FR1_BLOCKS, _FR2_BLOCKS)
    for table in tables:
        for spacing_khz, blocks_by_width in table.items():
            for width_mhz, blocks in blocks_by_width.items():
                if math.isclose(spacing_hz, spacing_khz * 1e3) and math.isclose(bandwidth_hz, width_mhz * 1e6):
                    return blocks * RESOURCE_BLOCK
    return math.floor(bandwidth_hz / spacing_hz + 1e-9)


def sized_waveform(waveform: WaveformSettings, carrier_hz: float) -> WaveformSettings:
    """The same waveform, with the symbol rate, the subcarriers and the symbols that its data-sheet keys stand for."""
    sizes: dict[str, float] = {}
    if waveform.type != "ofdm":
        if waveform.bandwidth_hz is not None:
            sizes["symbol_rate_hz"] = waveform.bandwidth_hz
    else:
        subcarriers = waveform.subcarriers
        if waveform.bandwidth_hz is not None:
            subcarriers = subcarriers_in(waveform.bandwidth_hz, waveform.subcarrier_spacing_hz, carrier_hz)
            sizes["subcarriers"] = subcarriers
        if waveform.ofdm_symbols is not None:
            sizes["symbols_per_frame"] = waveform.ofdm_symbols * subcarriers
    return waveform.model_copy(update=sizes) if sizes else waveform
