"""The `waveform` and `receiver` tables."""

from typing import Annotated, Literal

from linksim.dsp.modulations import OWN_POINTS
from linksim.settings import Settings, allow_inline_table, setting

Modulation = Literal["bpsk", "qpsk", "8psk", "16psk", "16qam", "64qam", "256qam", "1024qam", "4096qam", "adaptive"]
DEFAULT_SEARCH_SYMBOLS = 64
DEFAULT_SEARCH_OFFSET = 0.005
MAX_SEARCH_OFFSET = 0.05
MIN_SUBCARRIERS = 12
MAX_SUBCARRIERS = 6600
_SINGLE = "waveform.type=single-carrier"
_OFDM = "waveform.type=ofdm"
_ESTIMATED = ".knowledge=estimated"


class WaveformSettings(Settings):
    """The `waveform` table."""

    type: Literal["single-carrier", "ofdm"] = setting("single-carrier", "Root-raised-cosine pulses, or CP-OFDM.")
    modulation: Annotated[Modulation, allow_inline_table(OWN_POINTS)] = setting(
        "16qam",
        "Gray constellation of every stream, or one chosen from its SINR. Also your own points in the order of their "
        "labels, or from Python a CommPy `Modem`.",
    )
    bandwidth_hz: float | None = setting(
        None,
        "The channel's width. It sets the symbol rate, or the subcarriers: by NR's table of resource blocks where NR "
        "has that width and spacing, and otherwise as many as fit.",
        ge=1,
        le=1e11,
    )
    symbols_per_frame: int = setting(
        1024,
        "Data symbols of each stream in a frame. OFDM rounds up to whole OFDM symbols.",
        ge=1,
        le=4_000_000,
        needs=f"{_SINGLE} or !.ofdm_symbols",
    )
    ofdm_symbols: int | None = setting(
        None, "OFDM symbols of data in a frame, behind any preamble.", ge=1, le=100_000, needs=_OFDM
    )
    samples_per_symbol: int = setting(
        2, "Oversampling; 1 switches pulse shaping off. For OFDM it multiplies the FFT's size.", ge=1, le=64
    )
    symbol_rate_hz: float = setting(1e6, "Symbols a second.", ge=1, le=1e11, needs=f"{_SINGLE}, !.bandwidth_hz")
    roll_off: float = setting(0.25, "Excess bandwidth of the pulse.", ge=0, le=1, needs=_SINGLE)
    span_symbols: int | None = setting(
        None, "Length of the pulse. Unset: long enough to keep its ISI under -70 dB.", ge=2, le=512, needs=_SINGLE
    )
    subcarrier_spacing_hz: float = setting(120e3, "NR uses 15 kHz times a power of two.", ge=1, le=1e9, needs=_OFDM)
    subcarriers: int = setting(
        792, "Subcarriers in use.", ge=MIN_SUBCARRIERS, le=MAX_SUBCARRIERS, needs=f"{_OFDM}, !.bandwidth_hz"
    )
    prefix_fraction: float = setting(
        144 / 2048, "Cyclic prefix over the FFT's length. The default is NR's normal prefix.", ge=0, le=1, needs=_OFDM
    )


class ReceiverSettings(Settings):
    """The `receiver` table."""

    knowledge: Literal["perfect", "estimated"] = setting(
        "perfect", "Have perfect CSI (channel, delay and CFO), or estimate them from a preamble and pilots."
    )
    semi_analytic_ber: bool = setting(
        False, "Also give the BER with the thermal noise integrated exactly. For uncoded links."
    )
    preamble_symbols: int = setting(
        256, "Known symbols ahead of each frame.", ge=16, le=16384, needs=f"{_ESTIMATED}, {_SINGLE}"
    )
    preamble_ofdm_symbols: int = setting(
        2, "Known OFDM symbols ahead of each frame.", ge=2, le=14, needs=f"{_ESTIMATED}, {_OFDM}"
    )
    pilot_spacing: int = setting(
        32,
        "Symbols or subcarriers from one phase pilot to the next.",
        ge=2,
        le=4096,
        needs=f"{_ESTIMATED} or mixer.phase_noise",
    )
    channel_taps: int = setting(
        24, "Maximum symbol-spaced taps in a channel estimate.", ge=1, le=128, needs=f"{_ESTIMATED}, {_SINGLE}"
    )
    equaliser_taps: int | None = setting(
        None, "Symbol-spaced equaliser taps. Unset: 1 on a flat channel, else up to 65.", ge=1, le=257, needs=_SINGLE
    )
    search_symbols: int | None = setting(
        None,
        "Longest delay that timing recovery looks for, in units of 1 / bandwidth. "
        f"Unset: as far as the links' last path, and at least {DEFAULT_SEARCH_SYMBOLS}.",
        ge=1,
        le=8192,
        needs=_ESTIMATED,
    )
    search_offset: float | None = setting(
        None,
        "Largest carrier offset that it looks for, as a share of the bandwidth. "
        f"Unset: as far as the links need, and at least {DEFAULT_SEARCH_OFFSET}.",
        ge=0,
        le=MAX_SEARCH_OFFSET,
        needs=_ESTIMATED,
    )
