"""A node's TX chains, from baseband samples to the PAs' outputs, as waveforms."""

from collections.abc import Callable

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.fir import DelayLine, filter_extended
from linksim.dsp.noise import add_coloured_noise
from linksim.dsp.regression import NormalEquations
from linksim.dsp.units import from_db
from linksim.rf.converters import Quantiser
from linksim.rf.limiter import limit_envelope
from linksim.rf.mixer import Oscillator
from linksim.rf.transmit_hardware import TransmitHardware

Probe = Callable[[str, Samples], None]
"""A callback that receives the samples at each named point of a chain."""


def no_probe(_point: str, _samples: Samples) -> None:
    """The probe that records nothing."""


class TransmitChains:
    """A node's running TX chains: DAC, mixer, PA and TX noise. Their mean powers are `chain_powers_mw`."""

    def __init__(
        self,
        hardware: TransmitHardware,
        chain_powers_mw: Real,
        saturation_dbm: float,
        oscillator: Oscillator,
        noise_key: int,
    ) -> None:
        self._hardware = hardware
        self._saturation_dbm = saturation_dbm
        self._oscillator = oscillator
        self._noise_key = noise_key
        self._chain_powers_mw = np.maximum(chain_powers_mw, 1e-30)[:, None]
        self._strongest_mw = max(float(chain_powers_mw.max()), 1e-30)
        self._mixer = hardware.iq_mixer
        leakage_dbc = hardware.mixer.lo_leakage_dbc
        self._leakage = None if leakage_dbc is None else np.sqrt(chain_powers_mw * from_db(leakage_dbc))
        self._amplifier = hardware.amplifier(saturation_dbm, len(chain_powers_mw))
        self._before_dac = hardware.users.start("before_dac")
        self._after_pa = hardware.users.start("after_pa")

    def convert(self, samples: Samples) -> Samples:
        """The DAC codes after any clipping, which are the digital canceller's reference."""
        return self._quantised(self._before_dac(samples))

    def _quantised(self, samples: Samples) -> Samples:
        dac = self._hardware.dac
        if dac.papr_limit_db is not None:
            samples = limit_envelope(samples, self._chain_powers_mw * from_db(dac.papr_limit_db))
        if dac.bits is None:
            return samples
        return Quantiser(dac.bits)(samples, self._strongest_mw * from_db(dac.backoff_db)).samples

    def radiate(self, samples: Samples, first: int, probe: Probe = no_probe) -> Samples:
        """The PAs' outputs for the DACs' codes. `first` numbers the block's first sample on the link's clock."""
        pa = self._hardware.pa
        probe("dac", samples)
        for block in ("pa", "mixer") if pa.before_mixer else ("mixer", "pa"):
            if block == "mixer":
                samples = self._mixer.up(samples, self._oscillator.carrier(first, samples.shape[1]), self._leakage)
            else:
                self.ahead_of_pa = samples
                samples = self._amplifier(samples)
                if pa.noise_dbc is not None:
                    samples = samples.copy() if samples is self.ahead_of_pa else samples
                    noise_mw = self._strongest_mw * from_db(pa.noise_dbc) * self._hardware.oversampling
                    fitted = self._hardware.fitted_pa
                    add_coloured_noise(samples, noise_mw, self._noise_key, first, fitted.noise_taps if fitted else None)
            probe(block, samples)
        return self._after_pa(samples)

    def linear_response(self, samples: Samples) -> Complex:
        """The least-squares FIR model of the DAC and PA (a Bussgang gain with memory), shaped (chains, lags)."""
        hardware = self._hardware
        if hardware.dac.is_ideal and not (hardware.has_pa or hardware.users.by_place):
            return np.ones((len(samples), 1), complex)
        codes = self._quantised(hardware.users.start("before_dac")(samples))
        output = hardware.users.start("after_pa")(hardware.amplifier(self._saturation_dbm, len(samples))(codes))
        memory = hardware.memory_samples
        return _linear_fit(samples, output, memory)


def _linear_fit(inputs: Samples, outputs: Samples, memory: int) -> Complex:
    padded = np.pad(inputs, ((0, 0), (memory, 0)))
    fits = (NormalEquations.of(sent[None], result[None]) for sent, result in zip(padded, outputs))
    return np.array([fit.solve(np.arange(memory + 1), 1e-8)[:, 0] for fit in fits])


class PickOff:
    """The analog canceller's reference, coupled off ahead of the PAs, with the linear response that its taps assume."""

    def __init__(self, memory: int, chains: int) -> None:
        self._line = DelayLine(chains, memory)
        self._response = np.zeros((chains, memory + 1), complex)

    def __call__(self, inputs: Samples, outputs: Samples, *, has_signal: bool) -> Samples:
        """The PAs' `inputs` through that response, which is fitted on the first block that `has_signal`."""
        if has_signal and not self._response.any():
            self._response = _linear_fit(inputs, outputs, self._line.memory)
        rows = zip(self._line.extend(inputs), self._response)
        return np.vstack(
            [filter_extended(row[None], taps[None, None], self._line.memory, inputs.shape[1]) for row, taps in rows]
        )
