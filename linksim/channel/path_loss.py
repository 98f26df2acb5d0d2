"""Path loss, the chance of a line of sight (LOS), and the loss in walls, after 3GPP TR 38.901 v19.4, clause 7.4."""

import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Flags, Real
from linksim.dsp.units import from_db, to_db

SPEED_OF_LIGHT_M_S = 299_792_458.0
INDOOR_SHADOWING_DB = 7.0
INDOOR_LOSS_DB_PER_M = 0.5
DEEPEST_INDOORS_M = 25.0
FLOOR_HEIGHT_M = 3.0
HIGHEST_USER_M = 22.5
"""That of the streets' formulas: on the eighth floor. Above it a user is aerial, and they are far too kind."""
LEAST_DISTANCE_M = 1.0
GROUND_CLUTTER_M = 1.0
"""3GPP's streets count heights from here."""
_ALWAYS_IN_SIGHT_M = 18.0
_ROOFS_M = np.arange(12.0, 22.0, 3.0)
_COATED_GLASS = {"v19": (25.4, 0.11), "v14": (23.0, 0.3)}
"""Its loss in dB, and what each GHz adds to that."""
Values = Real | float
"""One value, or an array of them with one for each way."""


class Environment(NamedTuple):
    """The constants of one propagation model."""

    los_shadowing_db: float
    nlos_shadowing_db: float
    k_factor_db: float
    """The mean of table 7.5-6. Free space has none, and takes that of the streets."""
    station_height_m: float
    distances_m: tuple[float, float]
    """Those for which the formulas are stated."""
    site_distance_m: float
    nearest_user_m: float
    """Both from tables 7.2-1 and 7.2-2, which lay out 3GPP's cells."""


ENVIRONMENTS = {
    "free-space": Environment(0.0, 0.0, 9.0, 10.0, (0.0, math.inf), 200.0, 10.0),
    "umi": Environment(4.0, 7.82, 9.0, 10.0, (10.0, 5000.0), 200.0, 10.0),
    "uma": Environment(4.0, 6.0, 9.0, 25.0, (10.0, 5000.0), 500.0, 35.0),
    "office": Environment(3.0, 8.03, 7.0, 3.0, (1.0, 150.0), 20.0, 0.0),
}
CARRIERS_HZ = (0.5e9, 100e9)
"""Those for which 3GPP states its formulas."""


class Span(NamedTuple):
    """The distance over the ground between two antennas, and the heights of the base station and of the user."""

    ground_m: Values
    station_m: Values
    user_m: Values

    @property
    def direct_m(self) -> Real:
        """The straight distance. Users that are drawn at random can meet, so it is at least `LEAST_DISTANCE_M`."""
        return np.maximum(np.hypot(self.ground_m, self.station_m - self.user_m), LEAST_DISTANCE_M)


def _los_loss_db(model: str, span: Span, carrier_hz: float, environment_height_m: Values) -> Real:
    if model == "free-space":
        return 20 * np.log10(4 * math.pi * span.direct_m * carrier_hz / SPEED_OF_LIGHT_M_S)
    decades = np.log10(span.direct_m)
    carrier_db = 20 * math.log10(carrier_hz / 1e9)
    if model == "office":
        return 32.4 + 17.3 * decades + carrier_db
    intercept_db, slope_db = (32.4, 21.0) if model == "umi" else (28.0, 22.0)
    heights_m2 = (span.station_m - environment_height_m) * (span.user_m - environment_height_m)
    breakpoint_m = 4 * heights_m2 * carrier_hz / SPEED_OF_LIGHT_M_S
    # The slope steepens to 40 dB a decade, and the two lines meet at the breakpoint.
    breakpoint_decades = np.log10(span._replace(ground_m=breakpoint_m).direct_m)
    near_db = intercept_db + slope_db * decades + carrier_db
    far_db = intercept_db + 40 * decades + carrier_db - (40 - slope_db) * breakpoint_decades
    return np.where(span.ground_m <= breakpoint_m, near_db, far_db)


def path_loss_db(
    model: str,
    span: Span,
    carrier_hz: float,
    *,
    line_of_sight: Flags | bool,
    environment_height_m: Values = GROUND_CLUTTER_M,
) -> Real:
    """The loss between isotropic antennas, without shadowing (table 7.4.1-1). Free space is Friis' formula."""
    los_db = _los_loss_db(model, span, carrier_hz, environment_height_m)
    if model == "free-space":
        return los_db
    decades = np.log10(span.direct_m)
    carrier_decades = math.log10(carrier_hz / 1e9)
    nlos_db = {
        "umi": 22.4 + 35.3 * decades + 21.3 * carrier_decades - 0.3 * (span.user_m - 1.5),
        "uma": 13.54 + 39.08 * decades + 20 * carrier_decades - 0.6 * (span.user_m - 1.5),
        "office": 17.3 + 38.3 * decades + 24.9 * carrier_decades,
    }[model]
    return np.where(line_of_sight, los_db, np.maximum(los_db, nlos_db))


def _high_user_odds(ground_m: Values, height_m: Values) -> Real:
    """UMa's term for a user who is high enough to see over roofs."""
    by_height = (np.maximum(height_m - 13, 0) / 10) ** 1.5
    by_distance = 1.25 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
    return np.where(ground_m > _ALWAYS_IN_SIGHT_M, by_height * by_distance, 0.0)


def los_probability(model: str, ground_m: Values, user_height_m: Values) -> Real:
    """The chance of a line of sight over so much open ground (table 7.4.2-1). The office is the open one."""
    if model == "free-space":
        return np.ones(np.shape(ground_m))
    if model == "office":
        near = np.exp(-np.maximum(ground_m - 5, 0) / 70.8)
        return np.where(ground_m <= 49, near, 0.54 * np.exp(-(ground_m - 49) / 211.7))
    near_share = _ALWAYS_IN_SIGHT_M / np.maximum(ground_m, _ALWAYS_IN_SIGHT_M)
    probability = near_share + np.exp(-ground_m / (36 if model == "umi" else 63)) * (1 - near_share)
    if model == "uma":
        probability *= 1 + _high_user_odds(ground_m, user_height_m)
    return np.minimum(probability, 1.0)


def draw_environment_height_m(generator: np.random.Generator, model: str, span: Span) -> Values:
    """The height of what reflects, which sets the breakpoint: 1 m, or for a high user in UMa perhaps a roof."""
    if model != "uma":
        return GROUND_CLUTTER_M
    odds = _high_user_odds(span.ground_m, span.user_m)
    lower_m = np.minimum(span.user_m, span.station_m)
    roofs = np.broadcast_to(np.searchsorted(_ROOFS_M, lower_m - 1.5 + 1e-9), odds.shape)
    sees_roofs = (generator.random(odds.shape) >= 1 / (1 + odds)) & (roofs > 0)
    return np.where(sees_roofs, _ROOFS_M[generator.integers(np.maximum(roofs, 1))], GROUND_CLUTTER_M)


def concrete_loss_db(carrier_hz: float) -> float:
    """The loss through concrete, 5 + 4 f with f in GHz (table 7.4.3-1)."""
    return 5 + 4 * carrier_hz / 1e9


def wall_loss_db(carrier_hz: float, version: str, *, high_loss: bool) -> tuple[float, float]:
    """The mean loss through an outer wall, and its standard deviation (tables 7.4.3-1 and 7.4.3-2)."""
    carrier_ghz = carrier_hz / 1e9
    concrete = from_db(-concrete_loss_db(carrier_hz))
    if high_loss:
        intercept_db, slope_db = _COATED_GLASS[version]
        coated_glass = from_db(-intercept_db - slope_db * carrier_ghz)
        return 5 - float(to_db(0.7 * coated_glass + 0.3 * concrete)), 6.5
    glass = from_db(-2 - 0.2 * carrier_ghz)
    return 5 - float(to_db(0.3 * glass + 0.7 * concrete)), 4.4
