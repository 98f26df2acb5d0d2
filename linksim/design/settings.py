"""The `design` table."""

from typing import Literal

from linksim.settings import Decibels, Settings, setting


class DesignSettings(Settings):
    """The `design` table."""

    method: Literal["paper", "sum-rate", "wideband"] = setting(
        "paper", "How beams, taps and precoders are chosen.", needs="uplink.enabled"
    )
    objective: Literal["sum-rate", "same-traffic"] = setting(
        "sum-rate",
        "What the methods `sum-rate` and `wideband` maximise: the sum rate, or the gain for the same traffic.",
        needs="uplink.enabled, duplex.mode=full|sub-band or .method=wideband",
    )
    beams: Literal["codebook", "free"] = setting(
        "codebook", "Take DFT beams, or search all phases that the shifters can set."
    )
    si_limit_dbm: Decibels = setting(
        -47.0, "Most residual SI at an RX chain (rho_A).", needs=".method=paper|sum-rate or targets"
    )
    knowledge: Literal["perfect", "estimated"] = setting(
        "perfect", "Design from the true channels, or from a beam sweep."
    )
    sounding_symbols: int = setting(16, "Symbols that a sounding spends on each beam or beam pair.", ge=1, le=1_000_000)
    sensing_share: float = setting(
        0.0,
        "The share of the power that lights `sensing.sector_deg`, and of the RX beams' gain that listens to it.",
        ge=0,
        le=1,
        needs="targets",
    )
    baselines: bool = setting(
        True,
        "Also design with a full canceller and with none.",
        needs="uplink.enabled, topology=base-station|two-way, !duplex.pattern",
    )
