"""The paper's narrowband formulas, and water-filling. Leading axes hold candidates."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.design.problem import Design, DesignProblem
from linksim.dsp.power import hermitian


def water_fill(gains: Real, power: float) -> Real:
    """Powers that maximise sum log(1 + gain x power), for gains that fall along the last axis."""
    strongest = np.maximum(gains[..., :1], 1e-150)
    # Floors are measured from the lowest, so that a very weak channel still gets exactly `power`.
    floors = 1 / np.maximum(gains, 1e-30 * strongest) - 1 / strongest
    floors[..., 0] = 0
    levels = (power + np.cumsum(floors, axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0)


def eigenmodes(channel: Complex, streams: int) -> tuple[Real, Complex]:
    """Power gains of the strongest `streams` modes, and their directions as columns."""
    _, values, right = np.linalg.svd(channel, full_matrices=False)
    return values[..., :streams] ** 2, hermitian(right[..., :streams, :])


def optimum_precoder(whitened_channel: Complex, power_mw: float, streams: int) -> Complex:
    """SVD with water-filling, for a channel whose noise is white and of unit power."""
    gains, directions = eigenmodes(whitened_channel, streams)
    return directions * np.sqrt(water_fill(gains, power_mw))[..., None, :]


def active_streams(precoder: Complex) -> Complex:
    """Drop the columns that carry no power, but keep one."""
    powers = np.sum(np.abs(precoder) ** 2, axis=0)
    return np.ascontiguousarray(precoder[:, (powers > 1e-15 * powers.max()) | (np.arange(len(powers)) == 0)], complex)


def log_det_rate(whitened_signal: Complex) -> Real:
    """log2 det(I + A^H A), in bit/s/Hz."""
    gram = hermitian(whitened_signal) @ whitened_signal
    return np.linalg.slogdet(np.eye(gram.shape[-1]) + gram)[1] / np.log(2)


def rate_under_interference(signal: Complex, interference: Complex, noise_mw: float) -> Real:
    """The rate behind an MMSE combiner, which loses nothing against all the RX chains."""
    return log_det_rate(whiten(signal, interference, noise_mw))


def whiten(signal: Complex, interference: Complex, noise_mw: float) -> Complex:
    """Q^(-1/2) signal, for Q = interference interference^H + noise. An SVD keeps weak noise beside strong SI."""
    left, values, _ = np.linalg.svd(interference)
    powers = np.zeros(left.shape[:-1])
    powers[..., : values.shape[-1]] = values**2
    return hermitian(left) @ signal / np.sqrt(powers + noise_mw)[..., None]


def uplink_precoder(problem: DesignProblem, uplink: Complex) -> Complex:
    """Eigenmode water-filling on the UL matrix between node m's antennas and the RX chains."""
    return active_streams(optimum_precoder(uplink / np.sqrt(problem.noise_mw), problem.ul_power_mw, problem.ul_streams))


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
    return downlink, uplink, si + design.taps.path_gains(*si.shape).sum(axis=0)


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
        float(rate_under_interference(ul_signal, residual @ design.dl_precoder, problem.noise_mw)),
    )
