"""A node's RX chains, from the LNAs' inputs to digital samples: as waveforms, and as mean powers."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.iir import SosFilter
from linksim.dsp.power import mean_power
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, to_db
from linksim.rf.adc_filter import AdcFilter
from linksim.rf.agc import AdcWithAgc, adc_noise_ratio, settled_full_scale_mw
from linksim.rf.amplifiers import LowNoiseAmplifier
from linksim.rf.compression import IIP3_OVER_P1DB_DB
from linksim.rf.converters import Conversion, gaussian_conversion
from linksim.rf.jitter import with_jitter
from linksim.rf.mixer import Mixer, Oscillator
from linksim.rf.settings import AdcSettings, LnaSettings, MixerSettings
from linksim.rf.transmit_chain import Probe, no_probe
from linksim.rf.user_blocks import UserBlocks

RX_CAUSES = {
    "clipping": "ADC clipping",
    "quantisation": "quantisation",
    "jitter": "ADC jitter",
    "lna_distortion": "LNA distortion",
}
"""The causes of loss that a receiver's chains have, with their names in a sentence."""
_HEADROOM_SAMPLES = 4096
_ADC_NOISE_KEY = 0x3C6EF372FE94F82B
_GAUSSIAN_PEAK = 3.0  # standard deviations
GainControl = Literal["running", "held", "settled"]
"""The AGC's mode: track the samples, freeze the gain, or start in the steady state for their power and track."""


@dataclass(frozen=True)
class ReceiveHardware:
    """The parameters of every RX chain, and its mean-power model."""

    lna: LnaSettings
    mixer: MixerSettings
    adc: AdcSettings
    users: UserBlocks
    sample_rate_hz: float

    def adc_filter(self, edge_hz: float) -> AdcFilter | None:
        """The filter ahead of the ADC, if there is one, for a received band that reaches `edge_hz`."""
        adc = self.adc
        if adc.filter_order is None or adc.bits is None:
            return None
        return AdcFilter(adc.filter_order, adc.filter_rejection_db, edge_hz / self.sample_rate_hz)

    def full_scale_mw(self, input_power_mw: Real) -> Real:
        """The ADC's input-referred full scale, with any AGC in its steady state for this power."""
        gain = from_db(self.lna.gain_db)
        return settled_full_scale_mw(self.adc, input_power_mw * gain) / gain

    @functools.cached_property
    def amplifier(self) -> LowNoiseAmplifier:
        """The LNA."""
        lna = self.lna
        iip3_dbm = lna.iip3_dbm if lna.p1db_dbm is None else lna.p1db_dbm + IIP3_OVER_P1DB_DB
        return LowNoiseAmplifier(lna.gain_db, iip3_dbm, lna.saturation_dbm, lna.smoothness)

    @functools.cached_property
    def iq_mixer(self) -> Mixer:
        """The down-converting mixer."""
        return Mixer(self.mixer.iq_gain_db, self.mixer.iq_phase_deg)

    @property
    def image_ratio(self) -> float:
        """The inverse of the mixer's image rejection ratio."""
        return self.iq_mixer.image_ratio

    def errors(
        self, input_mw: Real, band: SignalBand, passed: Real | float = 1.0, error_gain: float = 1.0
    ) -> dict[str, Real]:
        """The Bussgang model of `ReceiveChains`: input-referred in-band distortion powers, by cause.

        The ADC's filter has the power gain `passed`, and its inverse amplifies the ADC's errors by `error_gain`.
        """
        errors = {}
        if not self.amplifier.is_linear:
            errors["lna_distortion"] = self.amplifier.distortion_mw(input_mw)
        if self.adc.bits is not None:
            adc_mw = passed * input_mw
            full_scale_mw = self.full_scale_mw(adc_mw)
            noise_mw = adc_noise_ratio(self.adc) * full_scale_mw
            gain, rounding, clipping = gaussian_conversion(self.adc.bits, adc_mw + noise_mw, full_scale_mw, band)
            rounding = rounding + gain * noise_mw / band.oversampling
            errors |= {"quantisation": error_gain * rounding / gain, "clipping": error_gain * clipping / gain}
        return errors

    def is_underrange(self, adc_mw: Real) -> bool:
        """Whether every chain's input stays within one LSB of zero, so that the ADCs act as 1-bit quantisers."""
        if self.adc.bits is None:
            return False
        full_scale_mw = self.full_scale_mw(adc_mw)
        steps = np.sqrt(full_scale_mw) * 2.0 ** (1 - self.adc.bits)
        dithered_mw = adc_mw + adc_noise_ratio(self.adc) * full_scale_mw
        return bool(np.all(_GAUSSIAN_PEAK * np.sqrt(dithered_mw / 2) < steps))


class ReceiveChains:
    """A node's running RX chains: LNA, mixer, filter, AGC and ADC. The output is referred to the LNA's input.

    `edge_hz` returns the edge of the band that is being received.
    """

    def __init__(
        self,
        hardware: ReceiveHardware,
        chains: int,
        oscillator: Oscillator,
        jitter_key: int = 0,
        edge_hz: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self._hardware = hardware
        self._jitter_key = jitter_key
        self._edge_hz = edge_hz
        self._adc_filter: AdcFilter | None = None
        self._lna = hardware.amplifier
        self._mixer = hardware.iq_mixer
        self._adc = None
        if hardware.adc.bits is not None:
            self._adc = AdcWithAgc(hardware.adc, chains, hardware.lna.gain_db, jitter_key ^ _ADC_NOISE_KEY)
        self._oscillator = oscillator
        self._before_lna = hardware.users.start("before_lna")
        self._before_adc = hardware.users.start("before_adc")
        self._has_no_user_blocks = not ("before_lna" in hardware.users or "before_adc" in hardware.users)

    def without_converter(self, samples: Samples, first: int, *, linear: bool = False) -> Samples:
        """The input-referred output of the analog stages ahead of the ADC. `linear` omits the LNA's distortion."""
        if linear and self._has_no_user_blocks:
            return self._mix_down(samples, first)
        lna = LowNoiseAmplifier(self._lna.gain_db) if linear else self._lna
        return self._before_adc(self._mix_down(lna(self._before_lna(samples)), first)) * from_db(-lna.gain_db / 2)

    def _mix_down(self, samples: Samples, first: int) -> Samples:
        # The air's latency is an artefact, so the oscillator is delayed to match; a shared one would decorrelate.
        return self._mixer.down(samples, self._oscillator.carrier(first - LATENCY_SAMPLES, samples.shape[1]))

    def headroom_db(self) -> float:
        """The steady-state full scale over the strongest chain's mean input, at the end of the latest block."""
        if self._adc is None:
            return math.nan
        input_mw = mean_power(self._latest_input).max(keepdims=True) + 1e-300
        full_scale_mw = settled_full_scale_mw(self._hardware.adc, input_mw)
        return float(to_db(full_scale_mw / input_mw)[0])

    def _convert(self, samples: Samples, first: int, gain_control: GainControl) -> Conversion:
        """The result is referred to the LNA's input."""
        hardware = self._hardware
        if (adc_filter := hardware.adc_filter(self._edge_hz())) is not None:
            if adc_filter != self._adc_filter:
                self._adc_filter = adc_filter
                self._low_pass, self._inverse = (SosFilter(sections, len(samples)) for sections in adc_filter.sections)
            samples = self._low_pass(samples)
        self._latest_input = samples[:, -_HEADROOM_SAMPLES:]
        if hardware.adc.jitter_s:
            samples = with_jitter(samples, hardware.adc.jitter_s * hardware.sample_rate_hz, self._jitter_key, first)
        if self._adc is None:
            referred = samples * from_db(-self._lna.gain_db / 2) if self._lna.gain_db else samples
            return Conversion(referred, *np.zeros((3, len(samples))))
        if gain_control == "settled":
            self._adc.settle_on(mean_power(samples))
        result = self._adc(samples, first, hold_gain=gain_control == "held")
        if adc_filter is None:
            return result
        return result._replace(samples=self._inverse(result.samples))

    def __call__(
        self, samples: Samples, first: int, probe: Probe = no_probe, *, gain_control: GainControl = "running"
    ) -> Conversion:
        """`samples` already hold the receiver's noise, and `first` numbers the first on the link's clock."""
        samples = self._lna(self._before_lna(samples))
        probe("lna", samples)
        samples = self._mix_down(samples, first)
        probe("mixer", samples)
        result = self._convert(self._before_adc(samples), first, gain_control)
        probe("adc", result.samples)
        return result
