"""A look-up table of a PA's Bussgang gain and distortion for one waveform, measured by simulation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.constellation import constellation
from linksim.dsp.fir import DelayLine, filter_extended
from linksim.dsp.polynomial_basis import BasisTerm, basis_signals
from linksim.dsp.power import mean_power
from linksim.dsp.pulse import raised_cosine_spectrum
from linksim.dsp.regression import NormalEquations
from linksim.dsp.seeds import Draw, Seeds, complex_normal
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, to_db
from linksim.rf.limiter import limit_envelope

_DRIVES_DB = np.arange(-42.0, 7.0, 3.0)
_PURITIES = np.array([0.0, 0.5, 1.0])
_SYMBOLS = 4096
_OVERSAMPLING = 4
_STREAM_PHASE_RAD = 0.7  # off the constellations' symmetries, so that mixed streams do not share a grid
LINEAR_TERMS = (BasisTerm(),)


@dataclass(frozen=True, eq=False)
class DistortionTable:
    """A PA's Bussgang gain, in-band distortion, and residual after a GMP fit, in dB over (purity, drive).

    Drive is the mean input over saturation. Purity is our sum(p^2) / sum(p)^2 of a chain's stream powers: 1 for a
    single stream, and towards 0 as a mix of streams becomes Gaussian.
    """

    levels_db: Real

    def at(self, purity: Real, drive_db: Real) -> Real:
        """The three levels on the first axis, as power ratios to the input, by bilinear interpolation in dB."""
        row = np.clip(purity, 0, 1 - 1e-9) * (len(_PURITIES) - 1)
        column = np.clip((drive_db - _DRIVES_DB[0]) / (_DRIVES_DB[1] - _DRIVES_DB[0]), 0, len(_DRIVES_DB) - 1 - 1e-9)
        row_fraction, row = np.modf(row)
        column_fraction, column = np.modf(column)
        row = row.astype(int)
        column = column.astype(int)
        table = self.levels_db
        low = (1 - column_fraction) * table[:, row, column] + column_fraction * table[:, row, column + 1]
        high = (1 - column_fraction) * table[:, row + 1, column] + column_fraction * table[:, row + 1, column + 1]
        return from_db((1 - row_fraction) * low + row_fraction * high)


def _test_symbols(band: SignalBand, purity: float, generator: np.random.Generator) -> Complex:
    if band.multicarrier or purity == 0:
        return complex_normal(generator, (_SYMBOLS,))
    streams = round(1 / purity)
    symbols = generator.choice(constellation(band.modulation).points, (streams, _SYMBOLS))
    return np.exp(1j * _STREAM_PHASE_RAD * np.arange(streams)) @ symbols / np.sqrt(streams)


def probing_signal(band: SignalBand, purity: float, oversampling: float) -> Samples:
    """A periodic test signal of 1 mW with the band's PSD and amplitude distribution."""
    count = round(_SYMBOLS * oversampling)
    symbols = _test_symbols(band, purity, Seeds(0).generator(Draw.AMPLIFIER_TEST))
    bins = np.rint(np.fft.fftfreq(count) * count).astype(int)
    spectrum = np.fft.fft(symbols)[bins % _SYMBOLS] * np.sqrt(raised_cosine_spectrum(bins / _SYMBOLS, band.roll_off))
    return np.fft.ifft(spectrum)[None] * count / _SYMBOLS


def _fit_errors(signal: Samples, outputs: Samples, terms: tuple[BasisTerm, ...], memory: int) -> Samples:
    """The residual of each of the `outputs`, after a least-squares GMP fit with these `terms` of the `signal`."""
    basis = basis_signals(signal, terms, float(np.abs(signal).max()))
    reach = max(term.reach for term in terms)
    equations = NormalEquations.of(basis[:, reach:], outputs[:, memory + reach :])
    weights = equations.solve(np.arange(len(basis) * (memory + 1)), 1e-12)
    taps = weights.reshape(memory + 1, len(basis), -1).T
    padded = DelayLine(len(basis), memory).extend(basis)
    errors = outputs - filter_extended(padded, taps, memory, signal.shape[1])
    errors[:, : memory + reach] = 0
    return errors


def tabulate_distortion(
    amplifier_for: Callable[[float], Callable[[Samples], Samples]],
    memory: int,
    band: SignalBand,
    canceller_terms: tuple[BasisTerm, ...],
    papr_limit_db: float | None = None,
) -> DistortionTable:
    """A PA's table, measured by running test signals through it.

    `amplifier_for` gives the PA that saturates at a power in dBm, and `memory` is its depth in samples.
    """
    # Memory is counted in samples, so a PA that has any must be tried at the link's own rate.
    oversampling = band.oversampling if memory else _OVERSAMPLING
    # An image is the mixer's, and a lagged envelope is of use only against memory.
    fitted_terms = tuple(term for term in canceller_terms if not term.conjugate and (memory or not term.reach))
    spectrum = raised_cosine_spectrum(np.fft.fftfreq(round(_SYMBOLS * oversampling), 1 / oversampling), band.roll_off)
    levels = np.empty((3, len(_PURITIES), len(_DRIVES_DB)))
    for row, purity in enumerate(_PURITIES):
        signal = probing_signal(band, purity, oversampling)
        if papr_limit_db is not None:
            signal = limit_envelope(signal, from_db(papr_limit_db))
            signal /= np.sqrt(mean_power(signal))
        outputs = np.vstack([amplifier_for(-drive_db)(signal) for drive_db in _DRIVES_DB])
        errors = [_fit_errors(signal, outputs, terms, memory) for terms in (LINEAR_TERMS, fitted_terms)]
        levels[0, row] = mean_power(outputs - errors[0]) / mean_power(signal)
        levels[1:, row] = [np.abs(np.fft.fft(error)) ** 2 @ spectrum / len(spectrum) ** 2 for error in errors]
    return DistortionTable(to_db(levels))
