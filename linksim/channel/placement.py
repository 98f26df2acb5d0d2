"""The geometry of a link between two placed nodes, and its large-scale fading in each drop."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.channel.antennas import directions_rad
from linksim.channel.large_scale import (
    Building,
    buildings_between_users,
    draw_buildings,
    draw_large_scale,
    los_probability_for,
    may_be_indoors,
    model_between_users,
)
from linksim.channel.path_loss import SPEED_OF_LIGHT_M_S, Span, path_loss_db
from linksim.channel.settings import PropagationSettings
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import from_db

Direction = tuple[float, float]
"""An azimuth and an elevation in radians, relative to a node's boresight."""


class Pose(NamedTuple):
    """A node's position, and its boresight azimuth from the x axis. Only a user can be indoors."""

    name: str
    position_m: tuple[float, ...]
    facing_rad: float
    is_user: bool
    building: Building | None = None
    """A user's building, if that was drawn with its position."""

    def direction_to(self, other: "Pose") -> Direction:
        """The LOS direction to the `other` node."""
        azimuth_rad, elevation_rad = directions_rad(np.subtract(other.position_m, self.position_m))
        return math.remainder(azimuth_rad - self.facing_rad, 2 * math.pi), float(elevation_rad)

    def facing(self, other: "Pose") -> "Pose":
        """The same node, turned towards the `other`."""
        return self._replace(facing_rad=self._replace(facing_rad=0.0).direction_to(other)[0])

    def building_in(self, settings: PropagationSettings, carrier_hz: float, seeds: Seeds) -> Building:
        """Its O2I penetration loss in one drop, which all of its channels share."""
        if self.building is not None:
            return self.building
        if not (self.is_user and may_be_indoors(settings)):
            return Building()
        return draw_buildings(seeds.generator(Draw.BUILDING.format(self.name)), settings, carrier_hz)


class LargeScale(NamedTuple):
    """One link's path loss with shadowing, and its LOS state, in one drop. An O2I link is NLOS."""

    path_loss_db: float
    line_of_sight: bool


@dataclass(frozen=True)
class Placement:
    """The link from a channel's `near` end to its `far` end."""

    settings: PropagationSettings
    carrier_hz: float
    near: Pose
    far: Pose
    drawn: LargeScale | None = None
    """Its large-scale fading, if that was drawn with the positions."""
    antenna_gain_db: float = 0.0
    """What a sector's antenna adds in this direction, beyond the array that the channel is drawn for."""

    @property
    def model(self) -> str:
        """The path loss model of this link."""
        model = self.settings.model
        return model_between_users(model) if self.near.is_user and self.far.is_user else model

    @property
    def span(self) -> Span:
        """The 2D distance and the two heights. Of two users, the higher counts as the base station."""
        heights_m = [self.near.position_m[2], self.far.position_m[2]]
        station_m, user_m = sorted(heights_m, reverse=True) if self.near.is_user else heights_m
        return Span(math.dist(self.near.position_m[:2], self.far.position_m[:2]), station_m, user_m)

    @property
    def delay_s(self) -> float:
        """The LOS propagation delay, d_3D / c."""
        return float(self.span.direct_m) / SPEED_OF_LIGHT_M_S

    @property
    def _los_probability(self) -> float:
        span = self.span
        return float(los_probability_for(self.settings, self.model, span.ground_m, span.user_m))

    @property
    def is_random(self) -> bool:
        """Whether the path loss differs between drops."""
        if self.model == "free-space":
            return False
        has_random_los = 0 < self._los_probability < 1
        has_random_breakpoint = self.model == "uma" and bool(self.span.user_m > 13)
        return self.settings.shadowing or may_be_indoors(self.settings) or has_random_los or has_random_breakpoint

    @property
    def mean_gain(self) -> float:
        """P_LOS g_LOS + (1 - P_LOS) g_NLOS: the mean path gain without shadowing and penetration loss."""
        probability = self._los_probability
        losses_db = path_loss_db(self.model, self.span, self.carrier_hz, line_of_sight=np.array([True, False]))
        return float(np.sum(np.array([probability, 1 - probability]) * from_db(-losses_db)))

    def draw(self, seeds: Seeds) -> LargeScale:
        """One drop's path loss and LOS state, which are reciprocal."""
        if self.drawn is not None:
            return self.drawn
        generator = seeds.generator(Draw.LARGE_SCALE.format(*sorted((self.near.name, self.far.name))))
        near, far = (node.building_in(self.settings, self.carrier_hz, seeds) for node in (self.near, self.far))
        buildings = buildings_between_users(near, far, self.span, self.carrier_hz) if self.near.is_user else far
        fading = draw_large_scale(generator, self.settings, self.model, self.carrier_hz, self.span, buildings)
        return LargeScale(float(fading.loss_db), bool(fading.line_of_sight))
