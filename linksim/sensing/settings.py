"""The `sensing` and `first_target` tables."""

from typing import Literal, Self

from pydantic import model_validator

from linksim.channel.settings import TargetAzimuth, TargetCrossSection, TargetRange, TargetSpeed
from linksim.settings import Settings, setting

Window = Literal["none", "hann", "blackman"]


class SensingSettings(Settings):
    """The `sensing` table: node k's radar."""

    false_alarm_ratio: float = setting(
        1e-6, "The detector's design probability of a false alarm in each cell of the map.", ge=1e-12, le=0.1
    )
    sector_deg: tuple[TargetAzimuth, ...] = setting(
        (-60.0, 60.0), "The lowest and the highest of the azimuths that it lights and searches."
    )
    max_range_m: float | None = setting(
        None,
        "How far it searches. Unset: 500 m, but from 16 to 1,024 cells, and less in a short map of a single carrier.",
        gt=0,
        le=1e7,
    )
    map_frames: int | None = setting(None, "The length of each drop's map, in frames with any gaps. Unset: all.", ge=1)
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

    @model_validator(mode="after")
    def _check_sector(self) -> Self:
        if len(self.sector_deg) != 2 or self.sector_deg[0] > self.sector_deg[1]:
            given = ", ".join(f"{azimuth_deg:g}" for azimuth_deg in self.sector_deg[:8])
            raise ValueError(f"sector_deg = [{given}]: give the lowest azimuth and then the highest, as in [-60, 60]")
        return self


class FirstTargetSettings(Settings):
    """The `first_target` table, whose keys replace those of the first of the `[[targets]]`."""

    range_m: TargetRange | None = setting(None, "Its range.")
    speed_m_s: TargetSpeed | None = setting(None, "Its speed.")
    azimuth_deg: TargetAzimuth | None = setting(None, "Its direction.")
    rcs_dbsm: TargetCrossSection | None = setting(None, "Its cross-section.")
