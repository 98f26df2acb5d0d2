"""The `sensing` and `first_target` tables."""

from typing import Literal

from linksim.channel.settings import TargetAzimuth, TargetCrossSection, TargetRange, TargetSpeed
from linksim.settings import Settings, setting

Window = Literal["none", "hann", "blackman"]


class SensingSettings(Settings):
    """The `sensing` table: node k's radar."""

    false_alarm_ratio: float = setting(
        1e-6, "The detector's aim for the chance of a false alarm in each cell of the map.", ge=1e-12, le=0.1
    )
    max_range_m: float | None = setting(
        None, "How far it searches. Unset: a quarter past the farthest target, and at least 16 cells.", gt=0, le=1e7
    )
    window: Window = setting("hann", "The taper in range and in speed. It lowers the sidelobes, and costs SNR.")
    filter: Literal["matched", "reciprocal"] = setting(
        "matched",
        "Multiply by the conjugates of the sent symbols, or divide by those symbols.",
        needs="waveform.type=ofdm",
    )
    training_cells: int = setting(
        64, "Cells over which the CFAR detector averages the noise.", ge=8, le=256, multiple_of=4
    )
    subtract_uplink: bool = setting(True, "Take the decoded UL out ahead of the radar.", needs="uplink.enabled")
    subtract_echoes: bool = setting(
        True, "Take the detected echoes out ahead of the UL's receiver.", needs="uplink.enabled"
    )


class FirstTargetSettings(Settings):
    """The `first_target` table, whose keys replace those of the first of the `[[targets]]`."""

    range_m: TargetRange | None = setting(None, "Its range.")
    speed_m_s: TargetSpeed | None = setting(None, "Its speed.")
    azimuth_deg: TargetAzimuth | None = setting(None, "Its direction.")
    rcs_dbsm: TargetCrossSection | None = setting(None, "Its cross-section.")
