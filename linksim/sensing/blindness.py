"""Blind spots: why a radar misses a target that neither noise nor SI would hide, and the key that cures each."""

from typing import Literal, NamedTuple

Blindness = Literal["echoes_beyond_prefix", "beyond_reach", "too_near", "static_filter", "outside_sector", "unlit"]


class BlindSpot(NamedTuple):
    """A blind spot's name in tables, its predicate in a sentence about a target, and its cure."""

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
"""In order of precedence."""


def fraction_name(blindness: Blindness) -> str:
    """The result that holds the fraction of drops in which the first target lies in this blind spot."""
    return f"sensing_blind_{blindness}_fraction"
