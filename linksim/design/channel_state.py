"""A network's channels at one instant, which designs and predictions work on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from linksim.arrays import Complex
from linksim.channel.antennas import dft_codebook
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.sweep_cache import SweepCache
from linksim.design.tuning import Tuning


@dataclass(frozen=True, eq=False)
class ChannelState(SweepCache):
    """The channels between antennas, frozen, and the TX and RX codebooks of each node that steers."""

    channels: dict[NodePair, Channel]
    codebooks: dict[str, tuple[Complex, Complex]]
    couplers: dict[NodePair, float]
    """The gain in amplitude of the taps' couplers, which each channel includes."""
    clutter: "ChannelState | None" = None
    """The echoes from the surroundings, which the SI channels in `channels` leave out."""
    rx_errors: dict[str, Complex] = field(default_factory=dict)
    """By the node's name, the gain errors of its RX phase shifters, which each channel includes."""
    fixed_tunings: tuple[Tuning, ...] = ()
    """Those whose beams each channel includes, from the antennas inwards."""

    def effective_channel(self, pair: NodePair, tuning: Tuning, *, by_antenna: bool = False) -> Channel:
        """The channel to a receiver's RF chains, as `Tuning.effective_channel` gives it."""
        rx_beams = tuning.nodes[pair.receiver].rx_beams
        tx_beams = tuning.nodes[pair.sender].tx_beams
        key = (
            pair,
            by_antenna,
            tuning.half_duplex and self.couplers[pair] != 1,
            None if rx_beams is None else rx_beams.tobytes(),
            None if tx_beams is None else tx_beams.tobytes(),
        )
        return self.cached(
            key, lambda: tuning.effective_channel(pair, self.channels[pair], self.couplers[pair], by_antenna=by_antenna)
        )

    def effective_clutter(self, pair: NodePair, tuning: Tuning, *, by_antenna: bool = False) -> Channel | None:
        """The same for a channel's echoes from the surroundings, if it has any."""
        if self.clutter is None or pair not in self.clutter.channels:
            return None
        return self.clutter.effective_channel(pair, tuning, by_antenna=by_antenna)

    def at_rx_chains(self, node: str, rays: Complex, tuning: Tuning) -> Complex:
        """`rays` shaped (antennas, senders) behind a node's RX phase shifters and beams, shaped (chains, senders)."""
        channel = Channel.static((rays.T * self.rx_errors.get(node, 1.0)).T[None])
        for stage in (*self.fixed_tunings, tuning):
            channel = channel.effective_channel(stage.nodes[node].rx_beams)
        return channel.at_carrier

    def mapped(self, change: Callable[[NodePair, Channel], Channel]) -> "ChannelState":
        """The same state with a `change` to each channel, and to each one's clutter."""
        channels = {pair: change(pair, channel) for pair, channel in self.channels.items()}
        return replace(self, channels=channels, clutter=self.clutter and self.clutter.mapped(change))

    @property
    def has_couplers(self) -> bool:
        """Whether any channel passes a lossy coupler."""
        return any(gain != 1 for gain in self.couplers.values())

    def bypassing_couplers(self) -> "ChannelState":
        """The air as half duplex meets it."""

        def bypassed() -> ChannelState:
            lossless = self.mapped(lambda pair, channel: channel.scaled(1 / self.couplers[pair]))
            return replace(lossless, couplers=dict.fromkeys(self.couplers, 1.0))

        return self.cached("bypassing couplers", bypassed) if self.has_couplers else self

    def behind(self, tuning: Tuning) -> "ChannelState":
        """The same channels with the beams of `tuning` fixed, so that each chain looks like a single antenna."""
        return ChannelState(
            {pair: self.effective_channel(pair, replace(tuning, half_duplex=False)) for pair in self.channels},
            dict.fromkeys(self.codebooks, (dft_codebook(1), dft_codebook(1))),
            self.couplers,
            self.clutter and self.clutter.behind(tuning),
            self.rx_errors,
            (*self.fixed_tunings, tuning),
        )
