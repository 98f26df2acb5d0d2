"""The public amplifiers."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from linksim.arrays import Samples
from linksim.blocks.checking import DECIBELS, SampleBlock, check_choice, check_number
from linksim.errors import InputError
from linksim.formats.files import PathName
from linksim.rf import amplifiers, fitted_amplifier
from linksim.rf.unmeasured_gain import read_checked_amplifier


@dataclass(frozen=True)
class RappAmplifier(SampleBlock):
    """Rapp's model of a solid-state power amplifier (PA): AM/AM compression with no AM/PM.

    y = x / (1 + (|x| / A)^(2p))^(1 / 2p), where A^2 is the saturation power and p the smoothness
    (Rapp, ESA SP-332, 1991).

    >>> abs(RappAmplifier(saturation_dbm=0)([0.01, 1, 100])).round(3)
    array([0.01 , 0.841, 1.   ])
    """

    saturation_dbm: float
    smoothness: float = 2.0

    def __post_init__(self) -> None:
        check_number("saturation_dbm", self.saturation_dbm, *DECIBELS)
        check_number("smoothness", self.smoothness, 0.3, 20)

    def _apply(self, samples: Samples) -> Samples:
        return amplifiers.RappAmplifier(float(self.saturation_dbm), self.smoothness)(samples)


@dataclass(frozen=True)
class SalehAmplifier(SampleBlock):
    """Saleh's model of a travelling-wave tube amplifier, whose output peaks at the saturation power A^2 and then falls.

    y = x exp(j 2 phi u / (1 + u)) / (1 + u), with u = |x|^2 / (4 A^2) and the AM/PM phi at saturation
    (Saleh, IEEE Trans. Commun. 29(11), 1981).

    >>> SalehAmplifier(saturation_dbm=0, saturation_phase_deg=30)([2]).round(3)
    array([0.866+0.5j])
    """

    saturation_dbm: float
    saturation_phase_deg: float = 22.5

    def __post_init__(self) -> None:
        check_number("saturation_dbm", self.saturation_dbm, *DECIBELS)
        check_number("saturation_phase_deg", self.saturation_phase_deg, -90, 90)

    def _apply(self, samples: Samples) -> Samples:
        return amplifiers.SalehAmplifier(float(self.saturation_dbm), self.saturation_phase_deg)(samples)


@dataclass(frozen=True)
class PolynomialAmplifier(SampleBlock):
    """A memoryless polynomial PA: "gaas-2ghz", "gan-2ghz", "cmos-28ghz" or "gan-28ghz".

    y = sum_k c[k] x |x|^(2k), at unit small-signal gain. It peaks at the saturation power, and is held there.
    MathWorks' examples attribute the coefficients to 3GPP TR 38.803 and R1-163984.

    >>> abs(PolynomialAmplifier(saturation_dbm=20, name="gan-28ghz")([0.01, 1000])).round(2)
    array([ 0.01, 10.  ])
    """

    saturation_dbm: float
    name: str

    def __post_init__(self) -> None:
        check_number("saturation_dbm", self.saturation_dbm, *DECIBELS)
        check_choice("name", self.name, amplifiers.STANDARD_POLYNOMIALS)

    def _apply(self, samples: Samples) -> Samples:
        return amplifiers.PolynomialAmplifier(float(self.saturation_dbm), self.name)(samples)


@dataclass(frozen=True)
class FittedAmplifier(SampleBlock):
    """A generalised memory polynomial PA from `fit_pa`: its result's `model`, or the file that it wrote.

    y[n] = sum_(k, l, m) c[k, l, m] x[n - l] |x[n - m]|^k (Morgan et al., IEEE Trans. Signal Process. 54(10), 2006),
    followed by any static curve that was fitted. It has unit gain and no delay. The largest measured input is placed at
    `saturation_dbm`, and larger inputs are clipped. Its memory is in samples, so use it at the recording's sample rate.

    >>> import linksim
    >>> sent = Noise(power_dbm=-10, seed=1)(np.zeros(4000))
    >>> fit = linksim.fit_pa(sent, 5 * RappAmplifier(saturation_dbm=0)(sent))
    >>> FittedAmplifier(fit.model, saturation_dbm=-10 + fit["backoff_db"])(sent).shape
    (4000,)
    """

    model: fitted_amplifier.AmplifierModel | PathName
    saturation_dbm: float
    _loaded: fitted_amplifier.AmplifierModel = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_number("saturation_dbm", self.saturation_dbm, *DECIBELS)
        model = self.model
        if isinstance(model, str | os.PathLike):
            model = read_checked_amplifier(Path(model))
        if not isinstance(model, fitted_amplifier.AmplifierModel):
            raise InputError(f"model is a {type(model).__name__}; give the `model` of what fit_pa returns, or its file")
        object.__setattr__(self, "_loaded", model)

    def _apply(self, samples: Samples) -> Samples:
        model = self._loaded
        running = fitted_amplifier.FittedAmplifier(model, float(self.saturation_dbm), len(samples))
        return running(np.pad(samples, ((0, 0), (0, model.delay_samples))))[:, model.delay_samples :]


@dataclass(frozen=True)
class LowNoiseAmplifier(SampleBlock):
    """A low-noise amplifier (LNA) with the gain g and an input third-order intercept. Put `Noise` ahead of it.

    y = g x (1 - |x|^2 / IIP3) (Razavi, RF Microelectronics, 2012, chapter 2), held at its peak beyond |x|^2 = IIP3 / 3.
    Without an intercept it is linear.

    >>> LowNoiseAmplifier(gain_db=20, iip3_dbm=0)([0.1]).round(3)
    array([0.99+0.j])
    """

    gain_db: float = 0.0
    iip3_dbm: float | None = None

    def __post_init__(self) -> None:
        check_number("gain_db", self.gain_db, *DECIBELS)
        check_number("iip3_dbm", self.iip3_dbm, *DECIBELS, optional=True)

    def _apply(self, samples: Samples) -> Samples:
        return amplifiers.LowNoiseAmplifier(float(self.gain_db), self.iip3_dbm)(samples)
