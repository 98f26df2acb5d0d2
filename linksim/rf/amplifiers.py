"""Memoryless AM/AM and AM/PM models. PAs have unit small-signal gain, so their input is at the transmit power."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import kernel
from linksim.dsp.units import from_db
from linksim.rf.limiter import gaussian_limiting, limit_envelope

# c[k] of y = sum_k c[k] x |x|^(2k), attributed to 3GPP TR 38.803 and R1-163984 by MathWorks' examples.
# fmt: off
STANDARD_POLYNOMIALS = {
    "gaas-2ghz": (-0.618347 - 0.785905j, 2.0831 - 1.69506j, -14.7229 + 16.8335j, 61.6423 - 76.9171j,
                  -145.139 + 184.765j, 190.61 - 239.371j, -130.184 + 158.957j, 36.0047 - 42.5192j),
    "gan-2ghz": (0.999952 - 0.00981788j, -0.0618171 + 0.118845j, -1.69917 - 0.464933j, 3.27962 + 0.829737j,
                 -1.80821 - 0.454331j),
    "cmos-28ghz": (0.491576 + 0.870835j, -1.26213 + 0.242689j, 7.11693 + 5.14105j, -30.7048 - 53.4924j,
                   73.8814 + 169.146j, -96.7955 - 253.635j, 65.0665 + 185.434j, -17.5838 - 53.1786j),
    "gan-28ghz": (-0.334697 - 0.942326j, 0.89015 - 0.72633j, -2.58056 + 4.81215j, 4.81548 - 9.54837j,
                  -4.41452 + 8.63164j, 1.54271 - 2.94034j),
}
# fmt: on


@kernel
def _rapp(doubles: Real, inverse_saturation: float, smoothness: float, output: Real) -> None:
    if smoothness == 2.0:  # the usual case needs square roots only, which vectorise
        for index in range(doubles.size // 2):
            real = doubles[2 * index]
            imaginary = doubles[2 * index + 1]
            drive = (real * real + imaginary * imaginary) * inverse_saturation
            gain = 1 / np.sqrt(np.sqrt(1 + drive * drive))
            output[2 * index] = gain * real
            output[2 * index + 1] = gain * imaginary
    else:
        for index in range(doubles.size // 2):
            real = doubles[2 * index]
            imaginary = doubles[2 * index + 1]
            drive = (real * real + imaginary * imaginary) * inverse_saturation
            gain = (1 + drive**smoothness) ** (-0.5 / smoothness)
            output[2 * index] = gain * real
            output[2 * index + 1] = gain * imaginary


@kernel
def _odd_polynomial(samples: Complex, coefficients: Complex, unit_power: float, peak: float, output: Complex) -> None:
    for index in range(samples.size):
        drive = (samples[index].real ** 2 + samples[index].imag ** 2) / unit_power
        clamped = min(drive, peak)
        gain = 0j
        for term in range(coefficients.size - 1, -1, -1):
            gain = gain * clamped + coefficients[term]
        output[index] = samples[index] * (gain if drive <= peak else gain * np.sqrt(peak / drive))


@kernel
def _cubic(doubles: Real, gain: float, inverse_intercept: float, output: Real) -> None:
    # Samples beyond the peak are rare, so the first loop is spared their square roots.
    saturated = 0
    for index in range(doubles.size // 2):
        real = doubles[2 * index]
        imaginary = doubles[2 * index + 1]
        drive = (real * real + imaginary * imaginary) * inverse_intercept
        output[2 * index] = gain * (1 - drive) * real
        output[2 * index + 1] = gain * (1 - drive) * imaginary
        saturated += drive > 1 / 3
    if not saturated:
        return
    for index in range(doubles.size // 2):
        real = doubles[2 * index]
        imaginary = doubles[2 * index + 1]
        drive = (real * real + imaginary * imaginary) * inverse_intercept
        if drive > 1 / 3:
            factor = gain * 2 / 3 / np.sqrt(3 * drive)
            output[2 * index] = factor * real
            output[2 * index + 1] = factor * imaginary


@dataclass(frozen=True)
class RappAmplifier:
    """Rapp's model of a solid-state PA (ESA SP-332, 1991).

    y = x / (1 + (|x| / A)^(2p))^(1 / 2p), where A^2 is the saturation power and p the smoothness.
    """

    saturation_dbm: float
    smoothness: float = 2.0

    def __call__(self, samples: Samples) -> Samples:
        """The amplified samples."""
        doubles = np.ascontiguousarray(samples, np.complex128).view(np.float64)
        output = np.empty_like(doubles)
        _rapp(doubles.reshape(-1), from_db(-self.saturation_dbm), float(self.smoothness), output.reshape(-1))
        return output.view(np.complex128)


@dataclass(frozen=True)
class SalehAmplifier:
    """Saleh's model of a travelling-wave tube (IEEE Trans. Commun. 29(11), 1981).

    y = x exp(j 2 phi u / (1 + u)) / (1 + u), with u = |x|^2 / (4 A^2). The output peaks at the saturation power A^2,
    where its phase has turned by phi.
    """

    saturation_dbm: float
    saturation_phase_deg: float = 22.5

    def __call__(self, samples: Samples) -> Samples:
        """The amplified samples."""
        drive = (samples.real**2 + samples.imag**2) / (4 * from_db(self.saturation_dbm))
        return samples * np.exp(2j * np.radians(self.saturation_phase_deg) * drive / (1 + drive)) / (1 + drive)


@functools.cache
def _normalised_polynomial(name: str) -> tuple[Complex, float, float]:
    """Coefficients at unit gain, and the input and output power at the first peak of the output."""
    coefficients = np.array(STANDARD_POLYNOMIALS[name]) / STANDARD_POLYNOMIALS[name][0]
    drive = np.linspace(0, 1, 100_001) ** 2
    output = drive * np.abs(np.polynomial.polynomial.polyval(drive, coefficients)) ** 2
    peak = np.argmax(np.append(np.diff(output) < 0, True))
    return coefficients, drive[peak], output[peak]


@dataclass(frozen=True)
class PolynomialAmplifier:
    """y = sum_k c[k] x |x|^(2k) from `STANDARD_POLYNOMIALS`, scaled to peak at saturation and held beyond it."""

    saturation_dbm: float
    name: str

    def __call__(self, samples: Samples) -> Samples:
        """The amplified samples."""
        coefficients, peak_input, peak_output = _normalised_polynomial(self.name)
        unit_power_mw = from_db(self.saturation_dbm) / peak_output
        samples = np.ascontiguousarray(samples, np.complex128)
        output = np.empty_like(samples)
        _odd_polynomial(samples.reshape(-1), coefficients, unit_power_mw, peak_input, output.reshape(-1))
        return output


@dataclass(frozen=True)
class LowNoiseAmplifier:
    """A third-order LNA: y = g x (1 - |x|^2 / IIP3) (Razavi, 2012, chapter 2), held beyond |x|^2 = IIP3 / 3.

    Its noise is added at its input. With `saturation_dbm`, the envelope of x is first limited there.
    """

    gain_db: float = 0.0
    iip3_dbm: float | None = None
    saturation_dbm: float | None = None
    smoothness: float | None = None

    @property
    def is_linear(self) -> bool:
        """Whether it neither distorts nor saturates."""
        return self.iip3_dbm is None and self.saturation_dbm is None

    def __call__(self, samples: Samples) -> Samples:
        """The amplified samples."""
        gain = from_db(self.gain_db / 2)
        if self.saturation_dbm is not None:
            samples = limit_envelope(samples, from_db(self.saturation_dbm), self.smoothness)
        if self.iip3_dbm is None:
            return gain * samples if self.gain_db else samples
        doubles = np.ascontiguousarray(samples, np.complex128).view(np.float64)
        output = np.empty_like(doubles)
        _cubic(doubles.reshape(-1), float(gain), from_db(-float(self.iip3_dbm)), output.reshape(-1))
        return output.view(np.complex128)

    def distortion_mw(self, input_mw: Real) -> Real:
        """The in-band distortion of a Gaussian input of power P: 2/3 of the total, 2 P^3 / IIP3^2 at low drive."""
        ratio = np.zeros(np.shape(input_mw))
        if self.iip3_dbm is not None:
            # Beyond its peak the cubic is a limiter, whose in-band distortion tends to about P / 6 (our fit).
            cubic = 4 / 3 * (input_mw / from_db(self.iip3_dbm)) ** 2
            ratio = cubic / (1 + 6 * cubic)
        if self.saturation_dbm is not None:
            gain, distortion = gaussian_limiting(input_mw / from_db(self.saturation_dbm), self.smoothness)
            ratio = ratio + 2 / 3 * distortion / gain
        return input_mw * ratio
