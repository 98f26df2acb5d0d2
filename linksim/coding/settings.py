"""The `coding` table."""

from typing import Annotated, Any, Literal

from pydantic import model_validator

from linksim.coding.trellis import OWN_TRELLIS, trellis_of
from linksim.settings import Settings, allow_inline_table, setting


class CodingSettings(Settings):
    """The `coding` table: the channel code and its decoder."""

    scheme: Annotated[Literal["none", "nr-ldpc", "convolutional"], allow_inline_table(OWN_TRELLIS)] = setting(
        "none", "Channel code: NR's LDPC, or the convolutional code of 802.11. From Python, also a CommPy `Trellis`."
    )
    rate: float = setting(
        0.5,
        'Information bits per coded bit, also as a fraction such as "30/1024". A convolutional code of rate 1/2 also '
        "has 2/3, 3/4 and 5/6. Any other trellis has its own rate alone, which is then the default.",
        ge=0.029,
        le=0.93,
        needs=".scheme",
    )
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
    iterations: int = setting(20, "Maximum number of decoder iterations.", ge=1, le=200, needs=".scheme=nr-ldpc")
    target_bler: float = setting(
        0.1, "Block error ratio that adaptation aims at.", ge=1e-4, le=0.5, needs="waveform.modulation=adaptive"
    )

    @model_validator(mode="before")
    @classmethod
    def _default_to_the_trellis_rate(cls, given: Any) -> Any:
        if isinstance(given, dict) and str(given.get("scheme")).startswith(OWN_TRELLIS):
            return {"rate": trellis_of(given["scheme"]).rate} | given
        return given
