"""The checks on a design that a user's function returns."""

import numpy as np

from linksim.arrays import Complex
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.design.problem import Design, DesignMethod, DesignProblem
from linksim.errors import InputError


def _check_beams(name: str, beams: Complex, shape: tuple[int, int]) -> None:
    if np.shape(beams) != shape or not np.allclose(np.linalg.norm(beams, axis=1), 1):
        raise InputError(f"the design's {name} must be shaped {shape} with rows of unit norm; got {np.shape(beams)}")


def _check_precoder(name: str, precoder: Complex, rows: int, streams: int, power_mw: float) -> None:
    if np.ndim(precoder) != 2 or len(precoder) != rows or not 1 <= precoder.shape[1] <= streams:
        raise InputError(f"the design's {name} must be shaped ({rows}, 1 to {streams}); got {np.shape(precoder)}")
    sent_mw = np.sum(np.abs(precoder) ** 2)
    if not sent_mw <= power_mw * (1 + 1e-9):
        raise InputError(f"the design's {name} sends {sent_mw:g} mW; the limit is {power_mw:g} mW")


def _check_taps(taps: CancellerTaps, problem: DesignProblem) -> None:
    channels = problem.channels
    routed = np.isin(taps.rx_chains, range(channels.rx_chains)) & np.isin(taps.tx_chains, range(channels.tx_chains))
    if len(taps.weights) > problem.canceller.taps or not routed.all() or not np.isfinite(taps.weights).all():
        raise InputError("the design's taps are too many, not finite, or routed to a chain that does not exist")


def _check_design(design: Design, problem: DesignProblem) -> None:
    if not isinstance(design, Design):
        raise InputError(f"the design function returned {type(design).__name__}, not a linksim.Design")
    channels = problem.channels
    _check_beams("tx_beams", design.tx_beams, (channels.tx_chains, channels.tx_codebook.shape[1]))
    _check_beams("rx_beams", design.rx_beams, (channels.rx_chains, channels.rx_codebook.shape[1]))
    if problem.hardware.outgoing.sender.transmit.pa.per_antenna and np.ptp(np.abs(design.tx_beams)) > 1e-6:
        raise InputError("with pa.per_antenna every PA must be driven alike, so tx_beams may differ only in phase")
    ul_antennas = channels.uplink.gains.shape[2]
    _check_precoder("dl_precoder", design.dl_precoder, channels.tx_chains, problem.dl_streams, problem.dl_power_mw)
    _check_precoder("ul_precoder", design.ul_precoder, ul_antennas, problem.ul_streams, problem.ul_power_mw)
    _check_taps(design.taps, problem)


def checked(method: DesignMethod) -> DesignMethod:
    """A user's design function, made to refuse any design that the radio could not carry out."""

    def checked_method(problem: DesignProblem) -> Design:
        design = method(problem)
        _check_design(design, problem)
        return design

    return checked_method
