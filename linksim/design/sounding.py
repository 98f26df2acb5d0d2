"""Channels as the nodes learn them by sweeping their beams.

Sounding is modelled by its least-squares error and its air time, not sent as waveforms.
"""

from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.channel_state import ChannelState
from linksim.dsp.seeds import complex_normal


def sounding_steps(channel_state: ChannelState, routes: list[NodePair]) -> dict[str, int]:
    """The number of beam pairs that a sweep of these `routes` tries, by the sender's name.

    Each sender sends each of its beams, or antennas, in turn, while all who listen to it sweep their own beams.
    """
    steps: dict[str, int] = {}
    for pair in routes:
        sender, receiver = pair
        rx_beams = len(channel_state.codebooks[receiver][1]) if receiver in channel_state.codebooks else 1
        steps[sender] = max(steps.get(sender, 0), channel_state.channels[pair].gains.shape[2] * rx_beams)
    return steps


@dataclass(frozen=True)
class Sounding:
    """A sweep with `symbols` pilots for each beam. `noise_mw` holds each receiver's floor."""

    symbols: int
    bandwidth_hz: float
    noise_mw: dict[str, float]
    si_limit_mw: float

    def _errors(self, channel: Channel, variance: Real | float, generator: np.random.Generator) -> Complex:
        """Each resolvable delay takes the whole `variance`; paths too close to resolve share it."""
        resolvable = min(len(channel.gains), 1 + np.ptp(channel.delays_s) * self.bandwidth_hz)
        return np.sqrt(variance * resolvable / len(channel.gains)) * complex_normal(generator, channel.gains.shape)

    def _si_errors(
        self, channel_state: ChannelState, node: str, power_mw: float, generator: np.random.Generator
    ) -> Complex:
        """SI is sounded at the most power that keeps to the SI limit, so its error is drawn for each pair of beams."""
        si = channel_state.channels[NodePair.self_interference(node)]
        tx_codebook, rx_codebook = channel_state.codebooks[node]

        def rotated(gains: Complex, rx_matrix: Complex, tx_matrix: Complex) -> Complex:
            by_chain = (gains.reshape(-1, len(tx_matrix)) @ tx_matrix).reshape(-1, len(rx_matrix), gains.shape[-1])
            return (rx_matrix @ by_chain).reshape(gains.shape)

        pair_gains = np.abs(rotated(si.at_carrier, rx_codebook.conj(), tx_codebook.T)) ** 2
        variance = self.noise_mw[node] / self.symbols * np.maximum(1 / power_mw, pair_gains / self.si_limit_mw)
        # Back from beams to antennas. The codebooks are unitary, up to the phase shifters' rounding.
        return rotated(self._errors(si, variance, generator), rx_codebook.T, tx_codebook.conj())

    def _at_full_power(
        self, pair: NodePair, channel: Channel, powers_mw: dict[str, float], generator: np.random.Generator
    ) -> Channel:
        variance = self.noise_mw[pair.receiver] / self.symbols / powers_mw[pair.sender]
        return Channel.static(channel.gains + self._errors(channel, variance, generator), channel.delays_s)

    def estimate(
        self, channel_state: ChannelState, powers_mw: dict[str, float], generator: np.random.Generator
    ) -> ChannelState:
        """`channel_state` with the error of one sweep, in which each sender has the power in `powers_mw`."""
        estimates = {}
        for pair in sorted(channel_state.channels, key=lambda pair: not pair.is_self_interference):
            channel = channel_state.channels[pair]
            if pair.is_self_interference:
                errors = self._si_errors(channel_state, pair.sender, powers_mw[pair.sender], generator)
                estimates[pair] = Channel.static(channel.gains + errors, channel.delays_s)
            else:
                estimates[pair] = self._at_full_power(pair, channel, powers_mw, generator)
        clutter = channel_state.clutter
        if clutter is not None:
            clutter = clutter.mapped(lambda pair, channel: self._at_full_power(pair, channel, powers_mw, generator))
        return replace(channel_state, channels=estimates, clutter=clutter)
