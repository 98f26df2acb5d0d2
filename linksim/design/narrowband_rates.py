"""The narrowband rates of the paper (Alexandropoulos, Islam and Smida, 2020). Leading axes hold candidates."""

from collections.abc import Sequence

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import inlined, kernel
from linksim.design.problem import Design, DesignProblem


@inlined
def _overlap(first: Complex, second: Complex) -> complex:
    total = 0j
    for row in range(first.size):
        total += first[row].conjugate() * second[row]
    return total


@kernel
def _fill_rates(arrivals: Complex, unwanted: int, noise_mw: float, rates: Real) -> None:
    """Modified Gram-Schmidt on each matrix stacked over sqrt(noise) I. The first `unwanted` columns are interference.

    A column's residual energy over the noise is 1 + its SINR under MMSE-SIC (Tse and Viswanath, 2005, section 8.3).
    Unlike a covariance, this keeps weak noise beside strong SI.
    """
    chains, streams = arrivals.shape[1:]
    columns = np.empty((streams, chains + streams), np.complex128)
    energies = np.empty(streams)
    for candidate in range(rates.size):
        for stream in range(streams):
            column = columns[stream]
            column[:] = 0
            for row in range(chains):
                column[row] = arrivals[candidate, row, stream]
            column[chains + stream] = noise_mw**0.5
            for earlier in range(stream):
                projection = _overlap(columns[earlier], column) * (1 / energies[earlier])
                for row in range(column.size):
                    column[row] -= projection * columns[earlier, row]
            energies[stream] = _overlap(column, column).real
            if stream >= unwanted:
                rates[candidate] += np.log2(energies[stream] / noise_mw)


def log_det_rate(signal: Complex, interference: Sequence[Complex] = (), noise_mw: float = 1.0) -> Real:
    """The MIMO rate log2 det(I + S^H Q^-1 S) in bit/s/Hz (Telatar, 1999), for Q = noise I + the sum of J J^H.

    S is `signal`, and each J is one of `interference`. An MMSE combiner loses none of this rate.
    """
    arrivals = np.concatenate([*interference, signal], axis=-1) if interference else signal
    rates = np.zeros(signal.shape[:-2])
    stack = np.ascontiguousarray(arrivals, complex).reshape(-1, *arrivals.shape[-2:])
    _fill_rates(stack, arrivals.shape[-1] - signal.shape[-1], float(noise_mw), rates.reshape(-1))
    return rates


def _chain_matrices(problem: DesignProblem, design: Design) -> tuple[Complex, Complex, Complex]:
    """The effective DL, UL and residual SI U^H H V + C (the paper's equation 9), at the carrier."""
    downlink, uplink, si = (
        paths.at_carrier for paths in problem.channels.effective_channels(design.rx_beams, design.tx_beams)
    )
    return downlink, uplink, si + design.taps.matrix(*si.shape)


def worst_si_mw(problem: DesignProblem, design: Design) -> float:
    """The narrowband SI into the worst RX chain, which constraint C3 limits."""
    return float(np.sum(np.abs(_chain_matrices(problem, design)[2] @ design.dl_precoder) ** 2, axis=1).max())


def formula_rates(
    problem: DesignProblem, design: Design, dl_precoders: Complex, ul_precoders: Complex
) -> tuple[Real, Real]:
    """R_DL and R_UL (the paper's equations 5 to 8) behind a design's beams and taps, for each pair of precoders."""
    downlink, uplink, residual = _chain_matrices(problem, design)
    inter_node = problem.channels.inter_node
    at_far_end = [] if inter_node is None else [inter_node.at_carrier @ ul_precoders]
    return (
        log_det_rate(downlink @ dl_precoders, at_far_end, problem.dl_noise_mw),
        log_det_rate(uplink @ ul_precoders, [residual @ dl_precoders], problem.noise_mw),
    )
