"""Path loss, line-of-sight (LOS) probability and penetration loss, after 3GPP TR 38.901 v19.4, clause 7.4."""

import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Flags, Real
from linksim.dsp.units import from_db, to_db

SPEED_OF_LIGHT_M_S = 299_792_458.0
INDOOR_SHADOWING_DB = 7.0
INDOOR_LOSS_DB_PER_M = 0.5
MAX_INDOOR_DISTANCE_M = 25.0
FLOOR_HEIGHT_M = 3.0
MAX_USER_HEIGHT_M = 22.5
"""The largest h_UT of UMi and UMa: the eighth floor. A higher user is aerial, and they understate its loss."""
MIN_DISTANCE_M = 1.0
GROUND_CLUTTER_M = 1.0
"""The effective environment height h_E, from which the breakpoint distance counts antenna heights."""
_CERTAIN_LOS_M = 18.0
_ROOFS_M = np.arange(12.0, 22.0, 3.0)
_IRR_GLASS_DB = {"v19": (25.4, 0.11), "v14": (23.0, 0.3)}
"""The loss a + b f of infrared-reflecting (IRR) glass in dB, with f in GHz, by the version of table 7.4.3-1."""
Values = Real | float
"""One value, or an array with one for each link."""


class Environment(NamedTuple):
    """The constants of one propagation model."""

    los_shadowing_db: float
    nlos_shadowing_db: float
    k_factor_db: float
    """The mean Rician K factor of table 7.5-6. Free space has none, and takes that of UMi."""
    station_height_m: float
    distances_m: tuple[float, float]
    """The range of validity of the path loss formulas."""
    site_distance_m: float
    nearest_user_m: float
    """The inter-site distance and the minimum BS-UT distance of tables 7.2-1 and 7.2-2."""


ENVIRONMENTS = {
    "free-space": Environment(0.0, 0.0, 9.0, 10.0, (0.0, math.inf), 200.0, 10.0),
    "umi": Environment(4.0, 7.82, 9.0, 10.0, (10.0, 5000.0), 200.0, 10.0),
    "uma": Environment(4.0, 6.0, 9.0, 25.0, (10.0, 5000.0), 500.0, 35.0),
    "office": Environment(3.0, 8.03, 7.0, 3.0, (1.0, 150.0), 20.0, 0.0),
}
CARRIERS_HZ = (0.5e9, 100e9)
"""The range of validity of TR 38.901."""


class Span(NamedTuple):
    """A link's geometry: the 2D distance d_2D, and the heights h_BS and h_UT (figure 7.4.1-1)."""

    ground_m: Values
    station_m: Values
    user_m: Values

    @property
    def direct_m(self) -> Real:
        """d_3D = hypot(d_2D, h_BS - h_UT). Random users can coincide, so it is at least `MIN_DISTANCE_M`."""
        return np.maximum(np.hypot(self.ground_m, self.station_m - self.user_m), MIN_DISTANCE_M)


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
    """The path loss between isotropic antennas, without shadowing (table 7.4.1-1).

    It is A + B log10(d_3D) + C log10(f / GHz), and NLOS is never below LOS. Past the breakpoint 4 (h_BS - h_E) (h_UT -
    h_E) f / c, LOS has B = 40 in UMi and UMa. Free space is 20 log10(4 pi d_3D f / c) (Friis, 1946).
    """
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


def _uma_height_term(ground_m: Values, height_m: Values) -> Real:
    """UMa's C(d_2D, h_UT) = ((h_UT - 13) / 10)^1.5 1.25 (d_2D / 100)^3 exp(-d_2D / 150), for users above 13 m."""
    by_height = (np.maximum(height_m - 13, 0) / 10) ** 1.5
    by_distance = 1.25 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
    return np.where(ground_m > _CERTAIN_LOS_M, by_height * by_distance, 0.0)


def los_probability(model: str, ground_m: Values, user_height_m: Values) -> Real:
    """The LOS probability of table 7.4.2-1, at the outdoor 2D distance d. The office is the open one.

    Past 18 m it is 18 / d + exp(-d / D) (1 - 18 / d), with D = 36 m in UMi. UMa has D = 63 m, and a factor 1 + C.
    """
    if model == "free-space":
        return np.ones(np.shape(ground_m))
    if model == "office":
        near = np.exp(-np.maximum(ground_m - 5, 0) / 70.8)
        return np.where(ground_m <= 49, near, 0.54 * np.exp(-(ground_m - 49) / 211.7))
    near_fraction = _CERTAIN_LOS_M / np.maximum(ground_m, _CERTAIN_LOS_M)
    probability = near_fraction + np.exp(-ground_m / (36 if model == "umi" else 63)) * (1 - near_fraction)
    if model == "uma":
        probability *= 1 + _uma_height_term(ground_m, user_height_m)
    return np.minimum(probability, 1.0)


def draw_environment_height_m(generator: np.random.Generator, model: str, span: Span) -> Values:
    """h_E: 1 m, or in UMa with the probability C / (1 + C) a roof's height (table 7.4.1-1, note 1)."""
    if model != "uma":
        return GROUND_CLUTTER_M
    odds = _uma_height_term(span.ground_m, span.user_m)
    lower_m = np.minimum(span.user_m, span.station_m)
    roofs = np.broadcast_to(np.searchsorted(_ROOFS_M, lower_m - 1.5 + 1e-9), odds.shape)
    sees_roofs = (generator.random(odds.shape) >= 1 / (1 + odds)) & (roofs > 0)
    return np.where(sees_roofs, _ROOFS_M[generator.integers(np.maximum(roofs, 1))], GROUND_CLUTTER_M)


def concrete_loss_db(carrier_hz: float) -> float:
    """The loss through concrete, 5 + 4 f with f in GHz (table 7.4.3-1)."""
    return 5 + 4 * carrier_hz / 1e9


def wall_loss_db(carrier_hz: float, version: str, *, high_loss: bool) -> tuple[float, float]:
    """The mean 5 - 10 log10(sum_i p_i 10^(-L_i / 10)) of an outer wall's loss, and its sigma (table 7.4.3-2)."""
    carrier_ghz = carrier_hz / 1e9
    concrete = from_db(-concrete_loss_db(carrier_hz))
    if high_loss:
        intercept_db, slope_db = _IRR_GLASS_DB[version]
        irr_glass = from_db(-intercept_db - slope_db * carrier_ghz)
        return 5 - float(to_db(0.7 * irr_glass + 0.3 * concrete)), 6.5
    glass = from_db(-2 - 0.2 * carrier_ghz)
    return 5 - float(to_db(0.3 * glass + 0.7 * concrete)), 4.4
