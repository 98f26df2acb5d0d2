"""Designs with no self-interference to mind: half duplex, and one-way links."""

import numpy as np

from linksim.arrays import Complex, Integers
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.compiled import kernel
from linksim.design.beams.free_beams import free_beams
from linksim.design.precoders.water_filling import optimum_precoder, uplink_precoder
from linksim.design.problem import Design, DesignProblem
from linksim.dsp.matrices import whitener


@kernel
def _best_addition(candidates: Complex, picked: Complex, snr: float) -> tuple[int, float]:
    """The row c of `candidates` with the largest c^H (I + snr P P^H)^-1 c, and that value. P holds `picked`."""
    size = picked.shape[1]
    covariance = np.zeros((size, size), np.complex128)
    for row in range(size):
        covariance[row, row] = 1
        for column in range(size):
            for other in picked:
                covariance[row, column] += snr * other[row] * other[column].conjugate()
    white = whitener(covariance)
    best = 0
    best_gain = -1.0
    for beam in range(len(candidates)):
        gain = 0.0
        for row in range(size):
            value = 0j
            for column in range(row + 1):
                value += white[row, column] * candidates[beam, column]
            gain += value.real**2 + value.imag**2
        if gain > best_gain:
            best = beam
            best_gain = gain
    return best, best_gain


@kernel
def _beams_for_rate(columns: Complex, snr_per_stream: float) -> Integers:
    """Coordinate ascent on log det(I + snr H H^H), where `columns[chain, beam]` are the candidates for H's columns."""
    chains, _, size = columns.shape
    chosen = np.zeros(chains, np.int64)
    picked = np.zeros((chains, size), np.complex128)
    strongest = 1e-200
    for chain in range(chains):
        chosen[chain], power = _best_addition(columns[chain], picked, 0.0)
        strongest = max(strongest, power)
    # Above this the identity would be lost in rounding, and the choice no longer changes.
    snr_per_stream = min(snr_per_stream, 1e12 / strongest)
    if min(size, chains) == 1:
        return chosen
    unchanged = 0
    for step in range(10 * chains):
        chain = step % chains
        for other, row in np.ndindex(picked.shape):
            picked[other, row] = 0 if other == chain else columns[other, chosen[other], row]
        best = _best_addition(columns[chain], picked, snr_per_stream)[0]
        unchanged = unchanged + 1 if best == chosen[chain] else 1
        chosen[chain] = best
        if unchanged == chains:
            break
    return chosen


def best_beam_indices(problem: DesignProblem) -> tuple[Integers, Integers]:
    """The RX and the TX beams that maximise their own link's log det rate, with equal powers and no SI."""
    channels = problem.channels
    uplink, downlink = channels.cached(
        "columns",
        lambda: [
            np.ascontiguousarray(by_beam) for by_beam in (channels.ul_by_beam, channels.dl_by_beam.transpose(1, 2, 0))
        ],
    )
    return (
        _beams_for_rate(uplink, problem.ul_power_mw / problem.noise_mw / problem.ul_streams),
        _beams_for_rate(downlink, problem.dl_power_mw / problem.dl_noise_mw / problem.dl_streams),
    )


def half_duplex_design(problem: DesignProblem, rx_beams: Complex, tx_beams: Complex) -> Design:
    """Eigenmode water-filling on all streams (Telatar, 1999), behind the given beams and with no taps."""
    downlink, uplink = (paths.at_carrier for paths in problem.channels.effective_links(rx_beams, tx_beams))
    dl_precoder = optimum_precoder(
        problem, downlink / problem.dl_noise_mw**0.5, problem.dl_power_mw, problem.dl_streams
    )
    ul_precoder = uplink_precoder(problem, uplink)
    return Design(tx_beams, rx_beams, CancellerTaps.none(), dl_precoder, ul_precoder, half_duplex=True)


def best_half_duplex_design(problem: DesignProblem) -> Design:
    """Half duplex with each direction's own best beams, and water-filling."""
    rx_indices, tx_indices = best_beam_indices(problem)
    beams = problem.channels.rx_codebook[rx_indices], problem.channels.tx_codebook[tx_indices]
    if not problem.free_beams:
        return half_duplex_design(problem, *beams)
    powers_mw = problem.dl_power_mw, problem.ul_power_mw, problem.noise_mw, problem.dl_noise_mw
    key = ("free beams", powers_mw, problem.hardware.band)
    return half_duplex_design(problem, *problem.channels.cached(key, lambda: free_beams(problem, beams, None)))
