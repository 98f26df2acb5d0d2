"""The `coding` table."""

from typing import Literal

from linksim.settings import Settings, setting


class CodingSettings(Settings):
    """The `coding` table: the channel code and its decoder."""

    scheme: Literal["none", "nr-ldpc"] = setting("none", "Channel code.")
    rate: float = setting(0.5, "Information bits per coded bit.", ge=0.1, le=0.93, needs=".scheme=nr-ldpc")
    block_bits: int | None = setting(
        None,
        "Information bits in a transport block; a frame grows to hold whole blocks. "
        "Unset: one block fills each stream's frame. With adaptive modulation it is the largest block.",
        ge=24,
        le=1_000_000,
    )
    decoder: Literal["exact", "min-sum"] = setting(
        "exact", "Sum-product in double precision, or a far quicker min-sum in integers.", needs=".scheme=nr-ldpc"
    )
    iterations: int = setting(20, "Most decoder iterations.", ge=1, le=200, needs=".scheme=nr-ldpc")
    target_bler: float = setting(
        0.1, "Block error ratio that adaptation aims at.", ge=1e-4, le=0.5, needs="waveform.modulation=adaptive"
    )
