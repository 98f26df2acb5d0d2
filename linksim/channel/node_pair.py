"""The two nodes between which a channel runs."""

from typing import NamedTuple


class NodePair(NamedTuple):
    """The names of a channel's sender and of its receiver."""

    sender: str
    receiver: str

    @classmethod
    def self_interference(cls, node: str) -> "NodePair":
        """The pair of the channel from a node to itself."""
        return cls(node, node)

    @property
    def is_self_interference(self) -> bool:
        """Whether the sender is the receiver."""
        return self.sender == self.receiver
