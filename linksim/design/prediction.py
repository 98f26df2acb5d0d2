"""Rates by formula with delay spread and hardware, quick enough to rank a design's candidates.

The receiver is a linear MMSE equaliser of unlimited length. The leading axis of every array holds candidates.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.paths import Channel
from linksim.design.budget import Budget, Interferer, link_budget
from linksim.design.link_model import LinkModel
from linksim.design.mmse import mmse_sinr, over_band
from linksim.design.problem import Design, DesignProblem
from linksim.design.sight import Paths, QuickSight
from linksim.rf.analog_canceller import CancellerTaps

BeamsAndTaps = tuple[Complex, Complex, CancellerTaps]
"""RX beams, TX beams and taps."""


class ChainPaths(NamedTuple):
    """The channels of a design problem between RF chains. The SI includes the taps."""

    downlink: Paths
    uplink: Paths
    si: Paths

    def of(self, candidates: np.ndarray) -> "ChainPaths":
        return ChainPaths(*(paths.of(candidates) for paths in self))


def with_taps(channels: list[Channel], taps: list[CancellerTaps], by_antenna: list[Channel] | None = None) -> Paths:
    """Each SI channel with its taps, on one list of delays. `by_antenna` holds the same channels from each antenna."""
    own_s = channels[0].delays_s
    delays_s = np.array(sorted(set(own_s.tolist()).union(*(each.delays_s.tolist() for each in taps))))
    places = (delays_s[:, None] == own_s).astype(float)

    def placed(each: list[Channel]) -> Complex:
        return Paths(np.array([paths.gains for paths in each]), own_s).mixed(places)

    untapped = placed(channels)
    gains, tap_powers = untapped.copy(), np.zeros((len(channels), *untapped.shape[2:]))
    for total, powers, own in zip(gains, tap_powers, taps):
        np.add.at(total, (delays_s.searchsorted(own.delays_s), own.rx_chains, own.tx_chains), own.weights)
        np.add.at(powers, (own.rx_chains, own.tx_chains), np.abs(own.weights) ** 2)
    return Paths(gains, delays_s, untapped, tap_powers, None if by_antenna is None else placed(by_antenna))


def chain_paths(problem: DesignProblem, settings: list[BeamsAndTaps]) -> ChainPaths:
    downlinks, uplinks, sis = zip(*(problem.channels.folded(rx_beams, tx_beams) for rx_beams, tx_beams, _ in settings))
    downlink, uplink = (
        Paths(np.array([each.gains for each in link]), link[0].delays_s) for link in (downlinks, uplinks)
    )
    by_antenna = None
    if problem.hardware.outgoing.sender.transmit.antenna_noise_ratio:
        by_antenna = [problem.channels.self_interference.folded(rx_beams) for rx_beams, *_ in settings]
    return ChainPaths(downlink, uplink, with_taps(list(sis), [taps for *_, taps in settings], by_antenna))


def behind_phase_tracker(link: LinkModel, sinr: Real, untracked: Real, noisy_pilots: Real | float = 1.0) -> Real:
    """`sinr`, shaped (candidates, frequencies, streams), after the best tracker's phase error.

    `untracked` holds the variance that each tracker misses. `noisy_pilots` is 0 to leave the pilots' noise out.
    """
    if not link.modem.trackers:
        return sinr
    pilots, pilot_sinr = np.array([count for _, count in link.modem.trackers]), sinr.mean(axis=1).sum(axis=-1)
    variance = np.min(untracked + noisy_pilots / (1 + 2 * pilots * pilot_sinr[:, None]), axis=-1)[:, None, None]
    return sinr * np.exp(-variance) / (1 - sinr * np.expm1(-variance))


def _rates(link: LinkModel, budget: Budget) -> Real:
    streams = np.sum(np.any(budget.signal != 0, axis=(1, 2)), axis=-1)[:, None, None, None]
    noise = over_band(budget.noise()) * (1 + link.modem.estimation_noise(streams))
    sinr = behind_phase_tracker(
        link, mmse_sinr(budget.signal, noise, multicarrier=link.band.multicarrier), link.untracked_phase
    )
    return link.band_share * link.time_share * np.mean(np.log2(1 + sinr), axis=1).sum(axis=-1)


def predicted_rates(
    problem: DesignProblem, paths: ChainPaths, dl_precoders: Complex, ul_precoders: Complex, *, half_duplex: bool
) -> tuple[Real, Real]:
    """Each candidate's outgoing and incoming rate, over the whole band and all of the time."""
    hardware, inter_node = problem.hardware, problem.channels.inter_node
    outgoing, incoming = hardware.in_half_duplex if half_duplex else (hardware.outgoing, hardware.incoming)
    sent, coming = outgoing.sent(dl_precoders), incoming.sent(ul_precoders)
    at_far_end, at_own_end = [], []
    if not half_duplex:
        at_own_end.append(Interferer(outgoing, paths.si, sent, own=True))
        if inter_node is not None:
            at_far_end.append(Interferer(incoming, Paths(inter_node.gains[None], inter_node.delays_s), coming, False))
    return (
        _rates(outgoing, link_budget(QuickSight(outgoing, paths.downlink), paths.downlink, sent, at_far_end)),
        _rates(incoming, link_budget(QuickSight(incoming, paths.uplink), paths.uplink, coming, at_own_end)),
    )


def predicted_sum_rate(problem: DesignProblem, design: Design) -> float:
    paths = chain_paths(problem, [(design.rx_beams, design.tx_beams, design.taps)])
    precoders = design.dl_precoder[None], design.ul_precoder[None]
    return float(np.sum(predicted_rates(problem, paths, *precoders, half_duplex=design.half_duplex)))
