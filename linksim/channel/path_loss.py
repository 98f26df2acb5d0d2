"""Path loss, the chance of a line of sight (LOS), and the loss in walls, after 3GPP TR 38.901 v19.4, clause 7.4."""

import math
from typing import NamedTuple

import numpy as np

from linksim.dsp.units import from_db, to_db

SPEED_OF_LIGHT_M_S = 299_792_458.0
INDOOR_SHADOWING_DB = 7.0
INDOOR_LOSS_DB_PER_M = 0.5
DEEPEST_INDOORS_M = 25.0
_ALWAYS_IN_SIGHT_M = 18.0


class Environment(NamedTuple):
    """The constants of one propagation model."""

    los_shadowing_db: float
    nlos_shadowing_db: float
    k_factor_db: float
    """The mean of table 7.5-6. Free space has none, and takes that of the streets."""
    station_height_m: float
    distances_m: tuple[float, float]
    """Those for which the formulas are stated."""


ENVIRONMENTS = {
    "free-space": Environment(0.0, 0.0, 9.0, 10.0, (0.0, math.inf)),
    "umi": Environment(4.0, 7.82, 9.0, 10.0, (10.0, 5000.0)),
    "uma": Environment(4.0, 6.0, 9.0, 25.0, (10.0, 5000.0)),
    "office": Environment(3.0, 8.03, 7.0, 3.0, (1.0, 150.0)),
}
CARRIERS_HZ = (0.5e9, 100e9)
"""Those for which 3GPP states its formulas."""


class Span(NamedTuple):
    """The distance over the ground between two antennas, and their heights."""

    ground_m: float
    upper_m: float
    lower_m: float

    @property
    def direct_m(self) -> float:
        """The straight distance."""
        return math.hypot(self.ground_m, self.upper_m - self.lower_m)


def _los_loss_db(model: str, span: Span, carrier_hz: float, environment_height_m: float) -> float:
    if model == "free-space":
        return 20 * math.log10(4 * math.pi * span.direct_m * carrier_hz / SPEED_OF_LIGHT_M_S)
    decades = math.log10(span.direct_m)
    carrier_db = 20 * math.log10(carrier_hz / 1e9)
    if model == "office":
        return 32.4 + 17.3 * decades + carrier_db
    intercept_db, slope_db = (32.4, 21.0) if model == "umi" else (28.0, 22.0)
    heights_m2 = (span.upper_m - environment_height_m) * (span.lower_m - environment_height_m)
    breakpoint_m = 4 * heights_m2 * carrier_hz / SPEED_OF_LIGHT_M_S
    if span.ground_m <= breakpoint_m:
        return intercept_db + slope_db * decades + carrier_db
    # The slope steepens to 40 dB a decade, and the two lines meet at the breakpoint.
    breakpoint_decades = math.log10(span._replace(ground_m=breakpoint_m).direct_m)
    return intercept_db + 40 * decades + carrier_db - (40 - slope_db) * breakpoint_decades


def path_loss_db(
    model: str, span: Span, carrier_hz: float, *, line_of_sight: bool, environment_height_m: float = 1.0
) -> float:
    """The loss between isotropic antennas, without shadowing (table 7.4.1-1). Free space is Friis' formula."""
    los_db = _los_loss_db(model, span, carrier_hz, environment_height_m)
    if line_of_sight or model == "free-space":
        return los_db
    decades = math.log10(span.direct_m)
    carrier_decades = math.log10(carrier_hz / 1e9)
    nlos_db = {
        "umi": 22.4 + 35.3 * decades + 21.3 * carrier_decades - 0.3 * (span.lower_m - 1.5),
        "uma": 13.54 + 39.08 * decades + 20 * carrier_decades - 0.6 * (span.lower_m - 1.5),
        "office": 17.3 + 38.3 * decades + 24.9 * carrier_decades,
    }[model]
    return max(los_db, nlos_db)


def _high_user_odds(ground_m: float, height_m: float) -> float:
    """UMa's term for a user who is high enough to see over roofs."""
    if ground_m <= _ALWAYS_IN_SIGHT_M or height_m <= 13:
        return 0.0
    return ((height_m - 13) / 10) ** 1.5 * 1.25 * (ground_m / 100) ** 3 * math.exp(-ground_m / 150)


def los_probability(model: str, ground_m: float, user_height_m: float) -> float:
    """The chance of a line of sight over so much open ground (table 7.4.2-1). The office is the open one."""
    if model == "office":
        if ground_m <= 49:
            return math.exp(-max(ground_m - 5, 0) / 70.8)
        return 0.54 * math.exp(-(ground_m - 49) / 211.7)
    if model == "free-space" or ground_m <= _ALWAYS_IN_SIGHT_M:
        return 1.0
    near_share = _ALWAYS_IN_SIGHT_M / ground_m
    probability = near_share + math.exp(-ground_m / (36 if model == "umi" else 63)) * (1 - near_share)
    if model == "uma":
        probability *= 1 + _high_user_odds(ground_m, user_height_m)
    return min(probability, 1.0)


def draw_environment_height_m(generator: np.random.Generator, model: str, span: Span) -> float:
    """The height of what reflects, which sets the breakpoint: 1 m, or for a high user in UMa perhaps a roof."""
    roofs_m = np.arange(12, min(span.lower_m - 1.5, 21) + 1e-9, 3)
    if (
        model != "uma"
        or not len(roofs_m)
        or generator.random() < 1 / (1 + _high_user_odds(span.ground_m, span.lower_m))
    ):
        return 1.0
    return float(generator.choice(roofs_m))


def wall_loss_db(carrier_hz: float, *, high_loss: bool) -> tuple[float, float]:
    """The mean loss through an outer wall, and its standard deviation (tables 7.4.3-1 and 7.4.3-2)."""
    carrier_ghz = carrier_hz / 1e9
    concrete = from_db(-5 - 4 * carrier_ghz)
    if high_loss:
        coated_glass = from_db(-25.4 - 0.11 * carrier_ghz)
        return 5 - float(to_db(0.7 * coated_glass + 0.3 * concrete)), 6.5
    glass = from_db(-2 - 0.2 * carrier_ghz)
    return 5 - float(to_db(0.3 * glass + 0.7 * concrete)), 4.4
