"""What the schedule hands to the nodes, and what the air hands to the receivers."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, overload

import simpy

from linksim.arrays import Samples
from linksim.cancellation.uplink_reconstruction import Reconstruction

Process = Generator[simpy.Event, Any, None]
Purpose = Literal["settle", "train", "data", "flush"]
Content = Literal["data", "filler", "silence"]


@dataclass(slots=True)
class Slot:
    """An interval of the clock, with what each node sends in it. A node missing from `sending` is switched off."""

    first: int
    count: int
    purpose: Purpose
    sending: dict[str, Content]
    listening: tuple[str, ...]
    number: int = 0
    """Of a data slot, among the data slots."""
    tail: int = 0
    """The samples at its end in which a frame only rings out."""

    @property
    def frame_count(self) -> int:
        """The number of its samples without the `tail`."""
        return self.count - self.tail


class Emission(NamedTuple):
    """What one node sends in a slot."""

    sender: str
    codes: Samples
    """What the DACs were given."""
    samples: Samples
    picked_off: Samples
    """What its canceller's taps take."""


class Arrival(NamedTuple):
    """A receiver's input, in parts that only the meters tell apart. None stands for nothing."""

    slot: Slot
    from_others: Samples | None
    interference: Samples | None
    """The part of that which is not its own link's."""
    si_before_taps: Samples | None
    si_after_taps: Samples | None
    own_emission: Emission | None
    outside: Samples | None = None
    """The part of `from_others` that no node has sent, which `interference` leaves out."""


class DecodedFrame(NamedTuple):
    """A frame of the link that a node receives, once its receiver has decided what was sent."""

    slot: Slot
    rebuild: Callable[[Samples], Reconstruction]
    """From the slot's cleaned samples to this frame's part of them."""
    is_worth_subtracting: bool
    """Whether those decisions take more of the signal away from a radar than they take of its echoes."""
    sinr: float
    """The receiver's own estimate."""


@overload
def add(first: Samples, second: Samples | None) -> Samples: ...


@overload
def add(first: Samples | None, second: Samples | None) -> Samples | None: ...


def add(first: Samples | None, second: Samples | None) -> Samples | None:
    """The sum of two signals, of which None is silence."""
    if first is None:
        return second
    if second is None:
        return first
    return first + second
