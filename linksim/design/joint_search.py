"""Coordinate ascent over TX beams, RX beams and tap placements, on a quick estimate of the sum rate.

The estimate sends the covariance Q = c (n I + sum_j w_j R_j)^-1, where R_j is the Gram matrix of the SI into RX chain
j. A chain is either only kept under the SI limit (w_j = 1 / limit) or shielded down to the noise for the UL's sake.
The scale c makes Q feasible, so the estimate is a rate that can be reached. Powers are in units of the noise, for a
DL power of 1.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Flags, Integers, Real
from linksim.compiled import kernel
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


@kernel
def _estimate(
    downlink: Complex,
    uplink: Complex,
    si: SiByBeam,
    levels: Real,
    rx: Integers,
    tx: Integers,
    tapped: Flags,
    shielded: Flags,
    work: Complex,
) -> float:
    """Two to the power of the sum rate. The rows of `mixed` are the DL, the SI and the identity, times Q^(1/2)."""
    power, limit, linear_share, delayed_share, error_share = levels[0], levels[1], levels[2], levels[3], levels[4]
    listeners, rx_chains, tx_chains = len(downlink), rx.size, tx.size
    mixed, matrix, other, delayed, residual = work[0], work[1], work[2], work[3], work[4]
    rows, amplitude = listeners + rx_chains + tx_chains, np.sqrt(power)
    for column in range(tx_chains):
        for row in range(listeners):
            mixed[row, column] = downlink[row, column, tx[column]]
        for row in range(rx_chains):
            at = (row, rx[row], column, tx[column])
            residual[row, column] = amplitude * (si.tapped[at] if tapped[row, column] else si.untapped[at])
            mixed[listeners + row, column] = residual[row, column]
            delayed[row, column] = power * si.delayed_power[at]
        for row in range(tx_chains):
            mixed[listeners + rx_chains + row, column] = 1.0 if row == column else 0.0
            matrix[row, column] = tx_chains if row == column else 0.0
    for chain in range(rx_chains):
        weight = max(1 / limit, linear_share * shielded[chain])
        for row in range(tx_chains):
            matrix[row, row] += delayed[chain, row].real * tx_chains / limit
            for column in range(row + 1):
                matrix[row, column] += weight * residual[chain, row].conjugate() * residual[chain, column]
    _factor(matrix, tx_chains)
    sent, worst_load = 0.0, 0.0
    for row in range(rows - 1, -1, -1):
        energy = 0.0
        for column in range(tx_chains):
            value = mixed[row, column]
            for inner in range(column):
                value -= mixed[row, inner] * matrix[column, inner].conjugate()
            value *= matrix[column, column].real
            mixed[row, column] = value
            energy += value.real**2 + value.imag**2
        if row >= listeners + rx_chains:
            delayed[rx_chains, row - listeners - rx_chains] = energy  # this TX chain's power
            sent += energy
        elif row >= listeners:
            for column in range(tx_chains):
                energy += delayed[row - listeners, column].real * delayed[rx_chains, column].real
            worst_load = max(worst_load, energy)
    scale = min(1 / sent, limit / (worst_load + 1e-300))
    for row in range(listeners):
        for column in range(row + 1):
            value = 0j
            for inner in range(tx_chains):
                value += mixed[row, inner] * mixed[column, inner].conjugate()
            matrix[row, column] = scale * value + (row == column)
    growth = _factor(matrix, listeners)
    for row in range(rx_chains):
        for column in range(row + 1):
            value = 0j
            for inner in range(tx_chains):
                value += linear_share * mixed[listeners + row, inner] * mixed[listeners + column, inner].conjugate()
                loose = error_share * residual[row, inner] * residual[column, inner].conjugate()
                value += delayed[rx_chains, inner].real * (
                    loose + (row == column) * delayed_share * delayed[row, inner].real
                )
            matrix[row, column] = other[row, column] = scale * value + (row == column)
            for inner in range(uplink.shape[2]):
                other[row, column] += uplink[row, rx[row], inner] * uplink[column, rx[column], inner].conjugate()
    return growth * _factor(other, rx_chains) / _factor(matrix, rx_chains)


@kernel
def _ascend(
    downlink: Complex,
    uplink: Complex,
    si: SiByBeam,
    levels: Real,
    rx: Integers,
    tx: Integers,
    masks: Flags,
    placement: int,
    shielded: Flags,
    work: Complex,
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


def search_beams(problem: DesignProblem, si: SiByBeam, limit_mw: float, survival: SiSurvival) -> list[Candidate]:
    """Local optima from several starts, best first."""
    channels = problem.channels
    starts = [best_beam_indices(problem), paper_beams(channels)[:2]]
    _, uplink_matrix, si_matrix = channels.select(*starts[0])
    ul_precoder = uplink_precoder(problem, uplink_matrix)
    downlink = whiten_downlink(problem, channels.dl_by_beam.reshape(len(channels.dl_by_beam), -1), ul_precoder)
    downlink = np.ascontiguousarray(downlink.reshape(channels.dl_by_beam.shape) * np.sqrt(problem.dl_power_mw))
    uplink = channels.ul_by_beam * np.sqrt(problem.ul_power_mw / problem.noise_mw / channels.ul_by_beam.shape[2])
    levels = np.array([problem.dl_power_mw / problem.noise_mw, limit_mw / problem.noise_mw, *survival])
    rx_chains, tx_chains = si_matrix.shape
    placements, _ = candidate_placements(si_matrix, min(problem.canceller.taps, si_matrix.size))
    flat_masks = np.zeros((len(placements), si_matrix.size), bool)
    flat_masks[np.arange(len(placements))[:, None], placements] = True
    masks = flat_masks.reshape(-1, rx_chains, tx_chains)
    size = len(downlink) + rx_chains + tx_chains
    work = np.zeros((5, size, size), complex)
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
