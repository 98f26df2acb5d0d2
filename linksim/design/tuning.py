"""A whole network at one moment: the channels of its air, and how each node is tuned to them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from linksim.arrays import Complex
from linksim.channel.antennas import dft_codebook
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.problem import Design
from linksim.rf.analog_canceller import CancellerTaps

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class NodeTuning:
    """One node's beams, taps and precoder, shaped as in `Design`. What the node lacks is None."""

    tx_beams: Complex | None = None
    rx_beams: Complex | None = None
    precoder: Complex | None = None
    taps: CancellerTaps = field(default_factory=CancellerTaps.none)


@dataclass(frozen=True, eq=False)
class Tuning:
    """Every node's tuning by its name, and the designs of the nodes that steer."""

    nodes: dict[str, NodeTuning]
    half_duplex: bool = False
    designs: dict[str, Design] = field(default_factory=dict)
    designed_s: float = 0.0
    """When the channels were sounded and the taps set."""
    expected_sinrs_db: dict[str, list[float]] = field(default_factory=dict)
    """By the link's name, where its adaptive modulation starts."""
    before_fallback: "Tuning | None" = None
    """The tuning that a controller gave up for this one, by backing off or by going over to half duplex."""

    def precoder(self, sender: str) -> Complex:
        precoder = self.nodes[sender].precoder
        assert precoder is not None
        return precoder

    def fold(self, pair: NodePair, channel: Channel, couplers: float, *, by_antenna: bool = False) -> Channel:
        """A channel through the beams of both ends, or with `by_antenna` through the receiver's alone.

        Half duplex needs no taps, and bypasses their `couplers`, whose gain the channel holds.
        """
        folded = channel.folded(
            self.nodes[pair.receiver].rx_beams, None if by_antenna else self.nodes[pair.sender].tx_beams
        )
        return folded.scaled(1 / couplers) if self.half_duplex and couplers != 1 else folded

    def with_node(self, name: str, **changes: Any) -> "Tuning":
        return replace(self, nodes=self.nodes | {name: replace(self.nodes[name], **changes)})

    def with_beams(self, beams_of: Callable[[str, str, Complex], Complex]) -> "Tuning":
        """With each set of beams replaced by `beams_of(node's name, "tx_beams" or "rx_beams", those beams)`."""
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

        return self.half_duplex == other.half_duplex and all(
            equal(getattr(node, part), getattr(other.nodes[name], part))
            for name, node in self.nodes.items()
            for part in ("tx_beams", "rx_beams", "precoder")
        )


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The channels between antennas, frozen, and the TX and RX codebooks of each node that steers."""

    channels: dict[NodePair, Channel]
    codebooks: dict[str, tuple[Complex, Complex]]
    couplers: dict[NodePair, float]
    """The gain in amplitude of the taps' couplers, which each channel includes."""
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def remember(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Keep work that does not depend on power, for the next point of a sweep."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def folded(self, pair: NodePair, tuning: Tuning, *, by_antenna: bool = False) -> Channel:
        """The channel to a receiver's RF chains, as `Tuning.fold` gives it."""
        rx_beams, tx_beams = tuning.nodes[pair.receiver].rx_beams, tuning.nodes[pair.sender].tx_beams
        key = (
            pair,
            by_antenna,
            tuning.half_duplex and self.couplers[pair] != 1,
            None if rx_beams is None else rx_beams.tobytes(),
            None if tx_beams is None else tx_beams.tobytes(),
        )
        return self.remember(
            key, lambda: tuning.fold(pair, self.channels[pair], self.couplers[pair], by_antenna=by_antenna)
        )

    @property
    def has_couplers(self) -> bool:
        return any(gain != 1 for gain in self.couplers.values())

    def bypassing_couplers(self) -> "Snapshot":
        """The air as half duplex meets it."""

        def bypassed() -> Snapshot:
            channels = {pair: channel.scaled(1 / self.couplers[pair]) for pair, channel in self.channels.items()}
            return Snapshot(channels, self.codebooks, dict.fromkeys(self.couplers, 1.0))

        return self.remember("bypassing couplers", bypassed) if self.has_couplers else self

    def behind(self, tuning: Tuning) -> "Snapshot":
        """The same air with the beams fixed, so that each chain looks like a single antenna."""
        return Snapshot(
            {pair: self.folded(pair, replace(tuning, half_duplex=False)) for pair in self.channels},
            dict.fromkeys(self.codebooks, (dft_codebook(1), dft_codebook(1))),
            self.couplers,
        )
