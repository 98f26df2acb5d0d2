"""Digital predistortion (DPD): a memory polynomial ahead of a PA, trained on that PA's output.

Iterative learning control (Chani-Cahuana et al., IEEE Trans. MTT 64(9), 2016) first finds the input that makes the PA
put out a test signal. The polynomial is then fitted from that signal to that input.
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
_STEPS = 20
_STEP_SIZE = 0.7
_REACH = 4
"""Samples before and after the main tap, for a PA with memory."""
_OVERDRIVE = 2.0
_USABLE_SHARE = 0.995


def added_memory_samples(pa_memory_samples: int) -> int:
    """The memory that predistortion adds to a PA's own."""
    return 2 * _REACH + 1 if pa_memory_samples else 0


class _AmplifierUnderTest:
    """A PA that saturates at 0 dBm, with what a test signal shows of it. Every trial starts it afresh."""

    def __init__(self, new_amplifier: Callable[[], Amplifier], memory: int, sent: Samples) -> None:
        self._new_amplifier = new_amplifier
        self._memory = memory
        self._sent = sent
        self._plain_output = new_amplifier()(sent)
        correlations = [abs(np.vdot(np.roll(sent, lag), self._plain_output)) for lag in range(memory + 1)]
        self._delay = int(np.argmax(correlations))
        phase = np.angle(np.vdot(sent, self.aligned_output(sent)))
        self.gain = np.exp(1j * phase) * _lone_stream_rms(self._plain_output) / _lone_stream_rms(sent)

    def aligned_output(self, samples: Samples) -> Samples:
        return np.roll(self._new_amplifier()(samples), -self._delay)

    def saturation(self) -> tuple[float, float]:
        """The largest steady input amplitude that still raises the output, and the largest output amplitude."""
        levels = np.linspace(0.05, _OVERDRIVE, 40)
        outputs = np.empty(len(levels))
        for index, level in enumerate(levels):
            steady = np.full((1, self._memory + 1), level + 0j)
            outputs[index] = np.abs(self._new_amplifier()(steady)[0, -1])
        return levels[np.argmax(outputs >= _USABLE_SHARE * outputs.max())], outputs.max()

    def linear_output(self, samples: Samples) -> Samples:
        """What the PA's linear response alone makes of `samples`, at the mean output that the PA has."""
        equations = NormalEquations.of(self._sent, self._plain_output[:, self._memory :])
        response = equations.solve(np.arange(self._memory + 1), 1e-6)[:, 0]
        filtered = np.convolve(samples[0], response)[None, : samples.shape[1]]
        aligned = np.roll(filtered, -self._delay)
        return aligned * (_lone_stream_rms(self._plain_output) / _lone_stream_rms(aligned))


def _test_signal(band: SignalBand, backoff_db: float) -> Samples:
    """Two thirds of a lone stream and one of a Gaussian mix, since chains carry anything between those."""
    parts = [probing_signal(band, purity, band.oversampling) for purity in (1, 1, 0)]
    return np.hstack(parts) * from_db(-backoff_db / 2)


def _lone_stream_rms(samples: Samples) -> float:
    return float(np.std(samples[:, : 2 * samples.shape[1] // 3]))


def _clipped(samples: Samples, amplitude: float) -> Samples:
    return samples / np.maximum(np.abs(samples) / amplitude, 1)


def _ideal_drive(amplifier: _AmplifierUnderTest, wanted: Samples, most_input: float) -> Samples:
    """The input that makes the PA linear for `wanted`, by iterative learning control."""
    # The PA's linear response spreads no power, so it is kept. Inverting it would take a far longer filter.
    target = amplifier.linear_output(wanted)
    drive = wanted
    for _ in range(_STEPS):
        error = target - amplifier.aligned_output(drive)
        drive = _clipped(drive + _STEP_SIZE * error / amplifier.gain, most_input)
    return drive


def _fitted_polynomial(wanted: Samples, drive: Samples, peak: float, *, has_memory: bool) -> AmplifierModel:
    """The least-squares polynomial from `wanted` to `drive`."""
    terms = _STATIC_TERMS + _CROSS_TERMS if has_memory else _STATIC_TERMS
    reach = _REACH if has_memory else 0
    equations = NormalEquations.of(basis_signals(wanted, terms, peak), drive[:, reach : drive.shape[1] - reach])
    weights = equations.solve(np.arange(len(terms) * (2 * reach + 1)), 1e-11)
    taps = np.ascontiguousarray(weights.reshape(-1, len(terms)).T)
    return AmplifierModel(terms, taps, reach)


class Predistorter:
    """Digital predistortion (DPD) that keeps a PA's mean output.

    It is trained once, for a PA that saturates at 0 dBm and is driven `backoff_db` under that. `new_amplifier` gives
    that PA in its first state.
    """

    def __init__(
        self, new_amplifier: Callable[[], Amplifier], memory: int, band: SignalBand, backoff_db: float
    ) -> None:
        sent = _test_signal(band, backoff_db)
        amplifier = _AmplifierUnderTest(new_amplifier, memory, sent)
        most_input, most_output = amplifier.saturation()
        # No input makes a PA pass its saturation, so peaks that would are cut first.
        self._peak = min(float(np.abs(sent).max()), 0.97 * float(most_output / abs(amplifier.gain)))
        wanted = _clipped(sent, self._peak)
        drive = _ideal_drive(amplifier, wanted, most_input)
        settled = slice(memory, sent.shape[1] - memory)
        self._model = _fitted_polynomial(wanted[:, settled], drive[:, settled], self._peak, has_memory=memory > 0)

    def ahead_of(self, amplifier: Amplifier, saturation_dbm: float, chains: int) -> Amplifier:
        """The predistorted `amplifier`, which saturates at `saturation_dbm`."""
        polynomial = FittedAmplifier(self._model, saturation_dbm + float(to_db(self._peak**2)), chains)
        return lambda samples: amplifier(polynomial(samples))
