"""A node's RX chains, from the LNAs' inputs to digital samples: as waveforms, and as mean powers."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db
from linksim.rf.amplifiers import LowNoiseAmplifier
from linksim.rf.converters import Conversion, gaussian_conversion
from linksim.rf.gain_control import RangedAdc, settled_full_scale_mw
from linksim.rf.mixer import Mixer, Oscillator
from linksim.rf.settings import AdcSettings, LnaSettings, MixerSettings
from linksim.rf.transmit_chain import Probe, no_probe
from linksim.rf.user_blocks import UserBlocks

CAUSES = {"clipping": "ADC clipping", "quantisation": "quantisation", "lna_distortion": "LNA distortion"}
"""The causes of loss that a receiver's chains have, with their names in a sentence."""


@dataclass(frozen=True)
class ReceiveHardware:
    """What every RX chain is made of."""

    lna: LnaSettings
    mixer: MixerSettings
    adc: AdcSettings
    users: UserBlocks

    def full_scale_mw(self, input_power_mw: Real) -> Real:
        """The ADC's full scale, referred to the LNA's input, once any gain control has settled on this power."""
        gain = from_db(self.lna.gain_db)
        return settled_full_scale_mw(self.adc, input_power_mw * gain) / gain

    @functools.cached_property
    def iq_mixer(self) -> Mixer:
        return Mixer(self.mixer.iq_gain_db, self.mixer.iq_phase_deg)

    @property
    def image_ratio(self) -> float:
        return self.iq_mixer.image_ratio

    def errors(self, input_mw: Real, band: SignalBand) -> dict[str, Real]:
        """The mean-power model of `ReceiveChains`: in-band errors by cause, referred to the input."""
        errors = {}
        if self.lna.iip3_dbm is not None:
            errors["lna_distortion"] = LowNoiseAmplifier(iip3_dbm=self.lna.iip3_dbm).distortion_mw(input_mw)
        if self.adc.bits is not None:
            gain, rounding, clipping = gaussian_conversion(self.adc.bits, input_mw, self.full_scale_mw(input_mw), band)
            errors |= {"quantisation": rounding / gain, "clipping": clipping / gain}
        return errors

    def metered_clipping(self, clipped_share: Real, error_mw: Real, input_mw: Real, band: SignalBand) -> Real:
        """The same for a metered error. Part of that is only a loss of gain, by the share of I and Q that clips."""
        gain = np.sqrt(np.maximum(1 - clipped_share, 1e-6))
        uncorrelated_mw = np.clip(error_mw - (1 - gain) ** 2 * input_mw, 0.0, 0.57 * gain**2 * input_mw)
        return (
            band.in_band_clipping(np.maximum(uncorrelated_mw, 0.1 * np.minimum(error_mw, gain**2 * input_mw))) / gain**2
        )


class ReceiveChains:
    """LNA, mixer, gain control and ADC. The output is referred to the LNA's input."""

    def __init__(self, hardware: ReceiveHardware, chains: int, oscillator: Oscillator) -> None:
        self._lna = LowNoiseAmplifier(hardware.lna.gain_db, hardware.lna.iip3_dbm)
        self._mixer = hardware.iq_mixer
        self._adc = None if hardware.adc.bits is None else RangedAdc(hardware.adc, chains)
        self._oscillator = oscillator
        self._before_lna, self._before_adc = hardware.users.start("before_lna"), hardware.users.start("before_adc")
        self._is_plain = not ("before_lna" in hardware.users or "before_adc" in hardware.users)

    def settle_on(self, power_mw: Real) -> None:
        """Set any gain control to where a steady input of `power_mw` in each chain leads it."""
        if self._adc is not None:
            self._adc.settle_on(power_mw * from_db(self._lna.gain_db))

    def without_converter(self, samples: Samples, first: int, *, linear: bool = False) -> Samples:
        """What all ahead of the ADC makes of `samples`, referred to the input. `linear` leaves the LNA's cubic out."""
        if linear and self._is_plain:
            return self._mix_down(samples, first)
        lna = LowNoiseAmplifier(self._lna.gain_db) if linear else self._lna
        return self._before_adc(self._mix_down(lna(self._before_lna(samples)), first)) * from_db(-lna.gain_db / 2)

    def _mix_down(self, samples: Samples, first: int) -> Samples:
        # The air's latency is an artefact, so the oscillator is delayed to match; a shared one would decorrelate.
        return self._mixer.down(samples, self._oscillator.carrier(first - LATENCY_SAMPLES, samples.shape[1]))

    def __call__(self, samples: Samples, first: int, probe: Probe = no_probe, *, hold_gain: bool = False) -> Conversion:
        """`samples` already hold the receiver's noise, and `first` numbers the first on the link's clock."""
        samples = self._lna(self._before_lna(samples))
        probe("lna", samples)
        samples = self._mix_down(samples, first)
        probe("mixer", samples)
        samples = self._before_adc(samples)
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
