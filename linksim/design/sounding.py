"""Channels as node k learns them by sweeping its beams.

Sounding is modelled by its least-squares error and its air time, not sent as waveforms.
"""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.antennas import dft_codebook
from linksim.channel.paths import Channel
from linksim.design.problem import Channels, DesignProblem
from linksim.dsp.seeds import complex_normal


def sounding_steps(channels: Channels) -> int:
    """Each TX chain sends each beam while the RX chains sweep theirs and node q listens. Then the UL is swept."""
    rx_beams = len(channels.rx_codebook)
    return channels.tx_chains * len(channels.tx_codebook) * rx_beams + channels.uplink.gains.shape[2] * rx_beams


def _errors(
    problem: DesignProblem, channel: Channel, variance: Real | float, generator: np.random.Generator
) -> Complex:
    """Each resolvable delay takes the whole `variance`; paths too close to resolve share it."""
    resolvable = min(len(channel.gains), 1 + np.ptp(channel.delays_s) * problem.hardware.band.bandwidth_hz)
    return np.sqrt(variance * resolvable / len(channel.gains)) * complex_normal(generator, channel.gains.shape)


def estimate_channels(problem: DesignProblem, symbols: int, generator: np.random.Generator) -> Channels:
    """Add the error of `symbols` pilots for each beam. SI is sounded at the most power that keeps to the SI limit."""
    true, noise_mw = problem.channels, problem.noise_mw / symbols

    def noisy(channel: Channel, power_mw: float) -> Channel:
        return Channel.static(
            channel.gains + _errors(problem, channel, noise_mw / power_mw, generator), channel.delays_s
        )

    si = true.self_interference
    pair_gains = np.abs(true.si_by_beam.reshape(si.gains.shape[1:])) ** 2
    by_beam = _errors(
        problem, si, noise_mw * np.maximum(1 / problem.dl_power_mw, pair_gains / problem.si_limit_mw), generator
    )
    by_beam = by_beam.reshape(len(by_beam), *true.si_by_beam.shape)
    # Back from beams to antennas. The codebooks are unitary, up to the phase shifters' rounding.
    by_antenna = true.rx_codebook.T @ (by_beam @ true.tx_codebook.conj()).reshape(*by_beam.shape[:3], -1)
    return Channels(
        noisy(true.downlink, problem.dl_power_mw),
        noisy(true.uplink, problem.ul_power_mw),
        Channel.static(si.gains + by_antenna.reshape(si.gains.shape), si.delays_s),
        None if true.inter_node is None else noisy(true.inter_node, problem.ul_power_mw),
        true.tx_codebook,
        true.rx_codebook,
    )


def behind_beams(channels: Channels, rx_beams: Complex, tx_beams: Complex) -> Channels:
    """The same channels with the beams fixed, so that each chain looks like a single antenna."""
    return Channels(*channels.folded(rx_beams, tx_beams), channels.inter_node, dft_codebook(1), dft_codebook(1))
