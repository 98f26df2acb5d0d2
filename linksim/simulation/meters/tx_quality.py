"""Data-sheet figures of a transmitter's strongest chain, measured on one frame."""

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.power import mean_power, power_spectrum
from linksim.dsp.regression import NormalEquations
from linksim.dsp.units import to_db
from linksim.modem.framing import Framing
from linksim.modem.ofdm import Ofdm
from linksim.rf.transmit_hardware import TransmitHardware
from linksim.scenario.timing import Timing

_PEAK_SHARE = 1e-3
_OFDM_OCCUPANCY = 0.95  # of its channel, as in NR
_MAX_SAMPLES = 65536


def _papr_db(samples: Complex) -> float:
    """The PAPR at the CCDF's 0.1 % point."""
    powers = np.abs(samples) ** 2
    rank = int((1 - _PEAK_SHARE) * len(powers))
    return float(to_db(np.partition(powers, rank)[rank] / powers.mean()))


def _distorts(hardware: TransmitHardware) -> bool:
    has_iq_imbalance = bool(hardware.mixer.iq_gain_db or hardware.mixer.iq_phase_deg)
    return hardware.has_pa or not hardware.dac.is_ideal or hardware.pa.noise_dbc is not None or has_iq_imbalance


def _evm_db(framing: Framing, ideal: Samples, sent: Samples, memory_samples: int) -> float | None:
    """The in-band error that is left once the best linear filter and a constant have been fitted."""
    equations = NormalEquations.of(np.pad(ideal, ((0, 0), (memory_samples, 0))), sent)
    weights = equations.solve(np.arange(memory_samples + 2), 1e-12)[:, 0]
    linear = np.convolve(ideal[0], weights[:-1])[None, : ideal.shape[1]]
    leakage = weights[-1]
    in_band = framing.in_band(np.vstack([sent - linear - leakage, linear]))
    if not in_band.size:
        return None
    error_mw, wanted_mw = mean_power(in_band)
    return float(to_db(error_mw / wanted_mw))


def _aclr_db(timing: Timing, framing: Framing, sent: Samples) -> float | None:
    """The adjacent-channel leakage ratio (ACLR) on the worse side, if the sampled band holds both neighbours."""
    width = 1 / timing.oversampling
    spacing = width / _OFDM_OCCUPANCY if isinstance(framing, Ofdm) else width * (1 + timing.roll_off)
    if spacing + width / 2 > 0.5:
        return None
    frequencies, spectrum = power_spectrum(sent, 1024)
    below, own, above = (spectrum[0, np.abs(frequencies - side * spacing) <= width / 2].sum() for side in (-1, 0, 1))
    return float(to_db(own) - to_db(max(below, above)))


def signal_quality(
    hardware: TransmitHardware,
    timing: Timing,
    framing: Framing,
    shaped: Samples,
    sent: Samples,
    carrier: Complex | None,
) -> dict[str, float]:
    """PAPR before the DAC; EVM and ACLR after the PA.

    As in an analyser, EVM leaves out the linear response, the carrier's phase and its leakage. It is undefined if
    the analyser's window finds no whole OFDM symbol.
    """
    chain = int(np.argmax(mean_power(shaped)))
    length = max(_MAX_SAMPLES, 2 * framing.step_samples)
    ideal = shaped[chain : chain + 1, :length]
    sent = sent[chain : chain + 1, :length]
    if not ideal.any():
        return {}
    quality: dict[str, float | None] = {"papr_db": _papr_db(ideal[0])}
    if _distorts(hardware):
        without_carrier = sent if carrier is None else sent * carrier[:length].conj()
        quality["tx_evm_db"] = _evm_db(framing, ideal, without_carrier, hardware.memory_samples)
        quality["tx_aclr_db"] = _aclr_db(timing, framing, sent)
    return {name: value for name, value in quality.items() if value is not None}
