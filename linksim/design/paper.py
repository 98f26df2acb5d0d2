"""The paper's design: OP2 for the beams, then Algorithm 1 for every placement of the taps."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.design.beam_ratio import BeamChoice, maximise_beam_ratio
from linksim.design.placements import candidate_placements, placed_taps, residual_matrices
from linksim.design.problem import Channels, Design, DesignProblem
from linksim.design.rates import active_streams, eigenmodes, uplink_precoder, water_fill, whiten_downlink
from linksim.dsp.power import hermitian


class _Modes(NamedTuple):
    """DL eigenmodes inside the weakest SI directions. Axes: placement, step of the algorithm, ..., stream."""

    placements: Integers
    all_placements: bool
    gains: Real
    directions: Complex
    leaks: Real


def paper_beams(channels: Channels) -> BeamChoice:
    def solve() -> BeamChoice:
        return maximise_beam_ratio(np.sum(np.abs(channels.dl_by_beam) ** 2, axis=0), np.abs(channels.si_by_beam) ** 2)

    return channels.remember("paper beams", solve)


def _find_modes(problem: DesignProblem, downlink: Complex, si: Complex) -> _Modes:
    chains = si.shape[1]
    placements, complete = candidate_placements(si, min(problem.canceller.taps, si.size))
    residuals = residual_matrices(problem, si, placements)
    si_directions = hermitian(np.linalg.svd(residuals)[2])
    dimensions = range(max(chains - 1, 1), 0, -1)  # the paper's alpha
    gains = np.zeros((len(placements), len(dimensions), problem.dl_streams))
    directions = np.zeros((len(placements), len(dimensions), chains, problem.dl_streams), complex)
    for step, dimension in enumerate(dimensions):
        subspace = si_directions[..., -dimension:]
        mode_gains, modes = eigenmodes(downlink @ subspace, problem.dl_streams)
        gains[:, step, : modes.shape[-1]] = mode_gains
        directions[:, step, :, : modes.shape[-1]] = subspace @ modes
    return _Modes(placements, complete, gains, directions, np.abs(residuals[:, None] @ directions) ** 2)


def paper_design(problem: DesignProblem) -> Design:
    """The placement with the best DL rate. Where none meets the SI limit, the power is cut until one does."""
    channels = problem.channels
    beams = paper_beams(channels)
    downlink, uplink, si = channels.select(beams.rx_indices, beams.tx_indices)
    ul_precoder = uplink_precoder(problem, uplink)
    interferer = None if channels.inter_node is None else ul_precoder.tobytes()
    modes = channels.remember(
        ("paper modes", problem.canceller, problem.carrier_hz, problem.dl_streams, problem.dl_noise_mw, interferer),
        lambda: _find_modes(problem, whiten_downlink(problem, downlink, ul_precoder), si),
    )
    powers = water_fill(modes.gains, problem.dl_power_mw)
    worst_leak_mw = np.sum(modes.leaks * powers[:, :, None, :], axis=-1).max(axis=-1)
    feasible = worst_leak_mw <= problem.si_limit_mw
    backed_off = not feasible.any()
    if backed_off:
        powers[:, -1] *= problem.si_limit_mw / worst_leak_mw[:, -1:]
        feasible[:, -1] = True
    steps, rows = np.argmax(feasible, axis=1), np.arange(len(feasible))
    rates = np.sum(np.log1p(modes.gains[rows, steps] * powers[rows, steps]), axis=-1)
    best = np.argmax(np.where(feasible.any(axis=1), rates, -1))
    return Design(
        tx_beams=channels.tx_codebook[beams.tx_indices],
        rx_beams=channels.rx_codebook[beams.rx_indices],
        taps=placed_taps(problem, si, modes.placements[best]),
        dl_precoder=active_streams(modes.directions[best, steps[best]] * np.sqrt(powers[best, steps[best]])),
        ul_precoder=ul_precoder,
        backed_off=backed_off,
        beam_search_exact=beams.exact,
        all_placements_tried=modes.all_placements,
    )
