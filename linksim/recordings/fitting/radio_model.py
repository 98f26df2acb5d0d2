"""The model of one radio that `calibrate` fits. It has just the blocks that a scenario can run."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from linksim.arrays import Complex, Real
from linksim.dsp.polynomial_basis import BasisTerm, basis_signals
from linksim.dsp.units import to_db
from linksim.rf.amplifiers import LowNoiseAmplifier
from linksim.rf.envelope_curve import EnvelopeCurve

PA_DELAY_SAMPLES = 6
PA_LAGS = range(2 * PA_DELAY_SAMPLES + 1)
PA_MEMORY_SAMPLES = PA_DELAY_SAMPLES + 64
"""Only the linear term ahead of a curve reaches past the `PA_LAGS`, for echoes between the PA's stages."""
_BOUNDS = {
    "compression": (0.0, np.inf),
    "saturation": (1e-3, np.inf),
    "smoothness": (0.3, 20.0),
    "rail": (1e-3, np.inf),
}
_DIFF_STEP = 1e-6  # of the finite differences
MIXER_UNKNOWNS = ("image_gain", "leakage")


def ideal_pa_output(inputs: Complex) -> Complex:
    """The inputs `PA_DELAY_SAMPLES` late, without the first `PA_MEMORY_SAMPLES`."""
    return inputs[PA_MEMORY_SAMPLES - PA_DELAY_SAMPLES : -PA_DELAY_SAMPLES]


@dataclass(frozen=True)
class FrontEnd:
    """A radio's memoryless blocks. A parameter of None means that it lacks that effect.

    Its TX mixer gives x + image_gain conj(x) + leakage. Called, it is the receiver, whose mixer has the same image:
    y = clip(LNA(u) + image_gain conj(LNA(u)) + inner_offset, rail) + offset.
    """

    image_gain: complex = 0j
    leakage: complex = 0j
    offset: complex = 0j
    inner_offset: complex = 0j
    compression: float | None = None
    """1 / IIP3."""
    saturation: float | None = None
    smoothness: float | None = None
    rail: float | None = None
    """The ADC's clipping level. It and `saturation` are amplitudes."""

    def __call__(self, inputs: Complex) -> Complex:
        """The ADC's output for the LNA's `inputs`."""
        iip3_dbm = -float(to_db(self.compression)) if self.compression else None
        saturation_dbm = None if self.saturation is None else 2 * float(to_db(self.saturation))
        amplified = LowNoiseAmplifier(0.0, iip3_dbm, saturation_dbm, self.smoothness)(inputs)
        mixed = amplified + self.image_gain * amplified.conj() + self.inner_offset
        if self.rail is not None:
            mixed = mixed.view(float).clip(-self.rail, self.rail).view(complex)
        return mixed + self.offset

    def derivatives(self, inputs: Complex) -> tuple[Complex, Complex]:
        """The output's derivatives along the input's real part and along its imaginary part."""
        outputs = self(inputs)
        return (self(inputs + _DIFF_STEP) - outputs) / _DIFF_STEP, (
            self(inputs + 1j * _DIFF_STEP) - outputs
        ) / _DIFF_STEP

    @property
    def unknowns(self) -> list[tuple[str, complex]]:
        """The real unknowns, each as a field's name with 1 or j for its component. The TX mixer's come first."""
        complex_names = [*MIXER_UNKNOWNS, "offset"]
        if self.rail is not None:
            complex_names.append("inner_offset")
        real_names = [name for name in _BOUNDS if getattr(self, name) is not None]
        return [(name, part) for name in complex_names for part in (1, 1j)] + [(name, 1) for name in real_names]

    def moved(self, steps: Real) -> "FrontEnd":
        """These blocks after one step in each of their `unknowns`, clipped to the scenario keys' ranges."""
        values = {name: getattr(self, name) for name, _ in self.unknowns}
        for (name, part), step in zip(self.unknowns, steps):
            values[name] += part * float(step)
        for name in values.keys() & _BOUNDS:
            values[name] = float(np.clip(values[name], *_BOUNDS[name]))
        return replace(self, **values)


@dataclass(frozen=True, eq=False)
class FittedRadio:
    """A radio without noise: received = receiver(channel * PA(sent + image_gain conj(sent) + leakage)).

    The PA adds its weighted `pa_terms` to its input, `PA_DELAY_SAMPLES` late, and passes the sum through any
    `pa_curve`.
    """

    pa_terms: tuple[tuple[BasisTerm, int], ...]
    """Each basis function with its lag."""
    pa_weights: Complex
    peak: float
    """The largest input amplitude for which the PA's terms hold."""
    channel: Complex
    front_end: FrontEnd
    pa_curve: EnvelopeCurve | None = None

    def tx_mixer_output(self, sent: Complex) -> Complex:
        """The TX mixer's output."""
        return sent + self.front_end.image_gain * sent.conj() + self.front_end.leakage

    def pa_regressors(self, mixed: Complex) -> Complex:
        """The PA's regressors, one row for each of `pa_terms`, without the first `PA_MEMORY_SAMPLES`."""
        terms = tuple(dict.fromkeys(term for term, _ in self.pa_terms))
        basis = dict(zip(terms, basis_signals(mixed[None], terms, self.peak))) if terms else {}
        rows = [basis[term][PA_MEMORY_SAMPLES - lag : len(mixed) - lag] for term, lag in self.pa_terms]
        return np.array(rows, complex).reshape(len(rows), len(mixed) - PA_MEMORY_SAMPLES)

    def polynomial_output(self, mixed: Complex) -> Complex:
        """The memory polynomial's output: the weighted sum of the PA's terms."""
        terms, taps, main = self.pa_taps()
        basis = basis_signals(mixed[None], terms, self.peak)
        first_lag = PA_DELAY_SAMPLES - main
        total = np.zeros(len(mixed) - PA_MEMORY_SAMPLES, complex)
        for term, lag in zip(*np.nonzero(taps)):
            delay = first_lag + lag
            total = scipy.linalg.blas.zaxpy(
                basis[term, PA_MEMORY_SAMPLES - delay : len(mixed) - delay], total, a=taps[term, lag]
            )
        return total

    def amplified(self, mixed: Complex) -> Complex:
        """The PA's output."""
        summed = self.polynomial_output(mixed)
        return summed if self.pa_curve is None else self.pa_curve(summed)

    def at_receiver(self, sent: Complex) -> Complex:
        """The LNA's input."""
        return scipy.signal.oaconvolve(self.amplified(self.tx_mixer_output(sent)), self.channel, "valid")

    def __call__(self, sent: Complex) -> Complex:
        """What the radio receives when it sends `sent`."""
        return self.front_end(self.at_receiver(sent))

    def pa_taps(self) -> tuple[tuple[BasisTerm, ...], Complex, int]:
        """The PA as its terms, their taps from the first lag in use to the last, and the main tap's index."""
        term_lags = [(BasisTerm(), PA_DELAY_SAMPLES), *self.pa_terms]
        terms = tuple(dict.fromkeys(term for term, _ in term_lags))
        first = min(lag for _, lag in term_lags)
        last = max(lag for _, lag in term_lags)
        taps = np.zeros((len(terms), last + 1 - first), complex)
        for (term, lag), weight in zip(term_lags, [1, *self.pa_weights]):
            taps[terms.index(term), lag - first] = weight
        return terms, taps, PA_DELAY_SAMPLES - first


class RecordedSpan(NamedTuple):
    """An unbroken span of a recording. `sent` ends with `received`, and begins a model's history earlier."""

    sent: Complex
    received: Complex
    whitening_taps: Complex
    """The prewhitening filter of the errors, for generalised least squares."""

    def residual(self, model: FittedRadio) -> Complex:
        """The received samples minus the `model`'s."""
        return self.received - model(self.sent)

    def whitened(self, signals: Complex) -> Complex:
        """The `signals` through the whitening filter."""
        return scipy.signal.lfilter(self.whitening_taps, 1, signals)

    def error(self, model: FittedRadio) -> float:
        """The mean squared whitened error of `model`."""
        return float(np.mean(np.abs(self.whitened(self.residual(model))) ** 2))
