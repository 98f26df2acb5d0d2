"""Rates by formula with delay spread and hardware, quick enough to rank a design's candidates.

The receiver is a linear MMSE equaliser of unlimited length. The leading axis of every array holds candidates.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.design.problem import Design, DesignProblem
from linksim.noise_budget.budget import link_budget
from linksim.noise_budget.chain_paths import Paths, with_taps
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.mmse import mmse_sinr, over_band
from linksim.noise_budget.receiver_models import QuickSight
from linksim.noise_budget.sinr import behind_phase_tracker
from linksim.noise_budget.terms import Budget, Interferer

BeamsAndTaps = tuple[Complex, Complex, CancellerTaps]
"""RX beams, TX beams and taps."""


class ChainPaths(NamedTuple):
    """The channels of a design problem between RF chains. The SI includes the taps."""

    downlink: Paths
    uplink: Paths
    si: Paths

    def of(self, candidates: np.ndarray) -> "ChainPaths":
        return ChainPaths(*(paths.of(candidates) for paths in self))


def chain_paths(problem: DesignProblem, settings: list[BeamsAndTaps]) -> ChainPaths:
    downlinks, uplinks, sis = zip(*(problem.channels.folded(rx_beams, tx_beams) for rx_beams, tx_beams, _ in settings))
    downlink, uplink = (
        Paths(np.array([each.gains for each in link]), link[0].delays_s) for link in (downlinks, uplinks)
    )
    by_antenna = None
    if problem.hardware.outgoing.sender.transmit.antenna_noise_ratio:
        by_antenna = [problem.channels.self_interference.folded(rx_beams) for rx_beams, *_ in settings]
    return ChainPaths(downlink, uplink, with_taps(list(sis), [taps for *_, taps in settings], by_antenna))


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
    dl_sent, ul_sent = outgoing.sent(dl_precoders), incoming.sent(ul_precoders)
    at_far_end, at_own_end = [], []
    if not half_duplex:
        at_own_end.append(Interferer(outgoing, paths.si, dl_sent, is_si=True))
        if inter_node is not None:
            inter_node_paths = Paths(inter_node.gains[None], inter_node.delays_s)
            at_far_end.append(Interferer(incoming, inter_node_paths, ul_sent, is_si=False))
    return (
        _rates(outgoing, link_budget(QuickSight(outgoing, paths.downlink), paths.downlink, dl_sent, at_far_end)),
        _rates(incoming, link_budget(QuickSight(incoming, paths.uplink), paths.uplink, ul_sent, at_own_end)),
    )


def predicted_sum_rate(problem: DesignProblem, design: Design) -> float:
    paths = chain_paths(problem, [(design.rx_beams, design.tx_beams, design.taps)])
    precoders = design.dl_precoder[None], design.ul_precoder[None]
    return float(np.sum(predicted_rates(problem, paths, *precoders, half_duplex=design.half_duplex)))
