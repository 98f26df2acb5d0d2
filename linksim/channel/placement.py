"""Two nodes in their places: the distance, delay and directions between them, and each drop's large-scale loss."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.channel.path_loss import (
    DEEPEST_INDOORS_M,
    ENVIRONMENTS,
    INDOOR_LOSS_DB_PER_M,
    INDOOR_SHADOWING_DB,
    SPEED_OF_LIGHT_M_S,
    Span,
    draw_environment_height_m,
    los_probability,
    path_loss_db,
    wall_loss_db,
)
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

    def direction_to(self, other: "Pose") -> Direction:
        """Where this node sees the `other`."""
        x_m, y_m, z_m = np.subtract(other.position_m, self.position_m).tolist()
        azimuth_rad = math.remainder(math.atan2(y_m, x_m) - self.facing_rad, 2 * math.pi)
        return azimuth_rad, math.atan2(z_m, math.hypot(x_m, y_m))


class LargeScale(NamedTuple):
    """What one drop draws for the way between two nodes. A way through a wall has no line of sight."""

    path_loss_db: float
    line_of_sight: bool


class _Building(NamedTuple):
    """How far inside a user is, and what the wall and that depth take."""

    depth_m: float
    loss_db: float


@dataclass(frozen=True)
class Placement:
    """The way from a channel's `near` end to its `far` end."""

    settings: PropagationSettings
    carrier_hz: float
    near: Pose
    far: Pose

    @property
    def model(self) -> str:
        """Two users in a macro cell are both down in the street, so TR 38.858, Annex C, gives them UMi."""
        is_between_users = self.near.is_user and self.far.is_user
        return "umi" if is_between_users and self.settings.model == "uma" else self.settings.model

    @property
    def span(self) -> Span:
        """The distance over the ground, and the two heights."""
        lower_m, upper_m = sorted((self.near.position_m[2], self.far.position_m[2]))
        return Span(math.dist(self.near.position_m[:2], self.far.position_m[:2]), upper_m, lower_m)

    @property
    def delay_s(self) -> float:
        """That of the straight way."""
        return self.span.direct_m / SPEED_OF_LIGHT_M_S

    @property
    def _may_be_indoors(self) -> bool:
        return self.model in ("umi", "uma") and self.settings.indoor_share > 0

    def _los_probability(self, open_ground_m: float) -> float:
        if self.model == "free-space" or self.settings.line_of_sight == "random":
            return los_probability(self.model, open_ground_m, self.span.lower_m)
        return 1.0 if self.settings.line_of_sight == "always" else 0.0

    @property
    def is_random(self) -> bool:
        """Whether drops differ in their loss."""
        if self.model == "free-space":
            return False
        is_unsure = 0 < self._los_probability(self.span.ground_m) < 1
        may_see_roofs = self.model == "uma" and self.span.lower_m > 13
        return self.settings.shadowing or self._may_be_indoors or is_unsure or may_see_roofs

    @property
    def mean_gain(self) -> float:
        """The power gain without shadowing and walls, on average over LOS and NLOS."""
        probability = self._los_probability(self.span.ground_m)
        los_db = path_loss_db(self.model, self.span, self.carrier_hz, line_of_sight=True)
        nlos_db = path_loss_db(self.model, self.span, self.carrier_hz, line_of_sight=False)
        return probability * from_db(-los_db) + (1 - probability) * from_db(-nlos_db)

    def _building(self, node: Pose, seeds: Seeds) -> _Building | None:
        """A user's own, which all of its channels share. Half of the walls are of the high-loss kind."""
        generator = seeds.generator(f"building of {node.name}")
        if not (node.is_user and self._may_be_indoors and generator.random() < self.settings.indoor_share):
            return None
        wall_db, spread_db = wall_loss_db(self.carrier_hz, high_loss=generator.random() < 0.5)
        depth_m = float(generator.uniform(0, DEEPEST_INDOORS_M, 2).min())
        if self.settings.shadowing:
            wall_db += spread_db * generator.standard_normal()
        return _Building(depth_m, wall_db + INDOOR_LOSS_DB_PER_M * depth_m)

    def draw(self, seeds: Seeds) -> LargeScale:
        """One drop's loss and line of sight, which are the same in both directions."""
        span = self.span
        generator = seeds.generator(f"way between {' and '.join(sorted((self.near.name, self.far.name)))}")
        buildings = [building for node in (self.near, self.far) if (building := self._building(node, seeds))]
        open_ground_m = max(span.ground_m - sum(building.depth_m for building in buildings), 0.0)
        line_of_sight = bool(generator.random() < self._los_probability(open_ground_m))
        shadowing = generator.standard_normal() if self.settings.shadowing else 0.0
        height_m = draw_environment_height_m(generator, self.model, span)
        loss_db = path_loss_db(
            self.model, span, self.carrier_hz, line_of_sight=line_of_sight, environment_height_m=height_m
        )
        if buildings:
            walls_db = sum(building.loss_db for building in buildings)
            return LargeScale(loss_db + walls_db + INDOOR_SHADOWING_DB * shadowing, line_of_sight=False)
        environment = ENVIRONMENTS[self.model]
        spread_db = environment.los_shadowing_db if line_of_sight else environment.nlos_shadowing_db
        return LargeScale(loss_db + spread_db * shadowing, line_of_sight)
