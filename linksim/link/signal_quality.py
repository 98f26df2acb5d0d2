"""Data-sheet figures of a transmitter's strongest chain, measured on one frame."""

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.power import mean_power, power_spectrum
from linksim.dsp.regression import NormalEquations
from linksim.dsp.units import to_db
from linksim.modem.framing import Framing
from linksim.modem.ofdm import Ofdm
from linksim.rf.transmit_chain import TransmitHardware
from linksim.scenario.timing import Timing

_PEAK_SHARE = 1e-3
_OFDM_OCCUPANCY = 0.95  # of its channel, as in NR
_LONGEST = 65536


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
    length = max(_LONGEST, 2 * framing.step_samples)
    ideal, sent = shaped[chain : chain + 1, :length], sent[chain : chain + 1, :length]
    powers = np.abs(ideal[0]) ** 2
    if not powers.any():
        return {}
    rank = int((1 - _PEAK_SHARE) * len(powers))
    quality = {"papr_db": float(to_db(np.partition(powers, rank)[rank] / powers.mean()))}
    mixer = hardware.mixer
    if not (
        hardware.has_pa
        or not hardware.dac.is_ideal
        or hardware.pa.noise_dbc is not None
        or mixer.iq_gain_db
        or mixer.iq_phase_deg
    ):
        return quality
    steady = sent if carrier is None else sent * carrier[:length].conj()
    memory = hardware.memory_samples
    weights = NormalEquations.of(np.pad(ideal, ((0, 0), (memory, 0))), steady).solve(np.arange(memory + 2), 1e-12)[:, 0]
    linear = np.convolve(ideal[0], weights[:-1])[None, : ideal.shape[1]]
    in_band = framing.in_band(np.vstack([steady - linear - weights[-1], linear]))
    if in_band.size:
        error, wanted = mean_power(in_band)
        quality["tx_evm_db"] = float(to_db(error / wanted))
    width = 1 / timing.oversampling
    spacing = width / _OFDM_OCCUPANCY if isinstance(framing, Ofdm) else width * (1 + timing.roll_off)
    if spacing + width / 2 <= 0.5:
        frequencies, spectrum = power_spectrum(sent, 1024)
        below, own, above = (
            spectrum[0, np.abs(frequencies - side * spacing) <= width / 2].sum() for side in (-1, 0, 1)
        )
        quality["tx_aclr_db"] = float(to_db(own) - to_db(max(below, above)))
    return quality
