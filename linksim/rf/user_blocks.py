"""Users' custom blocks in a node's TX and RX chains."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from linksim.arrays import Samples
from linksim.user_code.arrays import UserBlock

Stage = Callable[[Samples], Samples]


@dataclass(frozen=True, eq=False)
class UserBlocks:
    """Each block's name and object, by its insertion point."""

    by_place: dict[str, tuple[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, names: Mapping[str, str], objects: Mapping[str, Any]) -> "UserBlocks":
        """The blocks that `names` puts in each place. Places whose name stands for no object are left out."""
        if not objects:
            return NONE
        return cls({place: (name, objects[name]) for place, name in names.items() if name in objects})

    def __contains__(self, place: str) -> bool:
        return place in self.by_place

    def start(self, place: str) -> Stage:
        """A fresh copy of the block at `place`, or the identity."""
        if place not in self:
            return lambda samples: samples
        name, block = self.by_place[place]
        return UserBlock(block, name)

    def memory_samples(self, place: str) -> int:
        """The memory that the block at `place` declares."""
        return int(getattr(self.by_place[place][1], "memory_samples", 0)) if place in self else 0


NONE = UserBlocks()
