"""The tables that say how the link is operated, recorded and stopped."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator
from pydantic_core import PydanticCustomError

from linksim.settings import Decibels, DelayNs, Settings, setting

_DUPLEX = "uplink.enabled"
_TERMINALS = "topology=base-station|cell"
_PACKETS = ".model=poisson|periodic"
_RETUNES = ".policy=periodic|triggered"
_TRIGGERED = ".policy=triggered"
_SUB_BANDS = ".mode=sub-band or .pattern"
MAX_PATTERN_SLOTS = 160
PATTERNS_OF_MODES = {"full": "F", "sub-band": "X", "half": "DU"}
# fmt: off
ProbePoint = Literal[
    "k_tx_shaped", "k_tx_dac", "k_tx_mixer", "k_tx_pa", "m_tx_shaped", "m_tx_dac", "m_tx_mixer", "m_tx_pa",
    "k_rx_beams", "k_rx_taps", "k_rx_lna", "k_rx_mixer", "k_rx_adc", "k_rx_digital",
    "q_rx_antennas", "q_rx_lna", "q_rx_mixer", "q_rx_adc", "dl_sent", "dl_received", "ul_sent", "ul_received",
    "k_rx_si", "q_tx_shaped", "q_tx_dac", "q_tx_mixer", "q_tx_pa", "q_rx_beams", "q_rx_taps", "q_rx_digital", "q_rx_si",
]
# fmt: on


def _slot_letters(pattern: str) -> str:
    """People write a pattern in either letter case, and sometimes with spaces or dashes between its periods."""
    letters = re.sub(r"[\s-]", "", pattern).upper()
    if not re.fullmatch(f"[DSUXF]{{1,{MAX_PATTERN_SLOTS}}}", letters):
        raise PydanticCustomError(
            "pattern", f"write 1 to {MAX_PATTERN_SLOTS} of the letters D, S, U, X and F, as in DDDSU"
        )
    return letters


class DownlinkSettings(Settings):
    """The `downlink` table."""

    antennas: int = setting(4, "Antennas at node q, each with its own RX chain.", ge=1, le=32, needs=_TERMINALS)
    streams: int | None = setting(None, "Most streams. Unset: as many as chains and antennas allow.", ge=1, le=1024)
    tx_power_dbm: float | None = setting(None, "Node k's own power. Unset: `tx_power_dbm`.", ge=-150, le=100)
    constant_psd: bool = setting(
        False,
        "On sub-bands, keep the whole band's power spectral density, and so send less. Otherwise keep the total power.",
        needs=f"{_DUPLEX}, waveform.type=ofdm",
    )


class UplinkSettings(Settings):
    """The `uplink` table."""

    enabled: bool = setting(True, "False leaves a one-way link, with no SI.")
    antennas: int = setting(
        1, "Antennas at node m, each with its own TX chain.", ge=1, le=16, needs=f"{_DUPLEX}, {_TERMINALS}"
    )
    streams: int | None = setting(
        None, "Most streams. Unset: as many as chains and antennas allow.", ge=1, le=1024, needs=_DUPLEX
    )
    tx_power_dbm: float | None = setting(
        None, "The UL sender's own power. Unset: `tx_power_dbm`.", ge=-150, le=100, needs=_DUPLEX
    )
    p0_dbm: float | None = setting(
        None,
        "Open-loop power control, as in NR: a user sends this for each 180 kHz, plus `alpha` times its coupling loss, "
        "up to its full power. Unset: always the full power.",
        ge=-202,
        le=24,
        needs=_DUPLEX,
    )
    alpha: float = setting(
        1.0, "The fraction of the loss that power control compensates.", ge=0, le=1, needs=f"{_DUPLEX}, .p0_dbm"
    )
    repetitions: int = setting(
        1,
        "UL slots in which each frame is sent. The receiver combines them before it decodes.",
        ge=1,
        le=32,
        needs=_DUPLEX,
    )
    subcarriers: int | None = setting(
        None,
        "Subcarriers in the band's middle on which a user sends, in TDD and in sub-band FD. Unset: all that a slot "
        "offers, or those of the sub-band if repetitions span both.",
        ge=12,
        needs=f"{_DUPLEX}, waveform.type=ofdm",
    )


class DuplexSettings(Settings):
    """The `duplex` table."""

    mode: Literal["full", "sub-band", "half"] = setting(
        "full",
        "In-band FD, sub-band FD, or time-division HD with each direction's best beams.",
        needs=f"{_DUPLEX}, !.pattern",
    )
    pattern: Annotated[str, AfterValidator(_slot_letters)] | None = setting(
        None,
        "Slots in turn, such as `DDDSU` (TDD) or `XXXXU` (SBFD). D is DL, U is UL, S is DL with a guard of 2 symbols "
        "in 14, X is sub-band FD and F is in-band FD. `F`, `X` and `DU` are the three values of `mode`.",
        needs=_DUPLEX,
    )
    compare_half: bool = setting(
        True,
        "Also run the TDD baselines' waveforms, with the design's beams and with the best. A cell always runs its own.",
        needs=f"{_DUPLEX}, topology=base-station|two-way",
    )
    guard_s: float = setting(
        0.0,
        "Idle time after each HD frame has died away: in D, S and U slots, and in a fallback.",
        ge=0,
        le=1,
        needs=_DUPLEX,
    )
    ul_subcarriers: int = setting(264, "Subcarriers of the UL, in the band's middle.", ge=12, needs=_SUB_BANDS)
    guard_subcarriers: int = setting(24, "Empty subcarriers on each side of the UL.", ge=0, needs=_SUB_BANDS)

    @property
    def slots(self) -> str:
        """The `pattern`, or else the one that the `mode` stands for."""
        return self.pattern or PATTERNS_OF_MODES[self.mode]


class TrafficSettings(Settings):
    """The `traffic` table."""

    model: Literal["full-buffer", "poisson", "periodic"] = setting("full-buffer", "How packets arrive.")
    packets_per_s: float = setting(
        1000.0, "Mean arrivals in each direction; in a cell, for each user.", ge=0, le=1e10, needs=_PACKETS
    )
    ul_packets_per_s: float | None = setting(
        None, "The UL's own arrivals. Unset: the same.", ge=0, le=1e10, needs=f"{_PACKETS}, {_DUPLEX}"
    )
    packet_bits: int = setting(2048, "Size of a packet. Blocks split and join packets.", ge=1, le=10**9, needs=_PACKETS)
    queue_packets: int = setting(256, "Packets that may wait; more are dropped.", ge=1, le=1_000_000, needs=_PACKETS)


class HarqSettings(Settings):
    """The `harq` table."""

    retries: int = setting(0, "Most retransmissions of a lost block.", ge=0, le=32)
    soft_combining: bool = setting(
        True, "Incremental redundancy: resend other parity bits, and add up the LLRs.", needs=".retries, coding.scheme"
    )
    feedback_delay_s: float = setting(
        0.0,
        "From a frame's decoding until its sender has the ACKs and the SINR.",
        ge=0,
        le=10,
        needs=".retries or waveform.modulation=adaptive",
    )


class ControlSettings(Settings):
    """The `control` table."""

    policy: Literal["never", "periodic", "triggered"] = setting(
        "never", "When a full-duplex node retunes. TDD slots have no SI, and so no trigger.", needs=_DUPLEX
    )
    retune: Literal["digital", "taps", "beams"] = setting(
        "taps", "The digital canceller alone; with taps and precoders; or with the beams too.", needs=_RETUNES
    )
    period_s: float = setting(
        1e-3, "Time from one retune's end to the next; also the stay in the HD fallback.", gt=0, le=1e6, needs=_RETUNES
    )
    settling_s: float = setting(10e-6, "Dead time after new taps or beams are set.", ge=0, le=10)
    clipped_fraction: float = setting(
        1e-3, "A frame is bad if a larger fraction of its samples clips.", gt=0, le=1, needs=_TRIGGERED
    )
    residual_rise_db: float = setting(
        6.0, "A frame is bad if the UL's residual has risen this far since the retune.", gt=0, le=300, needs=_TRIGGERED
    )
    trigger_frames: int = setting(2, "Bad frames in a row that trigger a retune.", ge=1, le=10**6, needs=_TRIGGERED)
    fallback: Literal["none", "back-off", "half-duplex"] = setting(
        "back-off", "What to do when clipping outlasts a retune.", needs=_TRIGGERED
    )
    backoff_db: float = setting(3.0, "DL power given up in each back-off.", gt=0, le=60)


class Event(Settings):
    """One `[[events]]` table."""

    kind: Literal["reflector", "power"] = setting(..., "A reflector that stays, or a step in node k's power.")
    time_s: float = setting(..., "When, from the start of the drop.", ge=0, le=1e9)
    path_loss_db: float = setting(70.0, "The reflector's loss between two antennas.", ge=0, le=300)
    delay_ns: DelayNs = setting(20.0, "The reflector's delay.")
    change_db: Decibels = setting(0.0, "The step in power, from the next frame on.")


class ProbeSettings(Settings):
    """The `probes` table."""

    points: tuple[ProbePoint, ...] = setting((), "Where to record IQ samples into the archive.")
    samples: int = setting(16384, "Most samples of each chain to record.", ge=1, le=50_000_000, needs=".points")
    start_s: float = setting(0.0, "Recording begins with the first data frame from this time on.", ge=0, le=1e9)
    drop: int = setting(0, "The drop that is recorded, counted from 0.", ge=0)
    overview: bool = setting(True, "Keep that drop's design, spectra, constellations, trace and event log.")
    trace_rows: int = setting(
        4096, "Most rows in the trace and in the log. Longer traces merge frames.", ge=2, le=10**6, needs=".overview"
    )


class StoppingSettings(Settings):
    """The `stopping` table."""

    errors: int | None = setting(None, "Stop a point once it has this many errors.", ge=1)
    relative_width: float | None = setting(
        None, "Stop a point once its 95 % interval is this narrow, against its value.", gt=0, le=100
    )
    metric: Literal["ber", "bler"] = setting(
        "ber", "The ratio that the rules apply to, in each direction.", needs=".errors or .relative_width"
    )
    cell_gain_within: float | None = setting(
        None,
        "Stop a cell once the 95 % interval of its gain lies this near to the gain. It is 0.05 unless you set `drops`.",
        gt=0,
        le=2,
        needs="topology=cell",
    )
    min_drops: int = setting(
        10, "Drops before a rule may stop a point.", ge=1, needs=".errors or .relative_width or .cell_gain_within"
    )

    def applies(self, *, waveforms: bool) -> bool:
        """Whether any rule may end a point early. Errors need waveforms, and a cell's gain does not."""
        return bool(self.cell_gain_within or (waveforms and (self.errors or self.relative_width)))
