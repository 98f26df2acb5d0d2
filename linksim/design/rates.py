"""The paper's narrowband formulas, and water-filling. Leading axes hold candidates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.design.problem import Design, DesignProblem
from linksim.dsp.power import hermitian


@kernel
def _fill_with_water(gains: Real, power: float, powers: Real) -> None:
    for own, floors in zip(gains, powers):
        strongest, total, level = max(own[0], 1e-150), power, np.inf
        for mode in range(own.size):
            # Floors are measured from the lowest, so that a very weak channel still gets exactly `power`.
            floors[mode] = 1 / max(own[mode], 1e-30 * strongest) - 1 / strongest if mode else 0.0
            total += floors[mode]
            level = min(level, total / (mode + 1))
        for mode in range(own.size):
            floors[mode] = max(level - floors[mode], 0.0)


def water_fill(gains: Real, power: float) -> Real:
    """Powers that maximise sum log(1 + gain x power), for gains that fall along the last axis."""
    rows = np.ascontiguousarray(gains, float).reshape(-1, gains.shape[-1])
    _fill_with_water(rows, float(power), powers := np.empty(rows.shape))
    return powers.reshape(gains.shape)


def eigenmodes(channel: Complex, streams: int) -> tuple[Real, Complex]:
    """Power gains of the strongest `streams` modes, and their directions as columns."""
    _, values, right = np.linalg.svd(channel, full_matrices=False)
    return values[..., :streams] ** 2, hermitian(right[..., :streams, :])


def optimum_precoder(problem: DesignProblem, whitened_channel: Complex, power_mw: float, streams: int) -> Complex:
    """SVD with water-filling, for a channel whose noise is white and of unit power."""
    remember, key = problem.channels.remember, (whitened_channel.shape, whitened_channel.tobytes(), streams)

    def filled() -> Complex:
        gains, directions = remember(("modes", key), lambda: eigenmodes(whitened_channel, streams))
        return precoder_of(directions, water_fill(gains, power_mw))

    return remember(("precoder", key, power_mw), filled).copy()


def _active(powers: list[float]) -> list[int]:
    """The streams that carry power, and the first."""
    least = 1e-15 * max(powers)
    return [stream for stream, power in enumerate(powers) if power > least or not stream]


def active_streams(precoder: Complex) -> Complex:
    return np.ascontiguousarray(precoder.take(_active(np.vecdot(precoder.T, precoder.T).real.tolist()), 1), complex)


def precoder_of(directions: Complex, powers: Real) -> Complex:
    """The active streams along columns of unit norm."""
    return (directions * np.sqrt(powers)).take(_active(powers.tolist()), 1)


@kernel
def _fill_rates(arrivals: Complex, unwanted: int, noise_mw: float, rates: Real) -> None:
    """Gram-Schmidt on each matrix over sqrt(noise) I. What it leaves of a column is that stream's signal and noise,
    once all earlier ones are known. Unlike a covariance, this keeps weak noise beside strong SI.
    """
    chains, streams = arrivals.shape[1:]
    columns, energies = np.empty((streams, chains + streams), np.complex128), np.empty(streams)
    for candidate in range(rates.size):
        for stream in range(streams):
            own = columns[stream]
            for row in range(own.size):
                own[row] = (
                    arrivals[candidate, row, stream] if row < chains else (row == chains + stream) * noise_mw**0.5
                )
            for earlier in range(stream + 1):
                overlap = 0j
                for row in range(own.size):
                    overlap += columns[earlier, row].conjugate() * own[row]
                for row in range(own.size * (earlier < stream)):
                    own[row] -= overlap * (1 / energies[earlier]) * columns[earlier, row]
            energies[stream] = overlap.real
            rates[candidate] += np.log2(energies[stream] / noise_mw) * (stream >= unwanted)


def log_det_rate(signal: Complex, interference: Sequence[Complex] = (), noise_mw: float = 1.0) -> Real:
    """log2 det(I + S^H Q^-1 S) in bit/s/Hz, where Q is the covariance of the noise and of all `interference`.

    It is the rate behind an MMSE combiner, which loses nothing against all the RX chains.
    """
    arrivals = np.concatenate([*interference, signal], axis=-1) if interference else signal
    rates, stack = (
        np.zeros(signal.shape[:-2]),
        np.ascontiguousarray(arrivals, complex).reshape(-1, *arrivals.shape[-2:]),
    )
    _fill_rates(stack, arrivals.shape[-1] - signal.shape[-1], float(noise_mw), rates.reshape(-1))
    return rates


def whiten(signal: Complex, interference: Complex, noise_mw: float) -> Complex:
    """Q^(-1/2) signal, for Q = interference interference^H + noise. An SVD keeps weak noise beside strong SI."""
    left, values, _ = np.linalg.svd(interference)
    powers = np.zeros(left.shape[:-1])
    powers[..., : values.shape[-1]] = values**2
    return hermitian(left) @ signal / np.sqrt(powers + noise_mw)[..., None]


def uplink_precoder(problem: DesignProblem, uplink: Complex) -> Complex:
    """Eigenmode water-filling on the UL matrix between node m's antennas and the RX chains."""
    return optimum_precoder(problem, uplink / problem.noise_mw**0.5, problem.ul_power_mw, problem.ul_streams)


def whiten_downlink(problem: DesignProblem, downlink: Complex, ul_precoder: Complex) -> Complex:
    """Anything with node q's antennas on its second-last axis, against q's noise and inter-node interference."""
    if problem.channels.inter_node is None:
        return downlink / np.sqrt(problem.dl_noise_mw)
    return whiten(downlink, problem.channels.inter_node.at_carrier @ ul_precoder, problem.dl_noise_mw)


class Rates(NamedTuple):
    dl: float
    ul: float

    @property
    def total(self) -> float:
        return self.dl + self.ul


def chain_matrices(problem: DesignProblem, design: Design) -> tuple[Complex, Complex, Complex]:
    """The DL, the UL and the SI that the taps leave, between chains and at the carrier."""
    downlink, uplink, si = (paths.at_carrier for paths in problem.channels.folded(design.rx_beams, design.tx_beams))
    return downlink, uplink, si + design.taps.matrix(*si.shape)


def worst_si_mw(problem: DesignProblem, design: Design) -> float:
    """The narrowband SI into the worst RX chain, which constraint C3 limits."""
    return float(np.sum(np.abs(chain_matrices(problem, design)[2] @ design.dl_precoder) ** 2, axis=1).max())


def formula_rates(problem: DesignProblem, design: Design) -> Rates:
    """The paper's R_DL and R_UL. In half duplex each direction has half the time and no interference."""
    downlink, uplink, residual = chain_matrices(problem, design)
    dl_signal, ul_signal = downlink @ design.dl_precoder, uplink @ design.ul_precoder
    if design.half_duplex:
        whitened = dl_signal / np.sqrt(problem.dl_noise_mw), ul_signal / np.sqrt(problem.noise_mw)
        return Rates(*(float(log_det_rate(signal)) / 2 for signal in whitened))
    return Rates(
        float(log_det_rate(whiten_downlink(problem, dl_signal, design.ul_precoder))),
        float(log_det_rate(ul_signal, [residual @ design.dl_precoder], problem.noise_mw)),
    )
