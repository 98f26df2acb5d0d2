"""The analog canceller: taps with fixed delays, routed between RF chains by multiplexers."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.cancellation.settings import CancellerSettings
from linksim.dsp.units import from_db, to_db


@dataclass(frozen=True, eq=False)
class CancellerTaps:
    """The state of an analog canceller, C = L3 L2 L1 (Alexandropoulos, Islam and Smida, 2020).

    Tap n delays TX chain `tx_chains[n]`, weights it and adds it into RX chain `rx_chains[n]`. A weight is the tap's
    total gain at the carrier, including the phase of its delay.
    """

    rx_chains: Integers
    tx_chains: Integers
    weights: Complex
    delays_s: Real

    @classmethod
    @functools.cache
    def none(cls) -> "CancellerTaps":
        """No taps at all."""
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, complex), np.zeros(0))

    def routing(self, rx_chains: int, tx_chains: int) -> tuple[Real, Complex, Real]:
        """The demultiplexers L3, the diagonal weights L2 and the multiplexers L1."""
        return np.eye(rx_chains)[:, self.rx_chains], np.diag(self.weights), np.eye(tx_chains)[self.tx_chains]

    def path_gains(self, rx_chains: int, tx_chains: int) -> Complex:
        """Each tap's term of C, shaped (taps, RX chains, TX chains)."""
        demultiplexers, weights, multiplexers = self.routing(rx_chains, tx_chains)
        return (demultiplexers @ weights).T[:, :, None] * multiplexers[:, None, :]

    def matrix(self, rx_chains: int, tx_chains: int) -> Complex:
        """C, the sum of all taps at the carrier."""
        total = np.zeros((rx_chains, tx_chains), complex)
        np.add.at(total, (self.rx_chains, self.tx_chains), self.weights)
        return total

    def pair_powers(self, rx_chains: int, tx_chains: int) -> Real:
        """sum |w|^2 over the taps of each chain pair, to which their noise is proportional."""
        return np.sum(np.abs(self.path_gains(rx_chains, tx_chains)) ** 2, axis=0)


def tap_delays_s(settings: CancellerSettings) -> Real:
    """The fixed delay of each tap."""
    return np.array((settings.delays_ns * settings.taps)[: settings.taps], float) * 1e-9


def round_weights(wanted: Complex, settings: CancellerSettings, delays_s: Real | float, carrier_hz: float) -> Complex:
    """Quantise weights to the attenuator's steps in dB and the phase shifter's, allowing for each delay's phase."""
    delay_phase = 2 * np.pi * (carrier_hz * delays_s % 1)
    amplitude = np.abs(wanted)
    phase = np.angle(wanted) + delay_phase
    if settings.max_gain_db is not None:
        step_db = settings.gain_step_db
        max_db = np.floor(settings.max_gain_db / step_db + 1e-9) * step_db if step_db else settings.max_gain_db
        amplitude = np.minimum(amplitude, from_db(max_db / 2))
    if settings.gain_step_db:
        level_db = np.rint(to_db(amplitude**2) / settings.gain_step_db) * settings.gain_step_db
        amplitude = np.where(amplitude > 0, from_db(level_db / 2), 0.0)
    if settings.phase_step_deg:
        step = np.radians(settings.phase_step_deg)
        phase = np.rint(((phase + np.pi) % (2 * np.pi) - np.pi) / step) * step
    return amplitude * np.exp(1j * (phase - delay_phase))


def rounding_error(settings: CancellerSettings) -> float:
    """The weights' relative quantisation error, (a^2 + b^2) / 12, for steps of a nepers and b radians."""
    return float(((settings.gain_step_db * np.log(10) / 20) ** 2 + np.radians(settings.phase_step_deg) ** 2) / 12)


def tap_noise_ratio(settings: CancellerSettings) -> float:
    """A tap's noise power over its output power."""
    return 0.0 if settings.noise_dbc is None else from_db(settings.noise_dbc)


def tap_error(settings: CancellerSettings) -> float:
    """A tap's quantisation error plus its noise, over its output power."""
    return max(rounding_error(settings) + tap_noise_ratio(settings), 1e-12)


def drift_per_s(settings: CancellerSettings) -> complex:
    """The complex rate d of our drift model, w(t) = w(0) exp(d t)."""
    return complex(settings.gain_drift_db_per_s * np.log(10) / 20, np.radians(settings.phase_drift_deg_per_s))
