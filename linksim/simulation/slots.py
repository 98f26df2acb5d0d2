"""What the schedule hands to the nodes, and what the air hands to the receivers."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, overload

import simpy

from linksim.arrays import Samples
from linksim.cancellation.uplink_reconstruction import Reconstruction
from linksim.channel.node_pair import NodePair

Process = Generator[simpy.Event, Any, None]
Purpose = Literal["settle", "train", "data", "flush"]
Content = Literal["data", "filler", "silence"]


@dataclass(slots=True)
class Slot:
    """An interval of the clock: the grants that are on in it, and the configuration that the nodes use for them."""

    first: int
    count: int
    purpose: Purpose
    configuration: int
    contents: dict[NodePair, Content]
    """What each grant carries, by its link's two nodes."""
    listening: tuple[str, ...]
    received: simpy.Store
    """Each listener reports here at the slot's end."""
    number: int = 0
    """Of a data slot, among the data slots."""
    tail: int = 0
    """The samples at its end in which a frame only rings out."""
    sending: dict[str, Content] = field(init=False)
    """What each sender carries: data if any of its grants does. A node that is missing is switched off."""

    def __post_init__(self) -> None:
        self.sending = {}
        for pair, content in self.contents.items():
            if self.sending.get(pair.sender) != "data":
                self.sending[pair.sender] = content

    def frames_into(self, receiver: str) -> int:
        """The number of data frames that are sent to this node."""
        return sum(pair.receiver == receiver and content == "data" for pair, content in self.contents.items())

    @property
    def frame_count(self) -> int:
        """The number of its samples without the `tail`."""
        return self.count - self.tail


class Emission(NamedTuple):
    """What one node sends in a slot."""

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
    """The part of that which is for other nodes."""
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

    def joined(self, other: "DecodedFrame") -> "DecodedFrame":
        """This frame and another of its slot as one, by successive interference cancellation."""

        def rebuild(samples: Samples) -> Reconstruction:
            first, fitted = self.rebuild(samples)
            second, also_fitted = other.rebuild(samples - first[:, : samples.shape[1]])
            common = slice(max(fitted.start, also_fitted.start), min(fitted.stop, also_fitted.stop))
            return Reconstruction(first + second, common)

        is_worth_subtracting = self.is_worth_subtracting and other.is_worth_subtracting
        return DecodedFrame(self.slot, rebuild, is_worth_subtracting, self.sinr + other.sinr)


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
