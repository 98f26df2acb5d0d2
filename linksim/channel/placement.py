"""Two nodes in their places: the distance, delay and directions between them, and each drop's large-scale loss."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.channel.antennas import directions_rad
from linksim.channel.large_scale import (
    Building,
    buildings_between_users,
    draw_buildings,
    draw_ways,
    los_chance,
    may_be_indoors,
    model_between_users,
)
from linksim.channel.path_loss import SPEED_OF_LIGHT_M_S, Span, path_loss_db
from linksim.channel.settings import PropagationSettings
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db

Direction = tuple[float, float]
"""An azimuth and an elevation in radians, from where a node faces."""


class Pose(NamedTuple):
    """Where a node stands, and the azimuth from the x axis in which it faces. Only a user can be indoors."""

    name: str
    position_m: tuple[float, ...]
    facing_rad: float
    is_user: bool
    building: Building | None = None
    """A user's, if it has been drawn with the position."""

    def direction_to(self, other: "Pose") -> Direction:
        """Where this node sees the `other`."""
        azimuth_rad, elevation_rad = directions_rad(np.subtract(other.position_m, self.position_m))
        return math.remainder(azimuth_rad - self.facing_rad, 2 * math.pi), float(elevation_rad)

    def facing(self, other: "Pose") -> "Pose":
        """The same node, turned towards the `other`."""
        return self._replace(facing_rad=self._replace(facing_rad=0.0).direction_to(other)[0])

    def building_in(self, settings: PropagationSettings, carrier_hz: float, seeds: Seeds) -> Building:
        """Its building in one drop, which all of its channels share."""
        if self.building is not None:
            return self.building
        if not (self.is_user and may_be_indoors(settings)):
            return Building()
        return draw_buildings(seeds.generator(f"building of {self.name}"), settings, carrier_hz)


class LargeScale(NamedTuple):
    """What one drop draws for the way between two nodes. A way through a wall has no line of sight."""

    path_loss_db: float
    line_of_sight: bool


@dataclass(frozen=True)
class Placement:
    """The way from a channel's `near` end to its `far` end."""

    settings: PropagationSettings
    carrier_hz: float
    near: Pose
    far: Pose
    drawn: LargeScale | None = None
    """Its loss, if that has been drawn with the positions."""
    antenna_gain_db: float = 0.0
    """What a sector's antenna adds in this direction, beyond the array that the channel is drawn for."""

    @property
    def model(self) -> str:
        """The propagation model of this way."""
        model = self.settings.model
        return model_between_users(model) if self.near.is_user and self.far.is_user else model

    @property
    def span(self) -> Span:
        """The distance over the ground, and the two heights. Of two users, the higher counts as the base station."""
        heights_m = [self.near.position_m[2], self.far.position_m[2]]
        station_m, user_m = sorted(heights_m, reverse=True) if self.near.is_user else heights_m
        return Span(math.dist(self.near.position_m[:2], self.far.position_m[:2]), station_m, user_m)

    @property
    def delay_s(self) -> float:
        """That of the straight way."""
        return float(self.span.direct_m) / SPEED_OF_LIGHT_M_S

    @property
    def _outdoor_los_chance(self) -> float:
        span = self.span
        return float(los_chance(self.settings, self.model, span.ground_m, span.user_m))

    @property
    def is_random(self) -> bool:
        """Whether drops differ in their loss."""
        if self.model == "free-space":
            return False
        is_unsure = 0 < self._outdoor_los_chance < 1
        may_see_roofs = self.model == "uma" and bool(self.span.user_m > 13)
        return self.settings.shadowing or may_be_indoors(self.settings) or is_unsure or may_see_roofs

    @property
    def mean_gain(self) -> float:
        """The power gain without shadowing and walls, on average over LOS and NLOS."""
        chance = self._outdoor_los_chance
        losses_db = path_loss_db(self.model, self.span, self.carrier_hz, line_of_sight=np.array([True, False]))
        return float(np.sum(np.array([chance, 1 - chance]) * from_db(-losses_db)))

    def draw(self, seeds: Seeds) -> LargeScale:
        """One drop's loss and line of sight, which are the same in both directions."""
        if self.drawn is not None:
            return self.drawn
        generator = seeds.generator(f"way between {' and '.join(sorted((self.near.name, self.far.name)))}")
        near, far = (node.building_in(self.settings, self.carrier_hz, seeds) for node in (self.near, self.far))
        buildings = buildings_between_users(near, far, self.span, self.carrier_hz) if self.near.is_user else far
        way = draw_ways(generator, self.settings, self.model, self.carrier_hz, self.span, buildings)
        return LargeScale(float(way.loss_db), bool(way.line_of_sight))
