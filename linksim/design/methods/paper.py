"""The design of Alexandropoulos, Islam and Smida (2020): OP2 for the beams, then Algorithm 1 for each tap placement."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.compiled import kernel
from linksim.design.beams.gain_to_si_ratio import BeamChoice, maximise_beam_ratio
from linksim.design.precoders.water_filling import eigenmodes, precoder_of, uplink_precoder, water_fill, whiten_downlink
from linksim.design.problem import Channels, Design, DesignProblem
from linksim.design.taps.placement import candidate_placements, place
from linksim.dsp.matrices import hermitian


class _Modes(NamedTuple):
    """DL eigenmodes within the residual SI's weakest right singular vectors. Axes: placement, step, ..., stream."""

    placements: Integers
    all_placements: bool
    weights: Complex
    delays_s: Real
    gains: Real
    directions: Complex
    si_gains: Real


def paper_beams(channels: Channels) -> BeamChoice:
    """The codebook beams U and V that solve the paper's OP2: max ||H_dl V||_F / ||U^H H_si V||_F."""

    def solve() -> BeamChoice:
        return maximise_beam_ratio(np.sum(np.abs(channels.dl_by_beam) ** 2, axis=0), np.abs(channels.si_by_beam) ** 2)

    return channels.cached("paper beams", solve)


def _find_modes(problem: DesignProblem, downlink: Complex, si: Complex) -> _Modes:
    chains = si.shape[1]
    placements, complete = candidate_placements(si, min(problem.canceller.taps, si.size))
    weights, residuals, delays_s = place(problem, si, placements)
    si_directions = hermitian(np.linalg.svd(residuals)[2])
    # The paper's alpha. Once the subspace is the SI's null space, nothing leaks and no further step is taken.
    dimensions = range(max(chains - 1, 1), max(chains - len(si), 1) - 1, -1)
    gains = np.zeros((len(placements), len(dimensions), problem.dl_streams))
    directions = np.zeros((len(placements), len(dimensions), chains, problem.dl_streams), complex)
    for step, dimension in enumerate(dimensions):
        subspace = si_directions[..., -dimension:]
        mode_gains, modes = eigenmodes(downlink @ subspace, problem.dl_streams)
        gains[:, step, : modes.shape[-1]] = mode_gains
        directions[:, step, :, : modes.shape[-1]] = subspace @ modes
    return _Modes(
        placements, complete, weights, delays_s, gains, directions, np.abs(residuals[:, None] @ directions) ** 2
    )


@kernel
def _best_step(gains: Real, si_gains: Real, powers: Real, limit_mw: float, cuts_power: bool) -> tuple[int, int, float]:
    """Of each placement's first step that meets the SI limit, the one with the best DL rate, and its share of power.

    If it `cuts_power`, only the last steps are tried, each at the power that meets the limit. (-1, -1, 1) is none.
    """
    best = (-1, -1, 1.0)
    best_rate = -1.0
    first_step = gains.shape[1] - 1 if cuts_power else 0
    for placement in range(len(gains)):
        for step in range(first_step, gains.shape[1]):
            worst_mw = 0.0
            rate = 0.0
            for chain in range(si_gains.shape[2]):
                si_mw = 0.0
                for stream in range(gains.shape[2]):
                    si_mw += si_gains[placement, step, chain, stream] * powers[placement, step, stream]
                worst_mw = max(worst_mw, si_mw)
            if worst_mw <= limit_mw or cuts_power:
                share = limit_mw / worst_mw if cuts_power else 1.0
                for stream in range(gains.shape[2]):
                    rate += np.log1p(gains[placement, step, stream] * powers[placement, step, stream] * share)
                if rate > best_rate:
                    best = (placement, step, share)
                    best_rate = rate
                break
    return best


def paper_design(problem: DesignProblem) -> Design:
    """The placement with the best DL rate. Where none meets the SI limit, the power is cut until one does."""
    channels = problem.channels
    beams = paper_beams(channels)
    downlink, uplink, si = channels.cached("paper chains", lambda: channels.select(beams.rx_indices, beams.tx_indices))
    ul_precoder = uplink_precoder(problem, uplink)
    interferer = None if channels.inter_node is None else ul_precoder.tobytes()
    modes = channels.cached(
        ("paper modes", problem.canceller, problem.carrier_hz, problem.dl_streams, problem.dl_noise_mw, interferer),
        lambda: _find_modes(problem, whiten_downlink(problem, downlink, ul_precoder), si),
    )
    powers = water_fill(modes.gains, problem.dl_power_mw)
    for backed_off in (False, True):
        best, step, share = _best_step(modes.gains, modes.si_gains, powers, float(problem.si_limit_mw), backed_off)
        if best >= 0:
            break
    rx_chains, tx_chains = np.divmod(modes.placements[best], si.shape[1])
    return Design(
        tx_beams=channels.tx_codebook[beams.tx_indices],
        rx_beams=channels.rx_codebook[beams.rx_indices],
        taps=CancellerTaps(rx_chains, tx_chains, modes.weights[best].copy(), modes.delays_s.copy()),
        dl_precoder=precoder_of(modes.directions[best, step], share * powers[best, step]),
        ul_precoder=ul_precoder,
        backed_off=backed_off,
        beam_search_exact=beams.exact,
        all_placements_tried=modes.all_placements,
    )
