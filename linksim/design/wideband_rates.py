"""Rates by formula with delay spread and hardware, quick enough to rank a design's candidates.

The receiver is a linear MMSE equaliser of unlimited length. The leading axis of every array holds candidates.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.design.problem import Design, DesignProblem
from linksim.noise_budget.budget import noise_budget_for
from linksim.noise_budget.chain_paths import ChainPaths, with_taps
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.mmse import mmse_sinr
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.sinr import behind_phase_tracker
from linksim.noise_budget.terms import Interferer
from linksim.rf.transmit_errors import TransmitErrors

BeamsAndTaps = tuple[Complex, Complex, CancellerTaps]
"""RX beams, TX beams and taps."""


class CandidatePaths(NamedTuple):
    """The channels of a design problem between RF chains. The SI includes the taps."""

    downlink: ChainPaths
    uplink: ChainPaths
    si: ChainPaths
    clutter: ChainPaths | None

    def of(self, candidates: np.ndarray) -> "CandidatePaths":
        """The channels of the numbered `candidates`."""
        clutter = None if self.clutter is None else self.clutter.of(candidates)
        return CandidatePaths(self.downlink.of(candidates), self.uplink.of(candidates), self.si.of(candidates), clutter)

    @property
    def gains_per_candidate(self) -> int:
        """The number of values that one candidate's channels hold."""
        return sum(paths.gains[0].size for paths in self if paths is not None)


def candidate_paths(problem: DesignProblem, settings: list[BeamsAndTaps]) -> CandidatePaths:
    """The channels between chains behind each candidate's beams and taps."""
    downlinks, uplinks, sis = zip(
        *(problem.channels.effective_channels(rx_beams, tx_beams) for rx_beams, tx_beams, _ in settings)
    )
    by_antenna = None
    if problem.hardware.outgoing.sender.transmit.antenna_noise_ratio:
        by_antenna = [problem.channels.self_interference.effective_channel(rx_beams) for rx_beams, *_ in settings]
    clutter = None
    if problem.channels.clutter is not None:
        echoes = [problem.channels.effective_clutter(rx_beams, tx_beams) for rx_beams, tx_beams, _ in settings]
        clutter = ChainPaths.stacked(echoes)
    si = with_taps(list(sis), [taps for *_, taps in settings], by_antenna)
    return CandidatePaths(ChainPaths.stacked(downlinks), ChainPaths.stacked(uplinks), si, clutter)


def equalised_rates(link: LinkModel, signal: Complex, noise: Complex) -> Real:
    """The sum over streams of the band's mean log2(1 + SINR), behind an MMSE equaliser and the phase tracker.

    `noise` is white. The channel estimate's error adds to it, and the result is over all of the band and the time.
    """
    streams = np.sum(np.any(signal != 0, axis=(1, 2)), axis=-1)[:, None, None, None]
    noise = noise * (1 + link.modem.estimation_noise(streams))
    sinr = mmse_sinr(signal, noise, multicarrier=link.band.multicarrier)
    sinr = behind_phase_tracker(link, sinr, link.untracked_phase)
    return link.band_share * link.time_share * np.mean(np.log2(1 + sinr), axis=1).sum(axis=-1)


def _rates(link: LinkModel, wanted: ChainPaths, sent: TransmitErrors, interferers: list[Interferer]) -> Real:
    budget = noise_budget_for(WhiteNoiseReceiverModel(link, wanted), wanted, sent, interferers)
    return equalised_rates(link, budget.signal, budget.mean_noise())


def interference_free_dl_rates(problem: DesignProblem, downlink: ChainPaths, precoders: Complex) -> Real:
    """Each candidate's DL rate in half duplex."""
    link = problem.hardware.outgoing_alone
    return _rates(link, downlink, link.sent(precoders), [])


def predicted_rates(
    problem: DesignProblem, paths: CandidatePaths, dl_precoders: Complex, ul_precoders: Complex
) -> tuple[Real, Real]:
    """Each candidate's DL and UL rate in full duplex, in bit/s/Hz of the whole band."""
    outgoing = problem.hardware.outgoing
    incoming = problem.hardware.incoming
    dl_sent = outgoing.sent(dl_precoders)
    ul_sent = incoming.sent(ul_precoders)
    at_own_end = [Interferer(outgoing, paths.si, dl_sent, "residual_si")]
    if paths.clutter is not None:
        at_own_end.append(Interferer(outgoing, paths.clutter, dl_sent, "clutter"))
    at_far_end = []
    if (inter_node := problem.channels.inter_node) is not None:
        inter_node_paths = ChainPaths(inter_node.gains[None], inter_node.delays_s)
        at_far_end.append(Interferer(incoming, inter_node_paths, ul_sent, "inter_node_interference"))
    return _rates(outgoing, paths.downlink, dl_sent, at_far_end), _rates(incoming, paths.uplink, ul_sent, at_own_end)


def predicted_rates_of(
    problem: DesignProblem, design: Design, dl_precoders: Complex, ul_precoders: Complex
) -> tuple[Real, Real]:
    """The `predicted_rates` behind one design's beams and taps, for each pair of precoders."""
    paths = candidate_paths(problem, [(design.rx_beams, design.tx_beams, design.taps)])
    return predicted_rates(problem, paths, dl_precoders, ul_precoders)
