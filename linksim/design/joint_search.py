"""Coordinate ascent over TX beams, RX beams and tap placements, on a quick estimate of the sum rate.

The estimate sends the covariance Q = c (n I + sum_j w_j R_j)^-1, where R_j is the Gram matrix of the SI into RX chain
j. A chain is either only kept under the SI limit (w_j = 1 / limit) or shielded down to the noise for the UL's sake.
The scale c makes Q feasible, so the estimate is a rate that can be reached. Powers are in units of the noise, for a
DL power of 1.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Flags, Integers, Real
from linksim.compiled import inlined, kernel
from linksim.design.half_duplex import best_beam_indices
from linksim.design.link_model import SiSurvival
from linksim.design.paper import paper_beams
from linksim.design.placements import candidate_placements
from linksim.design.problem import DesignProblem
from linksim.design.rates import uplink_precoder, whiten_downlink
from linksim.rf.analog_canceller import round_weights

_PASSES = 6


class SiByBeam(NamedTuple):
    """The SI of each (RX chain, RX beam, TX chain, TX beam)."""

    untapped: Complex
    tapped: Complex
    delayed_power: Real
    """What arrives at other delays, so that neither one tap nor the precoder can null it."""


def si_by_beam(problem: DesignProblem, coherent: Complex, delayed_power: Real) -> SiByBeam:
    weights = round_weights(-coherent, problem.canceller, problem.canceller.delays_ns[0] * 1e-9, problem.carrier_hz)
    return SiByBeam(coherent, coherent + weights, delayed_power)


class Candidate(NamedTuple):
    rate: float
    rx_indices: Integers
    tx_indices: Integers
    placement: Integers
    shielded: Flags


@kernel
def _factor(matrix: Complex, size: int) -> float:
    """Cholesky factor, in place in the lower triangle, with 1 / L[i, i] on the diagonal. Returns the determinant."""
    determinant = 1.0
    for column in range(size):
        pivot = matrix[column, column].real
        for inner in range(column):
            pivot -= matrix[column, inner].real ** 2 + matrix[column, inner].imag ** 2
        pivot = max(pivot, 1.0)  # every matrix here is the identity or more, whatever rounding says
        determinant *= pivot
        inverse = 1 / np.sqrt(pivot)
        matrix[column, column] = inverse
        for row in range(column + 1, size):
            value = matrix[row, column]
            for inner in range(column):
                value -= matrix[row, inner] * matrix[column, inner].conjugate()
            matrix[row, column] = value * inverse
    return determinant


class _Levels(NamedTuple):
    """The DL's power and the SI limit, in units of the noise, and the shares of `SiSurvival`."""

    power: float
    limit: float
    linear_share: float
    delayed_share: float
    error_share: float
    untapped_error_share: float


class _Work(NamedTuple):
    """Room for one estimate, so that the search allocates nothing. F is the square root of the covariance Q."""

    si: Complex
    """The SI that the taps leave, between RX and TX chains."""
    delayed_si_power: Real
    aversion: Complex
    """n I + sum_j w_j R_j, and then its Cholesky factor."""
    dl_through_f: Complex
    si_through_f: Complex
    f: Complex
    chain_powers: Real
    noise: Complex
    noise_and_signal: Complex


@inlined
def _solve_rows(rows: Complex, factor: Complex) -> None:
    """rows <- rows L^-H, for the L that `_factor` leaves."""
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            value = rows[row, column]
            for inner in range(column):
                value -= rows[row, inner] * factor[column, inner].conjugate()
            rows[row, column] = value * factor[column, column].real


@inlined
def _row_product(rows: Complex, first: int, second: int) -> complex:
    total = 0j
    for column in range(rows.shape[1]):
        total += rows[first, column] * rows[second, column].conjugate()
    return total


@kernel
def _estimate(
    downlink: Complex,
    uplink: Complex,
    by_beam: SiByBeam,
    levels: _Levels,
    rx: Integers,
    tx: Integers,
    tapped: Flags,
    shielded: Flags,
    work: _Work,
) -> float:
    """Two to the power of the sum rate, for the beams `rx` and `tx` and the taps on the pairs that are `tapped`."""
    si, delayed_si_power, aversion, dl_through_f, si_through_f, f, chain_powers, noise, noise_and_signal = work
    listeners, rx_chains, tx_chains, amplitude = len(downlink), rx.size, tx.size, np.sqrt(levels.power)
    for column in range(tx_chains):
        for row in range(listeners):
            dl_through_f[row, column] = downlink[row, column, tx[column]]
        for row in range(rx_chains):
            at = (row, rx[row], column, tx[column])
            si[row, column] = amplitude * (by_beam.tapped[at] if tapped[row, column] else by_beam.untapped[at])
            si_through_f[row, column] = si[row, column]
            delayed_si_power[row, column] = levels.power * by_beam.delayed_power[at]
        for row in range(tx_chains):
            f[row, column] = 1.0 if row == column else 0.0
            aversion[row, column] = tx_chains if row == column else 0.0
    for chain in range(rx_chains):
        weight = max(1 / levels.limit, levels.linear_share * shielded[chain])
        for row in range(tx_chains):
            aversion[row, row] += delayed_si_power[chain, row] * tx_chains / levels.limit
            for column in range(row + 1):
                aversion[row, column] += weight * si[chain, row].conjugate() * si[chain, column]
    _factor(aversion, tx_chains)
    _solve_rows(f, aversion)
    _solve_rows(si_through_f, aversion)
    _solve_rows(dl_through_f, aversion)

    # The scale c: all of the power, unless that would pass the SI limit in some RX chain.
    sent_power = worst_si_power = 0.0
    for chain in range(tx_chains):
        chain_powers[chain] = _row_product(f, chain, chain).real
        sent_power += chain_powers[chain]
    for chain in range(rx_chains):
        si_power = _row_product(si_through_f, chain, chain).real
        for column in range(tx_chains):
            si_power += delayed_si_power[chain, column] * chain_powers[column]
        worst_si_power = max(worst_si_power, si_power)
    scale = min(1 / sent_power, levels.limit / (worst_si_power + 1e-300))

    for row in range(listeners):
        for column in range(row + 1):
            noise_and_signal[row, column] = scale * _row_product(dl_through_f, row, column) + (row == column)
    dl_growth = _factor(noise_and_signal, listeners)

    for row in range(rx_chains):
        for column in range(row + 1):
            surviving = levels.linear_share * _row_product(si_through_f, row, column)
            for chain in range(tx_chains):
                of_errors = levels.error_share * si[row, chain] * si[column, chain].conjugate()
                if levels.untapped_error_share:
                    first, second = by_beam.untapped[row, rx[row], chain], by_beam.untapped[column, rx[column], chain]
                    of_errors += (
                        levels.untapped_error_share * levels.power * first[tx[chain]] * second[tx[chain]].conjugate()
                    )
                delayed = (row == column) * levels.delayed_share * delayed_si_power[row, chain]
                surviving += chain_powers[chain] * (of_errors + delayed)
            noise[row, column] = noise_and_signal[row, column] = scale * surviving + (row == column)
            for antenna in range(uplink.shape[2]):
                arriving = uplink[row, rx[row], antenna] * uplink[column, rx[column], antenna].conjugate()
                noise_and_signal[row, column] += arriving
    return dl_growth * _factor(noise_and_signal, rx_chains) / _factor(noise, rx_chains)


@kernel
def _ascend(
    downlink: Complex,
    uplink: Complex,
    si: SiByBeam,
    levels: _Levels,
    rx: Integers,
    tx: Integers,
    masks: Flags,
    placement: int,
    shielded: Flags,
    work: _Work,
) -> tuple[float, int]:
    """Improve `rx` and `tx` in place. Returns the estimate and the index of the placement."""
    best = 0.0
    for _ in range(_PASSES):
        before = best
        for coordinate in range(tx.size + rx.size):
            is_tx = coordinate < tx.size
            indices, chain = (tx, coordinate) if is_tx else (rx, coordinate - tx.size)
            kept = indices[chain]
            for beam in range(downlink.shape[2] if is_tx else uplink.shape[1]):
                indices[chain] = beam
                value = _estimate(downlink, uplink, si, levels, rx, tx, masks[placement], shielded, work)
                if value > best:
                    best, kept = value, beam
            indices[chain] = kept
        for trial in range(len(masks)):
            value = _estimate(downlink, uplink, si, levels, rx, tx, masks[trial], shielded, work)
            if value > best:
                best, placement = value, trial
        if best <= before:
            break
    return best, placement


def search_beams(
    problem: DesignProblem, si: SiByBeam, limit_mw: float, survival: SiSurvival, beam_noise_mw: Real | float = 0.0
) -> list[Candidate]:
    """Local optima from several starts, best first. `beam_noise_mw` adds to the floor of each (RX chain, beam, 1)."""
    channels = problem.channels
    starts = [best_beam_indices(problem), paper_beams(channels)[:2]]
    _, uplink_matrix, si_matrix = channels.select(*starts[0])
    ul_precoder = uplink_precoder(problem, uplink_matrix)
    downlink = whiten_downlink(problem, channels.dl_by_beam.reshape(len(channels.dl_by_beam), -1), ul_precoder)
    downlink = np.ascontiguousarray(downlink.reshape(channels.dl_by_beam.shape) * np.sqrt(problem.dl_power_mw))
    uplink = channels.ul_by_beam * np.sqrt(
        problem.ul_power_mw / (problem.noise_mw + beam_noise_mw) / channels.ul_by_beam.shape[2]
    )
    levels = _Levels(problem.dl_power_mw / problem.noise_mw, limit_mw / problem.noise_mw, *map(float, survival))
    rx_chains, tx_chains = si_matrix.shape
    placements, _ = candidate_placements(si_matrix, min(problem.canceller.taps, si_matrix.size))
    flat_masks = np.zeros((len(placements), si_matrix.size), bool)
    flat_masks[np.arange(len(placements))[:, None], placements] = True
    masks = flat_masks.reshape(-1, rx_chains, tx_chains)
    square = (max(len(downlink), rx_chains),) * 2
    work = _Work(
        si=np.zeros(si_matrix.shape, complex),
        delayed_si_power=np.zeros(si_matrix.shape),
        aversion=np.zeros((tx_chains, tx_chains), complex),
        dl_through_f=np.zeros((len(downlink), tx_chains), complex),
        si_through_f=np.zeros(si_matrix.shape, complex),
        f=np.zeros((tx_chains, tx_chains), complex),
        chain_powers=np.zeros(tx_chains),
        noise=np.zeros(square, complex),
        noise_and_signal=np.zeros(square, complex),
    )
    # Each start gives one RX chain as many taps as it can take, and shields no chain, that one, the others or all.
    trials = set()
    for chain, own in enumerate(np.eye(rx_chains, dtype=bool)):
        placement = int(np.argmax(masks[:, chain].sum(axis=1)))
        trials |= {(0, placement, tuple(shielded)) for shielded in (own, ~own, own | ~own, own & ~own)}
        trials.add((1, placement, tuple(own)))
    found = []
    for start, placement, shield in sorted(trials):
        (rx, tx), shielded = (indices.copy() for indices in starts[start]), np.array(shield)
        value, placement = _ascend(downlink, uplink, si, levels, rx, tx, masks, placement, shielded, work)
        found.append(Candidate(float(np.log2(max(value, 1.0))), rx, tx, placements[placement], shielded))
    return sorted(found, key=lambda candidate: -candidate.rate)
