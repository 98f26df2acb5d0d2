"""Eigenmode precoding with water-filling. Leading axes hold candidates."""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.design.problem import DesignProblem
from linksim.dsp.matrices import hermitian


@kernel
def _water_fill_rows(gains: Real, power: float, powers: Real) -> None:
    for mode_gains, floors in zip(gains, powers):
        strongest = max(mode_gains[0], 1e-150)
        total = power
        level = np.inf
        for mode in range(mode_gains.size):
            # Floors are measured from the lowest, so that a very weak channel still gets exactly `power`.
            floors[mode] = 1 / max(mode_gains[mode], 1e-30 * strongest) - 1 / strongest if mode else 0.0
            total += floors[mode]
            level = min(level, total / (mode + 1))
        for mode in range(mode_gains.size):
            floors[mode] = max(level - floors[mode], 0.0)


def water_fill(gains: Real, power: float) -> Real:
    """The powers that maximise sum log(1 + g p), for gains g that fall along the last axis.

    They are p = max(level - 1 / g, 0), at the water level that spends all of the `power` (Telatar, 1999).
    """
    rows = np.ascontiguousarray(gains, float).reshape(-1, gains.shape[-1])
    powers = np.empty(rows.shape)
    _water_fill_rows(rows, float(power), powers)
    return powers.reshape(gains.shape)


def eigenmodes(channel: Complex, streams: int) -> tuple[Real, Complex]:
    """Power gains of the strongest `streams` modes, and their directions as columns."""
    _, values, right = np.linalg.svd(channel, full_matrices=False)
    return values[..., :streams] ** 2, hermitian(right[..., :streams, :])


def optimum_precoder(problem: DesignProblem, whitened_channel: Complex, power_mw: float, streams: int) -> Complex:
    """SVD with water-filling, for a channel whose noise is white and of unit power."""
    cached = problem.channels.cached
    key = (whitened_channel.shape, whitened_channel.tobytes(), streams)

    def filled() -> Complex:
        gains, directions = cached(("modes", key), lambda: eigenmodes(whitened_channel, streams))
        return precoder_of(directions, water_fill(gains, power_mw))

    return cached(("precoder", key, power_mw), filled).copy()


def _active(powers: list[float]) -> list[int]:
    """The streams that carry power, and the first."""
    min_power = 1e-15 * max(powers)
    return [stream for stream, power in enumerate(powers) if power > min_power or not stream]


def active_streams(precoder: Complex) -> Complex:
    """A precoder without the columns that carry no power. The first always stays."""
    return np.ascontiguousarray(precoder.take(_active(np.vecdot(precoder.T, precoder.T).real.tolist()), 1), complex)


def with_idle_streams(matrix: Complex, streams: int) -> Complex:
    """A precoder or a signal with columns of zeros up to `streams`, so that candidates can be stacked."""
    return np.hstack([matrix, np.zeros((len(matrix), streams - matrix.shape[1]), complex)])


def precoder_of(directions: Complex, powers: Real) -> Complex:
    """The active streams along columns of unit norm."""
    return (directions * np.sqrt(powers)).take(_active(powers.tolist()), 1)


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
    """A DL channel or signal, whitened against node q's noise and inter-node interference.

    It has node q's antennas on its second-last axis.
    """
    if problem.channels.inter_node is None:
        return downlink / np.sqrt(problem.dl_noise_mw)
    return whiten(downlink, problem.channels.inter_node.at_carrier @ ul_precoder, problem.dl_noise_mw)
