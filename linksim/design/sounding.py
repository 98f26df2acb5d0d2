"""Channels as the nodes learn them by sweeping their beams.

Sounding is modelled by its least-squares error and its air time, not sent as waveforms.
"""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.channel_state import Snapshot
from linksim.dsp.seeds import complex_normal


def sounding_steps(air: Snapshot, routes: list[NodePair]) -> int:
    """Each sender sends each of its beams, or antennas, in turn, while all who listen to it sweep their own beams."""
    steps: dict[str, int] = {}
    for pair in routes:
        sender, receiver = pair
        rx_beams = len(air.codebooks[receiver][1]) if receiver in air.codebooks else 1
        steps[sender] = max(steps.get(sender, 0), air.channels[pair].gains.shape[2] * rx_beams)
    return sum(steps.values())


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

    def _si_errors(self, air: Snapshot, node: str, power_mw: float, generator: np.random.Generator) -> Complex:
        """SI is sounded at the most power that keeps to the SI limit, so its error is drawn for each pair of beams."""
        si, (tx_codebook, rx_codebook) = air.channels[NodePair.self_interference(node)], air.codebooks[node]

        def turned(gains: Complex, rx_matrix: Complex, tx_matrix: Complex) -> Complex:
            by_chain = (gains.reshape(-1, len(tx_matrix)) @ tx_matrix).reshape(-1, len(rx_matrix), gains.shape[-1])
            return (rx_matrix @ by_chain).reshape(gains.shape)

        pair_gains = np.abs(turned(si.at_carrier, rx_codebook.conj(), tx_codebook.T)) ** 2
        variance = self.noise_mw[node] / self.symbols * np.maximum(1 / power_mw, pair_gains / self.si_limit_mw)
        # Back from beams to antennas. The codebooks are unitary, up to the phase shifters' rounding.
        return turned(self._errors(si, variance, generator), rx_codebook.T, tx_codebook.conj())

    def estimate(self, air: Snapshot, powers_mw: dict[str, float], generator: np.random.Generator) -> Snapshot:
        """`air` with the error of one sweep, in which each sender has the power in `powers_mw`."""
        estimates = {}
        for pair in sorted(air.channels, key=lambda pair: not pair.is_self_interference):
            sender, receiver = pair
            channel = air.channels[pair]
            if pair.is_self_interference:
                errors = self._si_errors(air, sender, powers_mw[sender], generator)
            else:
                errors = self._errors(channel, self.noise_mw[receiver] / self.symbols / powers_mw[sender], generator)
            estimates[pair] = Channel.static(channel.gains + errors, channel.delays_s)
        return Snapshot(estimates, air.codebooks, air.couplers)
