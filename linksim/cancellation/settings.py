"""The `canceller` and `digital_canceller` tables."""

from typing import Annotated, Literal

from linksim.settings import OR_USERS_OWN, Decibels, DelayNs, Settings, setting

_CANCELS = ".model=linear|widely-linear|polynomial|wiener|hammerstein-wiener|auto"


_NONLINEAR = ".model=polynomial|hammerstein-wiener|auto"


class CancellerSettings(Settings):
    """The `canceller` table: the analog taps."""

    taps: int = setting(4, "Taps of the analog canceller (N).", ge=0, le=256)
    delays_ns: tuple[DelayNs, ...] = setting(
        (0.0,),
        "Fixed delay of each tap; a shorter list repeats.",
        min_length=1,
        max_length=256,
        needs=".taps, !.choose_delays",
    )
    choose_delays: bool = setting(
        False, "Choose the fixed delays once, for the SI that this radio meets on average.", needs=".taps"
    )
    max_gain_db: Decibels | None = setting(
        None, "A tap's largest gain, from the PA's output to the LNA's input.", needs=".taps"
    )
    noise_dbc: float | None = setting(
        None, "In-band noise of each tap, against its own output.", ge=-250, le=0, needs=".taps"
    )
    tx_coupler_loss_db: float = setting(
        0.0, "Insertion loss of the taps' couplers on the TX side.", ge=0, le=30, needs=".taps"
    )
    rx_coupler_loss_db: float = setting(
        0.0, "Their insertion loss on the RX side, ahead of the LNA.", ge=0, le=30, needs=".taps"
    )
    gain_step_db: float = setting(0.02, "Step of a tap's attenuator; 0 is continuous.", ge=0, le=10, needs=".taps")
    phase_step_deg: float = setting(
        0.13, "Step of a tap's phase shifter; 0 is continuous.", ge=0, le=180, needs=".taps"
    )
    gain_drift_db_per_s: float = setting(
        0.0, "Drift of every tap's gain since it was last set.", ge=-1e3, le=1e3, needs=".taps"
    )
    phase_drift_deg_per_s: float = setting(
        0.0, "Drift of every tap's phase since it was last set.", ge=-1e5, le=1e5, needs=".taps"
    )


class DigitalCancellerSettings(Settings):
    """The `digital_canceller` table."""

    model: Annotated[
        Literal["none", "linear", "widely-linear", "polynomial", "wiener", "hammerstein-wiener", "auto"], OR_USERS_OWN
    ] = setting(
        "none",
        "What a node subtracts after its ADCs. The two Wiener models add a curve after the channel, for a "
        "receiver that compresses or clips. `auto` picks a polynomial's order and memory on held-out training data.",
    )
    order: int = setting(7, "Highest order of the polynomial.", ge=1, le=15, needs=_NONLINEAR)
    even_orders: bool = setting(False, "Include even orders.", needs=_NONLINEAR)
    cross_lags: int = setting(
        0, "Largest envelope lead or lag of the cross terms, in samples.", ge=0, le=4, needs=_NONLINEAR
    )
    memory_samples: int | None = setting(
        None, "Taps of each term. Unset: enough for the SI's delays, without its clutter.", ge=1, le=512, needs=_CANCELS
    )
    linear_memory_samples: int | None = setting(
        None,
        "Taps of the linear term, where it is to be longer than the others. Unset: as far as the last echo, unless "
        "`memory_samples` is set.",
        ge=1,
        le=16384,
        needs=_CANCELS,
    )
    ridge: float = setting(1e-11, "Ridge regularisation, relative to each term's energy.", ge=0, le=1, needs=_CANCELS)
    training: Literal["quiet", "under-uplink"] = setting(
        "quiet", "Train while the far node is silent, or on the first data frames.", needs=".model"
    )
    training_symbols: int = setting(
        4096, "Length of the training, in units of 1 / bandwidth.", ge=64, le=1_000_000, needs=".model"
    )
    tracking_symbols: int | None = setting(
        None,
        "Refit on every frame, forgetting with this time constant. Unset: keep the trained weights.",
        ge=64,
        le=1_000_000_000,
        needs=".model",
    )
    subtract_uplink: bool = setting(
        False,
        "Take the decoded UL out of a frame before training on it.",
        needs=".tracking_symbols or .training=under-uplink",
    )
