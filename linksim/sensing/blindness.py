"""Why a radar misses a target that neither its noise nor its SI would hide, and the key that cures each reason."""

from typing import Literal, NamedTuple

Blindness = Literal["echoes_beyond_prefix", "beyond_reach", "too_near", "static_filter", "outside_sector", "unlit"]


class BlindSpot(NamedTuple):
    """A reason as a table names it, as a sentence says it of a target, and its cure."""

    name: str
    statement: str
    cure: str


BLIND_SPOTS: dict[Blindness, BlindSpot] = {
    "echoes_beyond_prefix": BlindSpot(
        "its delay beyond the prefix", "echoes over a whole OFDM symbol late", "lower waveform.subcarrier_spacing_hz"
    ),
    "beyond_reach": BlindSpot("the radar's reach", "lies beyond the radar's reach", "raise sensing.max_range_m"),
    "too_near": BlindSpot(
        "its nearness to the SI", "is too near to be told from the SI", 'widen the band, or set sensing.window = "none"'
    ),
    "static_filter": BlindSpot(
        "the removal of static clutter",
        "has too little Doppler shift to be told from static clutter",
        "raise its speed_m_s, or frames",
    ),
    "outside_sector": BlindSpot(
        "the radar's sector", "lies outside the sector that the radar lights and searches", "widen sensing.sector_deg"
    ),
    "unlit": BlindSpot(
        "no beam lighting it",
        "lies where no beam lights it, in a null or a low sidelobe",
        "raise design.sensing_share, which lights sensing.sector_deg, or narrow that sector to it",
    ),
}
"""The earlier a reason stands, the sooner it is named."""


def fraction_name(blindness: Blindness) -> str:
    """The result that counts the drops in which the first target is missed for this reason."""
    return f"sensing_blind_{blindness}_fraction"
