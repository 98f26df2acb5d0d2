"""A network's channels at one instant, which designs and predictions work on."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from linksim.arrays import Complex
from linksim.channel.antennas import dft_codebook
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.tuning import Tuning

Result = TypeVar("Result")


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
