"""A quick estimate of the sum rate of one choice of beams and taps, for the joint search.

The TX covariance is the regularised null-steering one, Q = c (n I + sum_j w_j R_j)^-1 (our model), where R_j is the
Gram matrix of the SI into RX chain j. A chain is either only kept under the SI limit (w_j = 1 / limit) or shielded down
to the noise for the UL's sake. The scale c makes Q feasible, so the rate is achievable. Powers are over the noise, for
a DL power of 1. The rates are those of `narrowband_rates`, fused with Q into one kernel as a search makes thousands.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Flags, Integers, Real
from linksim.compiled import inlined, kernel


class SiByBeam(NamedTuple):
    """The SI of each (RX chain, RX beam, TX chain, TX beam)."""

    untapped: Complex
    tapped: Complex
    delayed_power: Real
    """What arrives at other delays, so that neither one tap nor the precoder can null it."""


class SearchLevels(NamedTuple):
    """The DL's power and the SI limit, in units of the noise; the shares of `SiSurvival`; the rates' weights."""

    power: float
    limit: float
    linear_share: float
    delayed_share: float
    error_share: float
    untapped_error_share: float
    dl_weight: float = 1.0
    ul_weight: float = 1.0


class Workspace(NamedTuple):
    """The buffers of one estimate, so that the search allocates nothing. F is the square root of the covariance Q."""

    si: Complex
    """The residual SI behind the taps, between RX and TX chains."""
    delayed_si_power: Real
    penalty: Complex
    """n I + sum_j w_j R_j, and then its Cholesky factor."""
    dl_through_root: Complex
    si_through_root: Complex
    root: Complex
    chain_powers: Real
    noise: Complex
    noise_and_signal: Complex


def new_workspace(dl_antennas: int, rx_chains: int, tx_chains: int) -> Workspace:
    """Buffers for estimates on a radio of this size."""
    larger = max(dl_antennas, rx_chains)
    return Workspace(
        si=np.zeros((rx_chains, tx_chains), complex),
        delayed_si_power=np.zeros((rx_chains, tx_chains)),
        penalty=np.zeros((tx_chains, tx_chains), complex),
        dl_through_root=np.zeros((dl_antennas, tx_chains), complex),
        si_through_root=np.zeros((rx_chains, tx_chains), complex),
        root=np.zeros((tx_chains, tx_chains), complex),
        chain_powers=np.zeros(tx_chains),
        noise=np.zeros((larger, larger), complex),
        noise_and_signal=np.zeros((larger, larger), complex),
    )


@kernel
def _cholesky(matrix: Complex, size: int) -> float:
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


@inlined
def _solve_rows(rows: Complex, factor: Complex) -> None:
    """rows <- rows L^-H, for the L that `_cholesky` leaves."""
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


@inlined
def _load_candidate(
    downlink: Complex,
    by_beam: SiByBeam,
    levels: SearchLevels,
    rx: Integers,
    tx: Integers,
    tapped: Flags,
    work: Workspace,
) -> None:
    """Pick the DL and the SI of these beams and taps, and begin with F = I."""
    amplitude = np.sqrt(levels.power)
    for tx_chain in range(tx.size):
        for antenna in range(len(downlink)):
            work.dl_through_root[antenna, tx_chain] = downlink[antenna, tx_chain, tx[tx_chain]]
        for rx_chain in range(rx.size):
            beams = (rx_chain, rx[rx_chain], tx_chain, tx[tx_chain])
            si = amplitude * (by_beam.tapped[beams] if tapped[rx_chain, tx_chain] else by_beam.untapped[beams])
            work.si[rx_chain, tx_chain] = si
            work.si_through_root[rx_chain, tx_chain] = si
            work.delayed_si_power[rx_chain, tx_chain] = levels.power * by_beam.delayed_power[beams]
        for row in range(tx.size):
            work.root[row, tx_chain] = 1.0 if row == tx_chain else 0.0


@inlined
def _steer_from_si(levels: SearchLevels, shielded: Flags, work: Workspace) -> None:
    """Make F the square root of (n I + sum_j w_j R_j)^-1, and put the DL and the SI through it."""
    rx_chains, tx_chains = work.si.shape
    for row in range(tx_chains):
        for column in range(row):
            work.penalty[row, column] = 0.0
        work.penalty[row, row] = tx_chains
    for chain in range(rx_chains):
        weight = max(1 / levels.limit, levels.linear_share) if shielded[chain] else 1 / levels.limit
        for row in range(tx_chains):
            work.penalty[row, row] += work.delayed_si_power[chain, row] * tx_chains / levels.limit
            for column in range(row + 1):
                work.penalty[row, column] += weight * work.si[chain, row].conjugate() * work.si[chain, column]
    _cholesky(work.penalty, tx_chains)
    _solve_rows(work.root, work.penalty)
    _solve_rows(work.si_through_root, work.penalty)
    _solve_rows(work.dl_through_root, work.penalty)


@inlined
def _feasible_scale(levels: SearchLevels, work: Workspace) -> float:
    """The scale c: all of the power, unless that would pass the SI limit in some RX chain."""
    rx_chains, tx_chains = work.si.shape
    sent_power = 0.0
    worst_si_power = 0.0
    for chain in range(tx_chains):
        work.chain_powers[chain] = _row_product(work.root, chain, chain).real
        sent_power += work.chain_powers[chain]
    for chain in range(rx_chains):
        si_power = _row_product(work.si_through_root, chain, chain).real
        for column in range(tx_chains):
            si_power += work.delayed_si_power[chain, column] * work.chain_powers[column]
        worst_si_power = max(worst_si_power, si_power)
    return min(1 / sent_power, levels.limit / (worst_si_power + 1e-300))


@inlined
def _downlink_determinant(scale: float, work: Workspace) -> float:
    """det(I + H Q H^H), which is two to the power of the DL's rate."""
    antennas = len(work.dl_through_root)
    for row in range(antennas):
        for column in range(row + 1):
            work.noise_and_signal[row, column] = scale * _row_product(work.dl_through_root, row, column)
        work.noise_and_signal[row, row] += 1
    return _cholesky(work.noise_and_signal, antennas)


@inlined
def _fill_uplink_noise(
    untapped: Complex, levels: SearchLevels, rx: Integers, tx: Integers, scale: float, work: Workspace
) -> None:
    """The UL's noise N: the floor, and the shares of the SI and of the TX errors that survive the receiver."""
    for row in range(rx.size):
        for column in range(row + 1):
            surviving = levels.linear_share * _row_product(work.si_through_root, row, column)
            for chain in range(tx.size):
                per_power = levels.error_share * work.si[row, chain] * work.si[column, chain].conjugate()
                if levels.untapped_error_share:
                    into_row = untapped[row, rx[row], chain, tx[chain]]
                    into_column = untapped[column, rx[column], chain, tx[chain]]
                    per_power += levels.untapped_error_share * levels.power * into_row * into_column.conjugate()
                if row == column:
                    per_power += levels.delayed_share * work.delayed_si_power[row, chain]
                surviving += work.chain_powers[chain] * per_power
            work.noise[row, column] = scale * surviving
        work.noise[row, row] += 1


@inlined
def _uplink_determinants(uplink: Complex, rx: Integers, work: Workspace) -> tuple[float, float]:
    """det(N + G G^H) and det(N), whose ratio is two to the power of the UL's rate."""
    for row in range(rx.size):
        for column in range(row + 1):
            total = work.noise[row, column]
            for antenna in range(uplink.shape[2]):
                total += uplink[row, rx[row], antenna] * uplink[column, rx[column], antenna].conjugate()
            work.noise_and_signal[row, column] = total
    return _cholesky(work.noise_and_signal, rx.size), _cholesky(work.noise, rx.size)


@kernel
def estimate_sum_rate(
    downlink: Complex,
    uplink: Complex,
    by_beam: SiByBeam,
    levels: SearchLevels,
    rx: Integers,
    tx: Integers,
    tapped: Flags,
    shielded: Flags,
    work: Workspace,
) -> float:
    """Two to the power of the weighted sum rate, for the beams `rx` and `tx` and taps on the `tapped` pairs."""
    _load_candidate(downlink, by_beam, levels, rx, tx, tapped, work)
    _steer_from_si(levels, shielded, work)
    scale = _feasible_scale(levels, work)
    dl_determinant = _downlink_determinant(scale, work)
    _fill_uplink_noise(by_beam.untapped, levels, rx, tx, scale, work)
    with_signal, without_signal = _uplink_determinants(uplink, rx, work)
    if levels.dl_weight == levels.ul_weight:
        return dl_determinant * with_signal / without_signal
    return dl_determinant**levels.dl_weight * (with_signal / without_signal) ** levels.ul_weight
