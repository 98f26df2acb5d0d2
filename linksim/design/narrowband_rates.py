"""The paper's narrowband formulas for the rates. Leading axes hold candidates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import inlined, kernel
from linksim.design.precoders.water_filling import whiten_downlink
from linksim.design.problem import Design, DesignProblem


@inlined
def _overlap(first: Complex, second: Complex) -> complex:
    total = 0j
    for row in range(first.size):
        total += first[row].conjugate() * second[row]
    return total


@kernel
def _fill_rates(arrivals: Complex, unwanted: int, noise_mw: float, rates: Real) -> None:
    """Gram-Schmidt on each matrix over sqrt(noise) I, whose first `unwanted` columns are interference.

    What it leaves of a column is that stream's signal and noise, once all earlier ones are known. Unlike a covariance,
    this keeps weak noise beside strong SI.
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
    """log2 det(I + S^H Q^-1 S) in bit/s/Hz, where Q is the covariance of the noise and of all `interference`.

    It is the rate behind an MMSE combiner, which loses nothing against all the RX chains.
    """
    arrivals = np.concatenate([*interference, signal], axis=-1) if interference else signal
    rates = np.zeros(signal.shape[:-2])
    stack = np.ascontiguousarray(arrivals, complex).reshape(-1, *arrivals.shape[-2:])
    _fill_rates(stack, arrivals.shape[-1] - signal.shape[-1], float(noise_mw), rates.reshape(-1))
    return rates


class Rates(NamedTuple):
    """The DL's rate and the UL's, in bit/s/Hz."""

    dl: float
    ul: float

    @property
    def total(self) -> float:
        """The sum rate."""
        return self.dl + self.ul


def chain_matrices(problem: DesignProblem, design: Design) -> tuple[Complex, Complex, Complex]:
    """The DL, the UL and the SI that the taps leave, between chains and at the carrier."""
    downlink, uplink, si = (
        paths.at_carrier for paths in problem.channels.effective_channels(design.rx_beams, design.tx_beams)
    )
    return downlink, uplink, si + design.taps.matrix(*si.shape)


def worst_si_mw(problem: DesignProblem, design: Design) -> float:
    """The narrowband SI into the worst RX chain, which constraint C3 limits."""
    return float(np.sum(np.abs(chain_matrices(problem, design)[2] @ design.dl_precoder) ** 2, axis=1).max())


def formula_rates(problem: DesignProblem, design: Design) -> Rates:
    """The paper's R_DL and R_UL. In half duplex each direction has half the time and no interference."""
    downlink, uplink, residual = chain_matrices(problem, design)
    dl_signal = downlink @ design.dl_precoder
    ul_signal = uplink @ design.ul_precoder
    if design.half_duplex:
        whitened = dl_signal / np.sqrt(problem.dl_noise_mw), ul_signal / np.sqrt(problem.noise_mw)
        return Rates(*(float(log_det_rate(signal)) / 2 for signal in whitened))
    return Rates(
        float(log_det_rate(whiten_downlink(problem, dl_signal, design.ul_precoder))),
        float(log_det_rate(ul_signal, [residual @ design.dl_precoder], problem.noise_mw)),
    )


def formula_rates_of(
    problem: DesignProblem, design: Design, dl_precoders: Complex, ul_precoders: Complex
) -> tuple[Real, Real]:
    """The same two rates in full duplex behind a design's beams and taps, for each of these pairs of precoders."""
    downlink, uplink, residual = chain_matrices(problem, design)
    inter_node = problem.channels.inter_node
    at_far_end = [] if inter_node is None else [inter_node.at_carrier @ ul_precoders]
    return (
        log_det_rate(downlink @ dl_precoders, at_far_end, problem.dl_noise_mw),
        log_det_rate(uplink @ ul_precoders, [residual @ dl_precoders], problem.noise_mw),
    )
