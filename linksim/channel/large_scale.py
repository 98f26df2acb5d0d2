"""Large-scale fading of one link or an array of links: LOS state, shadowing and building penetration loss."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Flags, Real
from linksim.channel.path_loss import (
    ENVIRONMENTS,
    FLOOR_HEIGHT_M,
    INDOOR_LOSS_DB_PER_M,
    INDOOR_SHADOWING_DB,
    MAX_INDOOR_DISTANCE_M,
    Span,
    Values,
    concrete_loss_db,
    draw_environment_height_m,
    los_probability,
    path_loss_db,
    wall_loss_db,
)
from linksim.channel.settings import PropagationSettings

_MACRO_LOS_PROBABILITY = 0.75
"""Between macro sites that are at most one inter-site distance apart (TR 38.858, Annex C)."""
_SAME_BUILDING_M = 50.0
"""Indoor users within this 2D distance share a building (our model)."""


class Building(NamedTuple):
    """A user's indoor distance d_2D-in and outdoor-to-indoor (O2I) penetration loss. Both are 0 outdoors."""

    depth_m: Values = 0.0
    loss_db: Values = 0.0


class LargeScaleFading(NamedTuple):
    """Each link's path loss with shadowing and penetration loss, and its LOS state. An O2I link is NLOS."""

    loss_db: Real
    line_of_sight: Flags


def model_between_users(model: str) -> str:
    """The UE-to-UE path loss model. Both ends are at street level, so UMa becomes UMi (TR 38.858, Annex C)."""
    return "umi" if model == "uma" else model


def may_be_indoors(settings: PropagationSettings) -> bool:
    """Whether any user can have an O2I penetration loss."""
    return settings.model in ("umi", "uma") and settings.indoor_share > 0


def draw_buildings(
    generator: np.random.Generator, settings: PropagationSettings, carrier_hz: float, shape: tuple[int, ...] = ()
) -> Building:
    """O2I penetration loss, PL_tw + 0.5 d_2D-in + N(0, sigma_P^2) in dB (TR 38.901, clause 7.4.3.1)."""
    if not may_be_indoors(settings):
        return Building(np.zeros(shape), np.zeros(shape))
    is_indoors = generator.random(shape) < settings.indoor_share
    is_high_loss = generator.random(shape) < settings.high_loss_share
    high, low = (wall_loss_db(carrier_hz, settings.walls, high_loss=high_loss) for high_loss in (True, False))
    wall_db = np.where(is_high_loss, high[0], low[0])
    depth_m = generator.uniform(0, MAX_INDOOR_DISTANCE_M, (*shape, 2)).min(axis=-1)
    if settings.shadowing:
        wall_db = wall_db + np.where(is_high_loss, high[1], low[1]) * generator.standard_normal(shape)
    return Building(is_indoors * depth_m, is_indoors * (wall_db + INDOOR_LOSS_DB_PER_M * depth_m))


def buildings_between_users(first: Building, second: Building, span: Span, carrier_hz: float) -> Building:
    """The UE-to-UE penetration loss: both outer walls, and an indoor distance of at most their own (our model).

    Within one building it is a concrete slab for each floor between them, unless the outer walls lose less.
    """
    both_depths_m = first.depth_m + second.depth_m
    depth_m = np.minimum(both_depths_m, span.direct_m)
    walls_db = first.loss_db + second.loss_db - INDOOR_LOSS_DB_PER_M * (both_depths_m - depth_m)
    is_shared = np.greater(first.depth_m * second.depth_m, 0) & np.less_equal(span.ground_m, _SAME_BUILDING_M)
    floors = np.round(np.abs(span.station_m - span.user_m) / FLOOR_HEIGHT_M)
    slabs_db = np.minimum(floors * concrete_loss_db(carrier_hz), walls_db)
    return Building(np.where(is_shared & (floors == 0), 0.0, depth_m), np.where(is_shared, slabs_db, walls_db))


def los_probability_for(settings: PropagationSettings, model: str, outdoor_m: Values, user_height_m: Values) -> Real:
    """The LOS probability: that of the `model`, or 0 or 1 if the settings force the state."""
    if model == "free-space" or settings.line_of_sight == "random":
        return los_probability(model, outdoor_m, user_height_m)
    return np.full(np.shape(outdoor_m), float(settings.line_of_sight == "always"))


def _shadowing(generator: np.random.Generator, settings: PropagationSettings, shape: tuple[int, ...]) -> Real:
    """Log-normal shadow fading, in standard deviations."""
    return generator.standard_normal(shape) if settings.shadowing else np.zeros(shape)


def _outdoor_sigma_db(model: str, line_of_sight: Flags) -> Real:
    environment = ENVIRONMENTS[model]
    return np.where(line_of_sight, environment.los_shadowing_db, environment.nlos_shadowing_db)


def draw_large_scale(
    generator: np.random.Generator,
    settings: PropagationSettings,
    model: str,
    carrier_hz: float,
    span: Span,
    buildings: Building,
) -> LargeScaleFading:
    """Path loss, shadowing and LOS state of links to users: PL + PL_O2I + N(0, sigma_SF^2) (TR 38.901, 7.4)."""
    shape = np.shape(span.ground_m)
    outdoor_m = np.maximum(span.ground_m - buildings.depth_m, 0.0)
    line_of_sight = generator.random(shape) < los_probability_for(settings, model, outdoor_m, span.user_m)
    shadowing = _shadowing(generator, settings, shape)
    height_m = draw_environment_height_m(generator, model, span)
    loss_db = path_loss_db(model, span, carrier_hz, line_of_sight=line_of_sight, environment_height_m=height_m)
    is_indoors = np.greater(buildings.depth_m, 0)
    sigma_db = np.where(is_indoors, INDOOR_SHADOWING_DB, _outdoor_sigma_db(model, line_of_sight))
    return LargeScaleFading(loss_db + buildings.loss_db + sigma_db * shadowing, line_of_sight & ~is_indoors)


def draw_site_to_site(
    generator: np.random.Generator, settings: PropagationSettings, carrier_hz: float, span: Span, site_distance_m: float
) -> LargeScaleFading:
    """The same between base stations, with both ends at their own height (TR 38.858, Annex C)."""
    model = settings.model
    probability = los_probability_for(settings, model, span.ground_m, span.user_m)
    if model == "uma" and settings.line_of_sight == "random":
        probability = np.where(span.ground_m <= site_distance_m * (1 + 1e-9), _MACRO_LOS_PROBABILITY, probability)
    line_of_sight = generator.random(probability.shape) < probability
    loss_db = path_loss_db(model, span, carrier_hz, line_of_sight=line_of_sight)
    shadowing_db = _outdoor_sigma_db(model, line_of_sight) * _shadowing(generator, settings, probability.shape)
    return LargeScaleFading(loss_db + shadowing_db, line_of_sight)
