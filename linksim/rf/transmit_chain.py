"""A node's TX chains, from baseband samples to the PAs' outputs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.noise import add_noise
from linksim.dsp.regression import NormalEquations
from linksim.dsp.units import from_db, to_db
from linksim.rf.amplifiers import PolynomialAmplifier, RappAmplifier, SalehAmplifier
from linksim.rf.converters import Quantiser
from linksim.rf.fitted_amplifier import AmplifierModel, FittedAmplifier
from linksim.rf.mixer import Mixer, Oscillator
from linksim.rf.settings import AmplifierSettings, DacSettings, MixerSettings

Probe = Callable[[str, Samples], None]
"""Is shown the samples at each named point of a chain."""


def no_probe(_point: str, _samples: Samples) -> None:
    return None


@dataclass(frozen=True)
class TransmitHardware:
    """What every TX chain is made of. `oversampling` is the sample rate over the signal's bandwidth."""

    dac: DacSettings
    mixer: MixerSettings
    pa: AmplifierSettings
    fitted_pa: AmplifierModel | None
    oversampling: float

    @property
    def has_pa(self) -> bool:
        return self.fitted_pa is not None or self.pa.model != "none"

    @property
    def memory_samples(self) -> int:
        return self.fitted_pa.memory_samples if self.fitted_pa else 0

    def saturation_dbm(self, chain_powers_mw: Real, full_power_mw: float) -> Real:
        """The PAs' size, for chain powers on the last axis. Sending under `full_power_mw` adds to the back-off."""
        if self.pa.saturation_dbm is not None:
            return np.full(chain_powers_mw.shape[:-1], self.pa.saturation_dbm)
        strongest_share = chain_powers_mw.max(axis=-1) / np.maximum(chain_powers_mw.sum(axis=-1), 1e-300)
        return to_db(strongest_share * full_power_mw) + self.pa.backoff_db

    def amplifier(self, saturation_dbm: float, chains: int) -> Callable[[Samples], Samples]:
        if self.fitted_pa is not None:
            return FittedAmplifier(self.fitted_pa, saturation_dbm, chains)
        if self.pa.model == "none":
            return lambda samples: samples
        if self.pa.model == "rapp":
            return RappAmplifier(saturation_dbm, self.pa.smoothness)
        if self.pa.model == "saleh":
            return SalehAmplifier(saturation_dbm, self.pa.saturation_phase_deg)
        return PolynomialAmplifier(saturation_dbm, self.pa.model)


class TransmitChains:
    """DAC, mixer, PA and transmitter noise, for chains whose mean powers are `chain_powers_mw`."""

    def __init__(
        self,
        hardware: TransmitHardware,
        chain_powers_mw: Real,
        saturation_dbm: float,
        oscillator: Oscillator,
        noise_key: int,
    ) -> None:
        self._hardware, self._saturation_dbm = hardware, saturation_dbm
        self._oscillator, self._noise_key = oscillator, noise_key
        self._strongest_mw = max(float(chain_powers_mw.max()), 1e-30)
        self._mixer = Mixer(hardware.mixer.iq_gain_db, hardware.mixer.iq_phase_deg)
        leakage_dbc = hardware.mixer.lo_leakage_dbc
        self._leakage = None if leakage_dbc is None else np.sqrt(chain_powers_mw * from_db(leakage_dbc))
        self._amplifier = hardware.amplifier(saturation_dbm, len(chain_powers_mw))

    def convert(self, samples: Samples) -> Samples:
        """The DACs' codes, which the node knows."""
        dac = self._hardware.dac
        if dac.bits is None:
            return samples
        return Quantiser(dac.bits)(samples, self._strongest_mw * from_db(dac.backoff_db)).samples

    def radiate(self, samples: Samples, first: int, probe: Probe = no_probe) -> Samples:
        """From the DACs' codes to the PAs' outputs. `first` numbers the block's first sample on the link's clock."""
        pa = self._hardware.pa
        probe("dac", samples)
        for block in ("pa", "mixer") if pa.before_mixer else ("mixer", "pa"):
            if block == "mixer":
                samples = self._mixer.up(samples, self._oscillator.carrier(first, samples.shape[1]), self._leakage)
            else:
                samples = self._amplifier(samples)
                if pa.noise_dbc is not None:
                    samples = samples.copy()
                    noise_mw = self._strongest_mw * from_db(pa.noise_dbc) * self._hardware.oversampling
                    add_noise(samples, noise_mw, self._noise_key, first)
            probe(block, samples)
        return samples

    def linear_response(self, samples: Samples) -> Complex:
        """The filter, shaped (chains, lags), that best stands for the DAC and PA on these samples (Bussgang's gain)."""
        hardware = self._hardware
        if hardware.dac.bits is None and not hardware.has_pa:
            return np.ones((len(samples), 1), complex)
        output = hardware.amplifier(self._saturation_dbm, len(samples))(self.convert(samples))
        memory = hardware.memory_samples
        padded = np.pad(samples, ((0, 0), (memory, 0)))
        fits = (NormalEquations.of(sent[None], result[None]) for sent, result in zip(padded, output))
        return np.array([fit.solve(np.arange(memory + 1), 1e-8)[:, 0] for fit in fits])
