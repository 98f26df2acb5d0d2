"""A node's RX chains, from the LNAs' inputs to digital samples."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.units import from_db
from linksim.rf.amplifiers import LowNoiseAmplifier
from linksim.rf.converters import Conversion
from linksim.rf.gain_control import RangedAdc, settled_full_scale_mw
from linksim.rf.mixer import Mixer, Oscillator
from linksim.rf.settings import AdcSettings, LnaSettings, MixerSettings
from linksim.rf.transmit_chain import Probe, no_probe


@dataclass(frozen=True)
class ReceiveHardware:
    """What every RX chain is made of."""

    lna: LnaSettings
    mixer: MixerSettings
    adc: AdcSettings

    def full_scale_mw(self, input_power_mw: Real) -> Real:
        """The ADC's full scale, referred to the LNA's input, once any gain control has settled on this power."""
        gain = from_db(self.lna.gain_db)
        return settled_full_scale_mw(self.adc, input_power_mw * gain) / gain


class ReceiveChains:
    """LNA, mixer, gain control and ADC. The output is referred to the LNA's input."""

    def __init__(self, hardware: ReceiveHardware, chains: int, oscillator: Oscillator) -> None:
        self._lna = LowNoiseAmplifier(hardware.lna.gain_db, hardware.lna.iip3_dbm)
        self._mixer = Mixer(hardware.mixer.iq_gain_db, hardware.mixer.iq_phase_deg)
        self._adc = None if hardware.adc.bits is None else RangedAdc(hardware.adc, chains)
        self._oscillator = oscillator

    def mix_down(self, samples: Samples, first: int) -> Samples:
        # The air's latency is an artefact, so the oscillator is delayed to match; a shared one would decorrelate.
        return self._mixer.down(samples, self._oscillator.carrier(first - LATENCY_SAMPLES, samples.shape[1]))

    def __call__(self, samples: Samples, first: int, probe: Probe = no_probe, *, hold_gain: bool = False) -> Conversion:
        """`samples` already hold the receiver's noise, and `first` numbers the first on the link's clock."""
        samples = self._lna(samples)
        probe("lna", samples)
        samples = self.mix_down(samples, first)
        probe("mixer", samples)
        if self._adc is None:
            nothing = np.zeros(len(samples))
            result = Conversion(samples, nothing, nothing, nothing)
        else:
            result = self._adc(samples, hold_gain=hold_gain)
        if self._lna.gain_db:
            gain = from_db(self._lna.gain_db)
            result = Conversion(
                result.samples / np.sqrt(gain),
                result.clipped,
                result.clipping_energy / gain,
                result.rounding_energy / gain,
            )
        probe("adc", result.samples)
        return result
