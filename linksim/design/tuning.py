"""How each node of a network is tuned: its beams and its taps, and each link's precoder."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from linksim.arrays import Complex
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.problem import Design


@dataclass(frozen=True, eq=False)
class NodeTuning:
    """One node's beams and taps, shaped as in `Design`. What the node lacks is None."""

    tx_beams: Complex | None = None
    rx_beams: Complex | None = None
    taps: CancellerTaps = field(default_factory=CancellerTaps.none)


@dataclass(frozen=True, eq=False)
class Tuning:
    """Every node's tuning by its name, every link's precoder by its two nodes, and the designs of those that steer."""

    nodes: dict[str, NodeTuning]
    precoders: dict[NodePair, Complex]
    half_duplex: bool = False
    designs: dict[str, Design] = field(default_factory=dict)
    designed_s: float = 0.0
    """When the channels were sounded and the taps set."""
    before_fallback: "Tuning | None" = None
    """The tuning that a controller gave up for this one, by backing off or by going over to half duplex."""

    def precoder(self, sender: str) -> Complex:
        """The precoder of all of a node's streams, with those of its links side by side."""
        return np.concatenate([precoder for pair, precoder in self.precoders.items() if pair.sender == sender], axis=1)

    def with_precoder(self, pair: NodePair, precoder: Complex) -> "Tuning":
        """The same tuning with another precoder for one link."""
        return replace(self, precoders=self.precoders | {pair: precoder})

    def with_power_scaled(self, sender: str, factor: float) -> "Tuning":
        """The same tuning with the power of all of a sender's links multiplied by `factor`."""
        scaled = {pair: self.precoders[pair] * np.sqrt(factor) for pair in self.precoders if pair.sender == sender}
        return replace(self, precoders=self.precoders | scaled)

    def effective_channel(
        self, pair: NodePair, channel: Channel, couplers: float, *, by_antenna: bool = False
    ) -> Channel:
        """A channel through the beams of both nodes, or with `by_antenna` through the receiver's alone.

        Half duplex needs no taps, and bypasses their `couplers`, whose gain the channel holds.
        """
        effective = channel.effective_channel(
            self.nodes[pair.receiver].rx_beams, None if by_antenna else self.nodes[pair.sender].tx_beams
        )
        return effective.scaled(1 / couplers) if self.half_duplex and couplers != 1 else effective

    def with_node(self, name: str, **changes: Any) -> "Tuning":
        """The same tuning with `changes` to one node's."""
        return replace(self, nodes=self.nodes | {name: replace(self.nodes[name], **changes)})

    def in_half_duplex(self) -> "Tuning":
        """The same beams and precoders for links that take turns, and so need no taps."""
        nodes = {name: replace(node, taps=CancellerTaps.none()) for name, node in self.nodes.items()}
        designs = {name: replace(design, taps=CancellerTaps.none()) for name, design in self.designs.items()}
        return replace(self, nodes=nodes, designs=designs, half_duplex=True)

    def with_beams(self, beams_of: Callable[[str, str, Complex], Complex]) -> "Tuning":
        """The same tuning with each set of beams replaced by `beams_of(node, "tx_beams" or "rx_beams", beams)`."""
        tuning = self
        for name, node in self.nodes.items():
            for side in ("tx_beams", "rx_beams"):
                if (beams := getattr(node, side)) is not None:
                    tuning = tuning.with_node(name, **{side: beams_of(name, side, beams)})
        return tuning

    def same_as(self, other: "Tuning") -> bool:
        """Whether the beams and the precoders are equal, up to rounding."""

        def equal(own: Complex | None, others: Complex | None) -> bool:
            if own is None or others is None:
                return own is others
            return own.shape == others.shape and bool(np.abs(own - others).max() <= 1e-9 * np.abs(own).max())

        beams = (
            equal(getattr(node, side), getattr(other.nodes[name], side))
            for name, node in self.nodes.items()
            for side in ("tx_beams", "rx_beams")
        )
        precoders = (equal(precoder, other.precoders.get(pair)) for pair, precoder in self.precoders.items())
        return self.half_duplex == other.half_duplex and all(precoders) and all(beams)
