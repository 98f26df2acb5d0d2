"""Digital predistortion (DPD): a memory polynomial ahead of a PA, trained on that PA's output.

Iterative learning control (ILC; Chani-Cahuana et al., IEEE Trans. MTT 64(9), 2016) finds the input u that makes the PA
output a test signal d, by u += mu (d - PA(u)) / G. The polynomial is then fitted from d to u.
"""

from collections.abc import Callable

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.polynomial_basis import BasisTerm, basis_signals
from linksim.dsp.regression import NormalEquations
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, to_db
from linksim.rf.distortion_table import probing_signal
from linksim.rf.fitted_amplifier import AmplifierModel, FittedAmplifier

Amplifier = Callable[[Samples], Samples]
_STATIC_TERMS = tuple(BasisTerm(power) for power in range(9))
_CROSS_TERMS = (BasisTerm(1, 0, 1), BasisTerm(1, 1, 0), BasisTerm(2, 0, 1), BasisTerm(2, 1, 0))
_ILC_ITERATIONS = 20
_ILC_STEP_SIZE = 0.7
_HALF_MEMORY = 4
"""Samples before and after the main tap, for a PA with memory."""
_MAX_DRIVE_AMPLITUDE = 2.0
_SATURATED_SHARE = 0.995
_PEAK_MARGIN = 0.97  # of the saturated amplitude, near which the PA's inverse is too steep to fit


def added_memory_samples(pa_memory_samples: int) -> int:
    """The memory that predistortion adds to a PA's own."""
    return 2 * _HALF_MEMORY + 1 if pa_memory_samples else 0


class _AmplifierUnderTest:
    """A PA that saturates at 0 dBm, characterised with a test signal. Every trial resets its state."""

    def __init__(self, new_amplifier: Callable[[], Amplifier], memory: int, sent: Samples) -> None:
        self._new_amplifier = new_amplifier
        self._memory = memory
        self._sent = sent
        self._plain_output = new_amplifier()(sent)
        correlations = [abs(np.vdot(np.roll(sent, lag), self._plain_output)) for lag in range(memory + 1)]
        self._delay = int(np.argmax(correlations))
        phase = np.angle(np.vdot(sent, self.aligned_output(sent)))
        self.gain = np.exp(1j * phase) * _single_stream_rms(self._plain_output) / _single_stream_rms(sent)

    def aligned_output(self, samples: Samples) -> Samples:
        return np.roll(self._new_amplifier()(samples), -self._delay)

    def saturation(self) -> tuple[float, float]:
        """The largest steady input amplitude that still raises the output, and the largest output amplitude."""
        levels = np.linspace(0.05, _MAX_DRIVE_AMPLITUDE, 40)
        steady_inputs = (np.full((1, self._memory + 1), level + 0j) for level in levels)
        outputs = np.abs([self._new_amplifier()(steady)[0, -1] for steady in steady_inputs])
        return levels[np.argmax(outputs >= _SATURATED_SHARE * outputs.max())], outputs.max()

    def linear_output(self, samples: Samples) -> Samples:
        """`samples` through the PA's best linear approximation, scaled to the PA's mean output power."""
        equations = NormalEquations.of(self._sent, self._plain_output[:, self._memory :])
        response = equations.solve(np.arange(self._memory + 1), 1e-6)[:, 0]
        filtered = np.convolve(samples[0], response)[None, : samples.shape[1]]
        aligned = np.roll(filtered, -self._delay)
        return aligned * (_single_stream_rms(self._plain_output) / _single_stream_rms(aligned))


def _test_signal(band: SignalBand, backoff_db: float) -> Samples:
    """Two thirds single-stream and one third Gaussian, since a chain may carry anything between the two."""
    parts = [probing_signal(band, purity, band.oversampling) for purity in (1, 1, 0)]
    return np.hstack(parts) * from_db(-backoff_db / 2)


def _single_stream_rms(samples: Samples) -> float:
    return float(np.std(samples[:, : 2 * samples.shape[1] // 3]))


def _clipped(samples: Samples, amplitude: float) -> Samples:
    return samples / np.maximum(np.abs(samples) / amplitude, 1)


def _ideal_drive(amplifier: _AmplifierUnderTest, wanted: Samples, max_input: float) -> Samples:
    """The input that makes the PA linear for `wanted`, by iterative learning control."""
    # The PA's linear response causes no regrowth, so it stays. Inverting it would take a far longer filter.
    target = amplifier.linear_output(wanted)
    drive = wanted
    for _ in range(_ILC_ITERATIONS):
        error = target - amplifier.aligned_output(drive)
        drive = _clipped(drive + _ILC_STEP_SIZE * error / amplifier.gain, max_input)
    return drive


def _fitted_polynomial(wanted: Samples, drive: Samples, peak: float, *, has_memory: bool) -> AmplifierModel:
    """The least-squares polynomial from `wanted` to `drive`."""
    terms = _STATIC_TERMS + _CROSS_TERMS if has_memory else _STATIC_TERMS
    half_memory = _HALF_MEMORY if has_memory else 0
    equations = NormalEquations.of(
        basis_signals(wanted, terms, peak), drive[:, half_memory : drive.shape[1] - half_memory]
    )
    weights = equations.solve(np.arange(len(terms) * (2 * half_memory + 1)), 1e-11)
    taps = np.ascontiguousarray(weights.reshape(-1, len(terms)).T)
    return AmplifierModel(terms, taps, half_memory)


class Predistorter:
    """Digital predistortion (DPD) that preserves a PA's mean output power.

    It is trained once, for a PA that saturates at 0 dBm and is driven `backoff_db` under that. `new_amplifier` gives
    that PA in its initial state.
    """

    def __init__(
        self, new_amplifier: Callable[[], Amplifier], memory: int, band: SignalBand, backoff_db: float
    ) -> None:
        sent = _test_signal(band, backoff_db)
        amplifier = _AmplifierUnderTest(new_amplifier, memory, sent)
        max_input, max_output = amplifier.saturation()
        # No input drives a PA past saturation, so such peaks are clipped first.
        self._peak = min(float(np.abs(sent).max()), _PEAK_MARGIN * float(max_output / abs(amplifier.gain)))
        wanted = _clipped(sent, self._peak)
        drive = _ideal_drive(amplifier, wanted, max_input)
        settled = slice(memory, sent.shape[1] - memory)
        self._model = _fitted_polynomial(wanted[:, settled], drive[:, settled], self._peak, has_memory=memory > 0)

    def ahead_of(self, amplifier: Amplifier, saturation_dbm: float, chains: int) -> Amplifier:
        """The predistorted `amplifier`, which saturates at `saturation_dbm`."""
        polynomial = FittedAmplifier(self._model, saturation_dbm + float(to_db(self._peak**2)), chains)
        return lambda samples: amplifier(polynomial(samples))
