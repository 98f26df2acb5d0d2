"""What the schedule hands to the nodes, and what the air hands to the receivers."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from linksim.arrays import Samples
from linksim.scenario.plan import Direction

Content = Literal["data", "filler", "silence"]


@dataclass(slots=True)
class Slot:
    """A stretch of the clock. A direction missing from `sending` has its transmitter switched off."""

    first: int
    count: int
    purpose: Literal["settle", "train", "data", "flush"]
    sending: dict[Direction, Content]
    listening: tuple[Direction, ...]
    number: int = 0
    """Of a data slot, among the data slots."""


class Emission(NamedTuple):
    direction: Direction
    codes: Samples
    """What the DACs were given."""
    samples: Samples


class Arrival(NamedTuple):
    """The parts of a receiver's input. The receiver itself sees only their sum; None stands for nothing."""

    slot: Slot
    wanted: Samples | None
    before_taps: Samples | None
    interference: Samples | None
    own_emission: Emission | None
