"""What one kind of slot has beyond its scenario: its length, its users, and the neighbours that send in it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from linksim.channel.outside_signals import OutsideSource
from linksim.channel.placement import Placement


class UsersRoute(NamedTuple):
    """The route to one of a cell's users, or between two. `stream` keys its random numbers."""

    placement: Placement
    stream: str


@dataclass(frozen=True, eq=False)
class SlotConditions:
    """The conditions of one kind of slot in one drop."""

    used_share: float = 1.0
    routes: dict[str, UsersRoute] = field(default_factory=dict)
    """By the name of the channel's table."""
    uplink_loss_db: float | None = None
    """The coupling loss that power control acts on. Without one the user sends at full power."""
    neighbours: tuple[OutsideSource, ...] = ()
