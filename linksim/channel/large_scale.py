"""Draws of what holds for a whole drop: buildings, lines of sight and shadowing, for one way or for arrays."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Flags, Real
from linksim.channel.path_loss import (
    DEEPEST_INDOORS_M,
    ENVIRONMENTS,
    FLOOR_HEIGHT_M,
    GROUND_CLUTTER_M,
    INDOOR_LOSS_DB_PER_M,
    INDOOR_SHADOWING_DB,
    Span,
    Values,
    concrete_loss_db,
    draw_environment_height_m,
    los_probability,
    path_loss_db,
    wall_loss_db,
)
from linksim.channel.settings import PropagationSettings

_MACRO_STATIONS_IN_SIGHT = 0.75
"""The chance of a line of sight between macro sites that are at most one site distance apart (TR 38.858, Annex C)."""
_SHARED_BUILDING_M = 50.0
"""Indoor users who are this near over the ground are in one building. The rule is ours."""


class Building(NamedTuple):
    """How far inside a user is, and what the wall and that depth take. Both are 0 outdoors."""

    depth_m: Values = 0.0
    loss_db: Values = 0.0


class Ways(NamedTuple):
    """The loss of each way with its shadowing, and whether it has a line of sight. One through a wall has none."""

    loss_db: Real
    line_of_sight: Flags


def model_between_users(model: str) -> str:
    """Two users in a macro cell are both down in the street, so TR 38.858, Annex C, gives them UMi."""
    return "umi" if model == "uma" else model


def may_be_indoors(settings: PropagationSettings) -> bool:
    """Whether any user can be behind a wall."""
    return settings.model in ("umi", "uma") and settings.indoor_share > 0


def draw_buildings(
    generator: np.random.Generator, settings: PropagationSettings, carrier_hz: float, shape: tuple[int, ...] = ()
) -> Building:
    """The buildings of users in an array of this `shape`."""
    if not may_be_indoors(settings):
        return Building(np.zeros(shape), np.zeros(shape))
    is_indoors = generator.random(shape) < settings.indoor_share
    is_high_loss = generator.random(shape) < settings.high_loss_share
    high, low = (wall_loss_db(carrier_hz, settings.walls, high_loss=high_loss) for high_loss in (True, False))
    wall_db = np.where(is_high_loss, high[0], low[0])
    depth_m = generator.uniform(0, DEEPEST_INDOORS_M, (*shape, 2)).min(axis=-1)
    if settings.shadowing:
        wall_db = wall_db + np.where(is_high_loss, high[1], low[1]) * generator.standard_normal(shape)
    return Building(is_indoors * depth_m, is_indoors * (wall_db + INDOOR_LOSS_DB_PER_M * depth_m))


def buildings_between_users(first: Building, second: Building, span: Span, carrier_hz: float) -> Building:
    """What lies between two users: their outer walls, and no more depth than they are apart.

    In one building it is a concrete slab for each floor between them, unless the outer walls take less.
    """
    both_depths_m = first.depth_m + second.depth_m
    depth_m = np.minimum(both_depths_m, span.direct_m)
    walls_db = first.loss_db + second.loss_db - INDOOR_LOSS_DB_PER_M * (both_depths_m - depth_m)
    is_shared = np.greater(first.depth_m * second.depth_m, 0) & np.less_equal(span.ground_m, _SHARED_BUILDING_M)
    floors = np.round(np.abs(span.station_m - span.user_m) / FLOOR_HEIGHT_M)
    slabs_db = np.minimum(floors * concrete_loss_db(carrier_hz), walls_db)
    return Building(np.where(is_shared & (floors == 0), 0.0, depth_m), np.where(is_shared, slabs_db, walls_db))


def los_chance(settings: PropagationSettings, model: str, open_ground_m: Values, user_height_m: Values) -> Real:
    """The chance of a line of sight: by the `model`, or as the settings force it."""
    if model == "free-space" or settings.line_of_sight == "random":
        return los_probability(model, open_ground_m, user_height_m)
    return np.full(np.shape(open_ground_m), float(settings.line_of_sight == "always"))


def _shadowing(generator: np.random.Generator, settings: PropagationSettings, shape: tuple[int, ...]) -> Real:
    """In standard deviations."""
    return generator.standard_normal(shape) if settings.shadowing else np.zeros(shape)


def _outdoor_spread_db(model: str, line_of_sight: Flags) -> Real:
    environment = ENVIRONMENTS[model]
    return np.where(line_of_sight, environment.los_shadowing_db, environment.nlos_shadowing_db)


def draw_ways(
    generator: np.random.Generator,
    settings: PropagationSettings,
    model: str,
    carrier_hz: float,
    span: Span,
    buildings: Building,
) -> Ways:
    """The ways to users, through the `buildings` at their ends."""
    shape = np.shape(span.ground_m)
    open_ground_m = np.maximum(span.ground_m - buildings.depth_m, 0.0)
    line_of_sight = generator.random(shape) < los_chance(settings, model, open_ground_m, span.user_m)
    shadowing = _shadowing(generator, settings, shape)
    height_m = draw_environment_height_m(generator, model, span)
    loss_db = path_loss_db(model, span, carrier_hz, line_of_sight=line_of_sight, environment_height_m=height_m)
    is_indoors = np.greater(buildings.depth_m, 0)
    spread_db = np.where(is_indoors, INDOOR_SHADOWING_DB, _outdoor_spread_db(model, line_of_sight))
    return Ways(loss_db + buildings.loss_db + spread_db * shadowing, line_of_sight & ~is_indoors)


def draw_ways_between_sites(
    generator: np.random.Generator, settings: PropagationSettings, carrier_hz: float, span: Span, site_distance_m: float
) -> Ways:
    """The ways between base stations: by their own model, with both ends at their height (TR 38.858, Annex C)."""
    model = settings.model
    chance = los_chance(settings, model, span.ground_m, span.user_m)
    if model == "uma" and settings.line_of_sight == "random":
        chance = np.where(span.ground_m <= site_distance_m * (1 + 1e-9), _MACRO_STATIONS_IN_SIGHT, chance)
    line_of_sight = generator.random(chance.shape) < chance
    loss_db = path_loss_db(model, span, carrier_hz, line_of_sight=line_of_sight, environment_height_m=GROUND_CLUTTER_M)
    shadowing_db = _outdoor_spread_db(model, line_of_sight) * _shadowing(generator, settings, chance.shape)
    return Ways(loss_db + shadowing_db, line_of_sight)
