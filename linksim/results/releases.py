"""Where earlier releases differ from this one, so that their stored work reads as they read it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from linksim.results.catalogue import Result
from linksim.scenario.cell_drops import CELL_DROP_KEYS
from linksim.scenario.keys import KEYS
from linksim.scenario.study import Study

_FIRST_CAUSES = (
    "residual_si",
    "clipping",
    "quantisation",
    "pa_distortion",
    "tx_noise",
    "phase_noise",
    "iq_imbalance",
    "lna_distortion",
    "canceller_training",
)
_SIGNIFICANT_RISE_DB = 3.0
_DECISIVE_CLIPPING_DB = 10.0


class Release(NamedTuple):
    """How a release combined its drops. The defaults are this release's."""

    weighs_drops_alike: bool = True
    """Otherwise an error ratio is all errors over all chances."""
    allows_for_unbiased_estimates: bool = True
    """Whether a drop's SINR may be unresolved, and its rate a little under zero."""
    cuts_intervals: bool = True
    """To the values that are possible."""
    has_costs: bool = True
    """Otherwise the UL's limit is named by the noise rises."""
    averages_powers: bool = True
    """Otherwise every result in dB but the radar's is the mean of the drops' dB, floors and all."""
    knows_lost_links: bool = True
    """Otherwise a gain in sum rate is given even if half duplex carries nothing, and intervals may reach 2."""
    knows_idle_frames: bool = True
    """Otherwise a gain is given however few drops packet traffic has measured."""
    has_enough_cell_drops: bool = True
    """Otherwise a cell had the `drops` of the scenario that it stood on, and no stopping rule."""
    lacks: tuple[str, ...] = ()
    """Results that it did not have, though they follow from what its drops reported."""
    other_defaults: tuple[tuple[str | None, str, Any], ...] = ()
    """The built-in scenario, or None for all; a key; and the value that it had there."""


# Each release is told by how it differs from the next.
_RELEASE_0_3 = Release(
    averages_powers=False,
    knows_lost_links=False,
    knows_idle_frames=False,
    has_enough_cell_drops=False,
    lacks=(
        "predicted_rate_hd_best_bps_hz",
        *(f"{source}_lost_fraction_{way}" for source in ("predicted", "measured") for way in ("dl", "ul")),
        *(f"{source}_link_lost_{way}" for source in ("predicted", "measured") for way in ("dl", "ul")),
    ),
    other_defaults=(
        ("cell", "drops", 6),
        *((name, "array.rx_offset_wavelengths", None) for name in ("street", "cell", "sensing", "sbfd")),
        *((name, "array.separation_wavelengths", 30) for name in ("street", "cell", "sensing")),
        ("sbfd", "array.separation_wavelengths", 4),
        ("sbfd", "propagation.high_loss_share", 0.5),
        ("sbfd", "downlink.constant_psd", False),
        ("sbfd", "si_channel.path_loss_db", 80),
    ),
)
_BEFORE_0_3_DEFAULTS = (
    *_RELEASE_0_3.other_defaults,
    (None, "receiver.search_symbols", 64),
    (None, "receiver.search_offset", 0.005),
)
_RELEASE_0_2 = _RELEASE_0_3._replace(
    cuts_intervals=False, other_defaults=(*_BEFORE_0_3_DEFAULTS, ("phased-array", "frames", 2))
)
_RELEASE_0_1 = _RELEASE_0_2._replace(
    weighs_drops_alike=False, allows_for_unbiased_estimates=False, has_costs=False, other_defaults=_BEFORE_0_3_DEFAULTS
)
_EARLIER = {"0.1.0": _RELEASE_0_1, "0.2.0": _RELEASE_0_2, "0.3.0": _RELEASE_0_3}


def release_of(version: str) -> Release:
    """The rules of the release with this version."""
    return _EARLIER.get(version, Release())


def as_combined_by(release: Release, result: Result) -> Result:
    """A result with the kind that it had in that release."""
    if result.kind in ("level", "margin") and not release.averages_powers:
        return result._replace(kind="mean")
    if result.kind == "rate quotient" and not release.knows_lost_links:
        return result._replace(kind="quotient")
    return result


def is_default_of(release: Release, key: str, old: Any, study: Study) -> bool:
    """Whether `study` leaves `key` to its default, which was `old` in that release."""
    base = study.base or Study("")
    if key in CELL_DROP_KEYS and key not in study.given and not release.has_enough_cell_drops:
        inherited = base.values.get(key, KEYS[key].default)
        return old == inherited or (base.name, key, old) in release.other_defaults
    is_left = (study.values | study.sweep).get(key) == base.values.get(key)
    return is_left and any((name, key, old) in release.other_defaults for name in (None, base.name))


def uplink_limit_by_noise_rises(point: Mapping[str, float]) -> str:
    """The rule of 0.1.0. Heavy clipping is named first, since no later stage can undo it."""
    rises_db = {cause: point.get(f"noise_rise_{cause}_db", math.nan) for cause in _FIRST_CAUSES}
    worst = max(rises_db, key=lambda cause: rises_db[cause])
    if math.isnan(rises_db[worst]):
        return ""
    if rises_db["clipping"] >= _DECISIVE_CLIPPING_DB:
        return "clipping"
    return worst if rises_db[worst] >= _SIGNIFICANT_RISE_DB else "thermal_noise"
